"""What an adapter needs beyond `Optimizer` to plug sspcx into a host."""

from collections.abc import Hashable
from typing import TypeVar

from sspcx._domain.checks import MAX_CONSTRAINTS, flag, require_extra, whole_number
from sspcx._domain.grid import Levels
from sspcx._replica import Replica
from sspcx._strategies.choice import resolve_strategy

__all__ = [
    "MAX_CONSTRAINTS",
    "Levels",
    "Replica",
    "flag",
    "remember",
    "require_extra",
    "resolve_strategy",
    "whole_number",
]

Levels.__module__ = Replica.__module__ = __name__  # for pickles to name, as it will never move

_Setting = TypeVar("_Setting", bound=Hashable)
_MOST_REMEMBERED = 100_000


def remember(setting: _Setting, seen: set[_Setting]) -> bool:
    """Say whether a setting is new, and add it to `seen` unless that is full.

    A host may round or repair many points to one setting, so its adapter asks until one is new.
    """
    is_new = setting not in seen
    if len(seen) < _MOST_REMEMBERED:
        seen.add(setting)
    return is_new
