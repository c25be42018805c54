"""nevergrad's cheap constraints, as one constraint that the core keeps."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import nevergrad as ng
import numpy as np

from sspcx_nevergrad._coding import Coding
from sspcx_nevergrad._space import Array

Checker = tuple[ng.p.Parameter, Callable[[Any], Any]]


class _Scratch(NamedTuple):
    coding: Coding
    candidate: ng.p.Parameter
    arrays: list[ng.p.Data]
    checkers: list[Checker]


def checkers_of(parameter: ng.p.Parameter) -> list[Checker]:
    """Return each with the part that it is registered on."""
    own = [(parameter, checker) for checker in parameter._constraint_checkers]
    return own + [each for _, part in parameter._subobjects.items() for each in checkers_of(part)]


class CheapConstraints:
    """It has the attributes of a `NonlinearConstraint`. Dumps name it.

    Constraints that are registered later are left to nevergrad, which asks again.
    """

    lb, ub, keep_feasible = 0.0, np.inf, True

    def __init__(self, parametrization: ng.p.Parameter) -> None:
        self._parametrization, self._count = parametrization, len(checkers_of(parametrization))

    @cached_property
    def _scratch(self) -> _Scratch:
        """Making a candidate takes far longer than setting one."""
        candidate = self._parametrization.spawn_child()
        arrays, checkers = ng.p.helpers.list_data(candidate), checkers_of(candidate)
        return _Scratch(Coding(self._parametrization), candidate, arrays, checkers[: self._count])

    def fun(self, point: Array) -> list[float]:
        coding, candidate, arrays, checkers = self._scratch
        del candidate.value  # which a layer may have cached
        coding.write(arrays, point)
        return [_as_number(checker(part.value)) for part, checker in checkers]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scratch"}


def _as_number(verdict: Any) -> float:
    """Return a checker's verdict as a number that is met at 0 or more.

    A bool says only whether it is met. A float is met at 0 or more.
    """
    return float(verdict) - 0.5 if isinstance(verdict, bool | np.bool_) else float(verdict)
