"""nevergrad's cheap constraints, as one constraint that the core keeps."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import nevergrad as ng
import numpy as np

from sspcx_nevergrad._coding import Coding
from sspcx_nevergrad._space import Array


def checkers_of(parameter: ng.p.Parameter) -> list[tuple[ng.p.Parameter, Callable[[Any], Any]]]:
    """Return each with the part that it is registered on."""
    own = [(parameter, checker) for checker in parameter._constraint_checkers]
    return own + [each for _, part in parameter._subobjects.items() for each in checkers_of(part)]


class CheapConstraints:
    """It has the attributes of a `NonlinearConstraint`. Dumps name it."""

    lb, ub, keep_feasible = 0.0, np.inf, True

    def __init__(self, parametrization: ng.p.Parameter) -> None:
        self._parametrization, self._count = parametrization, len(checkers_of(parametrization))

    @cached_property
    def _coding(self) -> Coding:
        return Coding(self._parametrization)

    def fun(self, point: Array) -> list[float]:
        """Those that are registered later are left to nevergrad, which asks again."""
        checkers = checkers_of(self._coding.candidate(point))[: self._count]
        return [_as_number(checker(part.value)) for part, checker in checkers]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_coding"}


def _as_number(verdict: Any) -> float:
    """A bool says only whether it is met. A float is met at 0 or more."""
    return float(verdict) - 0.5 if isinstance(verdict, bool | np.bool_) else float(verdict)
