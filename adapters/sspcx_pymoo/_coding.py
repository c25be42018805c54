"""Between a problem's variables and the core's points."""

from __future__ import annotations

import operator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.operators.repair.rounding import RoundingRepair
from scipy.optimize import Bounds

Array = NDArray[np.float64]
_ROUNDING = 1e-7  # as by float32


class Coding:
    """It follows from the problem alone, and is never stored.

    Args:
        heeds_types: false for a search that began in a release which took all variables for reals.
    """

    def __init__(self, problem: Any, repair: Any, heeds_types: bool) -> None:
        self._problem = problem
        self._variables: dict[Any, Any] | None = getattr(problem, "vars", None)
        self._type: type = float  # of the variables of a plain vector
        if heeds_types and self._variables is None:
            self._type = _type_of(problem.vtype, repair)
        variables = self._variables or {}
        for name, variable in variables.items():
            if not isinstance(variable, Real | Integer | Binary | Choice):
                raise TypeError(
                    f"vars[{name!r}]={variable!r} is of an unknown kind; "
                    "use Real, Integer, Binary or Choice"
                )
        kinds = [not isinstance(variable, Real) for variable in variables.values()]
        self._integrality = kinds or [self._type is not float]
        self.is_discrete = all(self._integrality)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self._bounds()).all())

    def holds(self, point: Array) -> bool:
        """Say whether a point is within the bounds, give or take a rounding."""
        lower, upper = self._limits
        return bool(((lower <= point) & (point <= upper)).all())

    @cached_property
    def _limits(self) -> Array:
        bounds = self._bounds().T
        limits: Array = bounds + np.array([[-1], [1]]) * np.abs(bounds) * _ROUNDING
        return limits

    def space(self, sample: Any) -> dict[str, Any]:
        """Return the arguments that describe the space. `sample` is the first points, or None."""
        bounds, start = self._bounds(), getattr(self._problem, "init_bounds", None)
        if start is None and sample is not None and not self.is_bounded:
            # With no box to go by, the user's own points show the place and the scale.
            inside = np.array([self.point(each.X) for each in sample]).clip(*bounds.T)
            low, high = inside.min(axis=0), inside.max(axis=0)
            margin = np.where(low == high, np.maximum(1, np.abs(low)), 0)
            start = np.column_stack([low - margin, high + margin]).clip(
                bounds[:, :1], bounds[:, 1:]
            )
        choices = [isinstance(variable, Choice) for variable in (self._variables or {}).values()]
        flags = {"integrality": self._integrality, "categorical": choices or None}
        return {"bounds": Bounds(*bounds.T), "init_bounds": start, **flags}

    def _bounds(self) -> Array:
        problem = self._problem
        if self._variables is None:
            bounds = np.empty((problem.n_var, 2))
            bounds[:, 0] = -np.inf if problem.xl is None else problem.xl
            bounds[:, 1] = np.inf if problem.xu is None else problem.xu
            return bounds.clip(0, 1) if self._type is bool else bounds
        bounds = np.array([_range_of(variable) for variable in self._variables.values()], float)
        return np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)

    def design(self, point: Array) -> Any:
        """Return the X of a point."""
        if self._variables is None:
            return point.astype(self._type)
        return {
            name: variable.options[int(x)] if isinstance(variable, Choice) else variable.vtype(x)
            for (name, variable), x in zip(self._variables.items(), point, strict=True)
        }

    def point(self, design: Any) -> Array:
        if self._variables is None:
            return np.asarray(design, dtype=float)
        return np.array([_number(v, design[name]) for name, v in self._variables.items()], float)

    def round_new(self, sample: Any) -> None:
        """Make whole numbers of the points that a real-valued sampling has drawn."""
        if self._type is not float:
            for individual in sample:
                if "F" not in individual.evaluated:
                    individual.X = self.design(np.rint(self.point(individual.X)))


def _type_of(vtype: Any, repair: Any) -> type:
    if isinstance(vtype, type) and issubclass(vtype, bool | np.bool_):
        return bool
    is_whole = isinstance(vtype, type) and issubclass(vtype, int | np.integer)
    return int if is_whole or isinstance(repair, RoundingRepair) else float


def _range_of(variable: Any) -> tuple[Any, Any]:
    if isinstance(variable, Choice):
        return 0, len(variable.options) - 1
    return (0, 1) if isinstance(variable, Binary) else (variable.lb, variable.ub)


def _number(variable: Any, value: Any) -> float:
    """Return a coordinate. That of an unknown option is outside the bounds."""
    if not isinstance(variable, Choice):
        return float(value)
    options = list(variable.options)
    # Identity comes first, as True equals 1. pymoo's sampling turns mixed options into texts.
    for is_same in (operator.is_, np.array_equal, lambda a, b: str(a) == str(b)):
        for index, option in enumerate(options):
            if is_same(option, value):
                return index
    return -1
