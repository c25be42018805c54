"""A point's origin as JSON data, for a host to keep with its trial."""

from __future__ import annotations

from typing import Any

from sspcx._engine.proposals import Origin
from sspcx._storage.codec import term
from sspcx._storage.migrations import format1, format3


def write_ticket(origin: Origin) -> Any:
    return term(Origin).write(origin)


def read_ticket(ticket: Any) -> Origin:
    """A ticket has no version, so its shape has to tell its format."""
    if not isinstance(ticket, dict):
        ticket = format1.origin(format1.decode(ticket))
    origin: Origin = term(Origin).read(format3.origin(ticket) if "forecast" in ticket else ticket)
    return origin
