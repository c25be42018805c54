"""What goes into a pickle: the data of a checkpoint, and beside it the user's own plans."""

from __future__ import annotations

from typing import Any

from sspcx._storage import schema
from sspcx._storage.checkpoint import as_document, as_state, require_known
from sspcx._storage.migrations import format2, pickles
from sspcx._strategies.choice import Strategy, from_description, own_plans


def pack(state: dict[str, Any], form: dict[str, Any], strategy: Strategy) -> dict[str, Any]:
    return {**as_document(state, form), "plans": own_plans(strategy)}


def unpack(
    packed: dict[str, Any], form: dict[str, Any]
) -> tuple[dict[str, Any], Strategy, dict[str, Any]]:
    """Return the state, the strategy and the further attributes in a pickle of any release."""
    if "_search" in packed:
        read = pickles.optimizer_state if form is schema.OPTIMIZER else pickles.replica_state
        state = format2.completed(read(packed))
        plans, extras = pickles.own_plans(packed), pickles.extras(packed)
    else:
        require_known(packed["version"], "this pickle")
        state = as_state(packed["state"], packed["version"], form)
        plans, extras = packed["plans"], packed["extras"]
    return state, from_description(state["strategy"], plans), extras
