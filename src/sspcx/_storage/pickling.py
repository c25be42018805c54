"""What goes into a pickle: the data of a checkpoint, and beside it the user's own plans."""

from __future__ import annotations

from typing import Any

from sspcx._storage.checkpoint import VERSION, as_document, require_known
from sspcx._strategies.choice import Strategy, from_description, own_plans


def pack(state: dict[str, Any], strategy: Strategy, extras: dict[str, Any]) -> dict[str, Any]:
    return {**as_document(state), "plans": own_plans(strategy), "extras": extras}


def unpack(packed: dict[str, Any]) -> tuple[dict[str, Any], Strategy, dict[str, Any]]:
    """Return the state, the strategy and the further attributes in a pickle of any release."""
    version = 1 if "_search" in packed else packed["version"]
    require_known(version, "this pickle")
    if version < VERSION:
        from sspcx._storage.older import formats

        packed = formats.repacked(packed)
    state = packed["state"]
    return state, from_description(state["results"]["strategy"], packed["plans"]), packed["extras"]
