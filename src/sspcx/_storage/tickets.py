"""A point's origin as JSON data, for a host to keep with its trial.

It has two layers, as a checkpoint has: `plain` for every release, and the origin's own fields for
the `code` that wrote them.
"""

from __future__ import annotations

from typing import Any

from sspcx._engine.proposals import Origin, PlainOrigin
from sspcx._storage.codec import term
from sspcx._storage.layers import digest_of

_LAYERS = {"plain", "code"}


def write_ticket(origin: Origin) -> Any:
    return {"plain": [*origin.plain()], "code": digest_of(Origin), **term(Origin).write(origin)}


def read_ticket(ticket: Any) -> Origin | PlainOrigin:
    if "plain" not in ticket:
        from sspcx._storage.older import formats

        ticket = {"plain": formats.plain_ticket(ticket), "code": None}
    if ticket["code"] != digest_of(Origin):
        run, asked, kind = ticket["plain"]
        return PlainOrigin(int(run), int(asked), kind)
    origin: Origin = term(Origin).read({key: ticket[key] for key in ticket.keys() - _LAYERS})
    return origin
