"""What an adapter needs beyond `Optimizer` to plug sspcx into a host."""

from sspcx._checks import MAX_CONSTRAINTS, flag, whole_number
from sspcx._engine.grid import Levels
from sspcx._extras import require_extra
from sspcx._replica import Replica
from sspcx._strategies.choice import resolve_strategy

__all__ = [
    "MAX_CONSTRAINTS",
    "Levels",
    "Replica",
    "flag",
    "require_extra",
    "resolve_strategy",
    "whole_number",
]

Replica.__module__ = __name__  # for pickles to name, as it will never move
