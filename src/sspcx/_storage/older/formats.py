"""The way in for old data: it chooses the reader by the version."""

from __future__ import annotations

from typing import Any

from sspcx._storage.codec import Data
from sspcx._storage.older import common, format1, format2, format4, pickles

digest_of_format_1 = format1.digest


def state_of(content: Any, version: int, n_cells: int = 0) -> Data:
    """Return a state of the present format, which has results alone."""
    if version == 1:
        return {"results": format1.optimizer_results(format1.decode(content))}
    if version == 4:
        return {"results": format4.results(content)}
    return {"results": format2.results(content, n_cells)}


def repacked(packed: Data) -> Data:
    """Return what a pickle has, with a state of the present format."""
    if "_search" not in packed:
        n_cells = len(packed["extras"].get("_cells", ()))
        return packed | {"state": state_of(packed["state"], packed["version"], n_cells)}
    own = {"plans": pickles.own_plans(packed), "extras": pickles.extras(packed)}
    return own | {"state": {"results": pickles.results(packed)}}


def plain_ticket(ticket: Any) -> list[Any]:
    named = ticket if isinstance(ticket, dict) else format1.origin(format1.decode(ticket))
    return [*common.plain_origin(named).values()]
