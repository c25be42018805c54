"""A point's origin as JSON data, for a host to keep with its trial."""

from __future__ import annotations

from typing import Any

from sspcx._engine.proposals import Origin
from sspcx._storage.codec import decode, encode
from sspcx._storage.migrations import format1
from sspcx._storage.schema import ORIGIN


def write_ticket(origin: Origin) -> Any:
    return encode(ORIGIN, origin)


def read_ticket(ticket: Any) -> Origin:
    if not isinstance(ticket, dict):
        return format1.origin(format1.decode(ticket))
    origin: Origin = decode(ORIGIN, ticket)
    return origin
