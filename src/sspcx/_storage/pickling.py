"""What goes into a pickle: the data of a checkpoint, and beside it the user's own plans."""

from __future__ import annotations

from typing import Any

from sspcx._storage.checkpoint import as_document, require_known
from sspcx._storage.migrations import chain, pickles
from sspcx._strategies.choice import Strategy, from_description, own_plans


def pack(state: dict[str, Any], strategy: Strategy, extras: dict[str, Any]) -> dict[str, Any]:
    return {**as_document(state), "plans": own_plans(strategy), "extras": extras}


def unpack(packed: dict[str, Any]) -> tuple[dict[str, Any], Strategy, dict[str, Any]]:
    """Return the state, the strategy and the further attributes in a pickle of any release."""
    if "_search" in packed:
        state, version = pickles.in_format_2(packed), 2
        plans, extras = pickles.own_plans(packed), pickles.extras(packed)
    else:
        state, version, plans, extras = (packed[k] for k in ("state", "version", "plans", "extras"))
        require_known(version, "this pickle")
    if version < 4 and "problem" not in state:
        state = state | {"dim": len(extras["_cells"])}
    state = chain.upgraded(state, version)
    return state, from_description(state["strategy"], plans), extras
