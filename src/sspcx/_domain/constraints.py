"""scipy's forms of a constraint, read by their attributes so that SciPy need not be imported."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.checks import brief, fits_in_memory, real_array
from sspcx._domain.types import Array, Flags, Indices

_FORMS = 'a NonlinearConstraint, a LinearConstraint or a dict such as {"type": "ineq", "fun": f}'


class Misuse(TypeError):
    """A function is of the wrong kind, which `catch=` must not pass off as a failed evaluation."""


class Sides(NamedTuple):
    """A row for each finite limit: sign·(the value at `index` − limit) <= 0, or = 0."""

    indices: Indices
    signs: Array
    limits: Array
    is_equality: Flags

    def of(self, values: Array) -> Array:
        rows: Array = self.signs * (values[self.indices] - self.limits) + 0.0  # and not -0.0
        return rows


class Constraint(NamedTuple):
    """lower <= function(x, *arguments) <= upper"""

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    lower: Array
    upper: Array
    kept: Flags  # `keep_feasible`
    takes_flags: bool = True
    is_linear: bool = False
    matrix: Array | None = None  # of a linear one that is kept

    @property
    def is_cheap(self) -> bool:
        """Any other may run the simulation, and so is left to the worker."""
        return self.is_linear or bool(self.kept.any())

    def __call__(self, x: Array) -> Array:
        return self.read(self.function(x.copy(), *self.arguments))

    def read(self, returned: Any, count: int = 0) -> Array:
        """Check what the function has returned. It must be `count` values, if that is not 0."""
        if not self.takes_flags and _holds_a_flag(returned):
            raise Misuse(
                f"{self.name}(x)={brief(returned)} is True or False, and both count as met; return "
                "a number that is 0 or more where it is met, such as a - b for a >= b"
            )
        values = real_array(f"{self.name}(x)", returned, "return one or more floats").ravel()
        if len(self.lower) not in (1, len(values)) or count not in (0, len(values)):
            what = "pairs of limits" + " or flags of keep_feasible" * bool(self.kept.any())
            raise ValueError(
                f"{self.name}(x)={brief(returned)} has {len(values)} value(s) for "
                f"{count or len(self.lower)} {what}; return one value for each"
            )
        return values

    def sides(self, count: int) -> Sides:
        """Return the rows of so many values: the lower limits, the upper, and the equalities."""
        lower, upper = np.broadcast_to(self.lower, count), np.broadcast_to(self.upper, count)
        is_equal = lower == upper
        kinds, indices = np.nonzero(
            [(lower > -np.inf) > is_equal, (upper < np.inf) > is_equal, is_equal]
        )
        limits = np.where(kinds == 1, upper[indices], lower[indices])
        return Sides(indices, np.where(kinds == 0, -1.0, 1.0), limits, kinds == 2)


def _holds_a_flag(returned: Any) -> bool:
    if isinstance(returned, list | tuple):
        return any(map(_holds_a_flag, returned))
    return bool(np.asarray(returned).dtype == bool)


def _arguments(given: Any, function: Callable[..., Any]) -> tuple[Any, ...]:
    """Return the further arguments of a constraint's function.

    scipy unpacks an array, as it does a tuple. A function that takes it whole gets it whole.
    """
    if isinstance(given, tuple | list):
        return tuple(given)
    try:
        inspect.signature(function).bind(None, given)
    except TypeError:
        return tuple(given) if np.ndim(given) else (given,)
    except ValueError:  # a built-in that does not say
        pass
    return (given,)


def as_list(constraints: Any) -> list[Any]:
    is_single = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
    return [] if constraints is None else [constraints] if is_single else list(constraints)


def read_constraints(listed: list[Any], dim: int) -> list[Constraint]:
    return [_read(f"constraints[{i}]", each, dim) for i, each in enumerate(listed)]


def _read(name: str, given: Any, dim: int) -> Constraint:
    if isinstance(given, Mapping):
        kind, function = str(given.get("type")).lower(), given.get("fun")
        if kind not in ("eq", "ineq") or not callable(function):
            raise ValueError(
                f'{name}={brief(given)} needs "type", which is "eq" or "ineq", and "fun", a '
                "function; as in scipy, an inequality is met where it is 0 or more"
            )
        arguments = _arguments(given.get("args", ()), function)
        limits = _limits(name, 0, 0 if kind == "eq" else np.inf, given.get("keep_feasible"))
        return Constraint(name, function, arguments, *limits, takes_flags=kind == "eq")
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise TypeError(f"{name}={brief(given)} is not a constraint; pass {_FORMS}")
    limits = _limits(name, given.lb, given.ub, getattr(given, "keep_feasible", False))
    if hasattr(given, "fun") and not hasattr(given, "A"):
        return Constraint(name, given.fun, (), *limits)
    matrix = getattr(given, "A", None)  # without one it is a Bounds, on the point itself
    if matrix is not None and matrix.shape[-1] != dim:
        raise ValueError(f"{name}.A has shape {matrix.shape}; give it {dim} columns")
    function = np.asarray if matrix is None else matrix.dot
    linear = Constraint(name, function, (), *limits, is_linear=True)
    count = len(linear(np.zeros(dim)))
    if not linear.kept.any():
        return linear
    fits_in_memory(f"the rows of {name}", count, dim)
    dense = np.eye(dim) if matrix is None else np.asarray(_dense(matrix), dtype=float)
    if not np.isfinite(dense).all():
        raise ValueError(f"{name}.A={brief(dense)} is not finite; pass a matrix of numbers")
    return linear._replace(matrix=dense.reshape(count, dim))


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _limits(name: str, lb: Any, ub: Any, keep_feasible: Any) -> tuple[Array, Array, Flags]:
    remedy = "pass limits with lb <= ub, and inf for an open side"
    lower, upper = (real_array(name, side, remedy).ravel() for side in (lb, ub))
    if (1 not in (len(lower), len(upper)) and len(lower) != len(upper)) or not all(lower <= upper):
        raise ValueError(f"{name} has lb={brief(lb)} and ub={brief(ub)}; {remedy}")
    flags, count = np.ravel(keep_feasible).astype(bool), max(len(lower), len(upper))
    if not flags.any():
        flags = np.zeros(1, dtype=bool)
    if 1 not in (len(flags), count) and len(flags) != count:
        raise ValueError(
            f"{name} has keep_feasible={brief(keep_feasible)} for {count} pairs of limits; pass "
            "one flag, or one for each"
        )
    lower, upper, flags = np.broadcast_arrays(lower, upper, flags)
    return lower.copy(), upper.copy(), flags.copy()
