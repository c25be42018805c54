"""Warnings that point to the user's own line, and the notices that an adapter tells apart."""

from __future__ import annotations

import inspect
import warnings
from itertools import takewhile
from traceback import walk_stack

_HOSTS = ("nevergrad", "optuna", "pymoo", "scipy")
# The packages through which a user's call may pass on its way to a warning.
_ON_THE_WAY = {"sspcx", "contextlib", "functools", *_HOSTS, *(f"sspcx_{each}" for each in _HOSTS)}


class MovedGuessWarning(UserWarning):
    """`x0` is outside the constraints that are kept."""


class NoFeasiblePointError(ValueError):
    """No point was found inside the constraints that are kept."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn as from the nearest line of the user's code."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in walk_stack(inspect.currentframe())
    )
    ours = [*takewhile(lambda name: name.partition(".")[0] in _ON_THE_WAY, modules)]
    warnings.warn(message, category, stacklevel=1 + len(ours))
