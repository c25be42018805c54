"""scipy's forms of a constraint, read by their attributes so that SciPy need not be imported."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sspcx._domain.checks import brief, real_array
from sspcx._domain.types import Array

_FORMS = 'a NonlinearConstraint, a LinearConstraint or a dict such as {"type": "ineq", "fun": f}'


class Misuse(TypeError):
    """A function is of the wrong kind, which `catch=` must not pass off as a failed evaluation."""


class Constraint(NamedTuple):
    """lower <= function(x, *arguments) <= upper"""

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    lower: Array
    upper: Array
    takes_flags: bool = True

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return its inequalities g <= 0 and its equalities h = 0."""
        returned = self.function(x.copy(), *self.arguments)
        if not self.takes_flags and _holds_a_flag(returned):
            raise Misuse(
                f"{self.name}(x)={brief(returned)} is True or False, and both count as met; return "
                "a number that is 0 or more where it is met, such as a - b for a >= b"
            )
        values = real_array(f"{self.name}(x)", returned, "return one or more floats").ravel()
        if len(self.lower) not in (1, len(values)):
            raise ValueError(
                f"{self.name}(x)={brief(returned)} has {len(values)} value(s) for "
                f"{len(self.lower)} pairs of limits; return one value for each"
            )
        lower, upper, _ = np.broadcast_arrays(self.lower, self.upper, values)
        is_equal = lower == upper
        low, high = (lower > -np.inf) & ~is_equal, (upper < np.inf) & ~is_equal
        beyond = np.concatenate([lower[low] - values[low], values[high] - upper[high]])
        return beyond, values[is_equal] - lower[is_equal]


def _holds_a_flag(returned: Any) -> bool:
    if isinstance(returned, list | tuple):
        return any(map(_holds_a_flag, returned))
    return bool(np.asarray(returned).dtype == bool)


def constraint_values(constraints: list[Constraint], x: Array) -> tuple[Array, Array]:
    """Return all inequalities at a point, and all equalities."""
    pairs = [(np.empty(0), np.empty(0)), *(each(x) for each in constraints)]
    g, h = map(np.concatenate, zip(*pairs, strict=True))
    return g, h


def _arguments(given: Any, function: Callable[..., Any]) -> tuple[Any, ...]:
    """scipy unpacks an array, as it does a tuple. A function that takes it whole gets it whole."""
    if isinstance(given, tuple | list):
        return tuple(given)
    try:
        inspect.signature(function).bind(None, given)
    except TypeError:
        return tuple(given) if np.ndim(given) else (given,)
    except ValueError:  # a built-in that does not say
        pass
    return (given,)


def read_constraints(constraints: Any, dim: int) -> list[Constraint]:
    is_single = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
    listed = [] if constraints is None else [constraints] if is_single else constraints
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
        limits = _limits(name, 0, 0 if kind == "eq" else np.inf)
        return Constraint(name, function, arguments, *limits, takes_flags=kind == "eq")
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise TypeError(f"{name}={brief(given)} is not a constraint; pass {_FORMS}")
    limits = _limits(name, given.lb, given.ub)
    if not hasattr(given, "A"):  # without a function it is a Bounds, on the point itself
        return Constraint(name, getattr(given, "fun", np.asarray), (), *limits)
    if given.A.shape[-1] != dim:
        raise ValueError(f"{name}.A has shape {given.A.shape}; give it {dim} columns")
    return Constraint(name, given.A.dot, (), *limits)


def _limits(name: str, lb: Any, ub: Any) -> tuple[Array, Array]:
    remedy = "pass limits with lb <= ub, and inf for an open side"
    lower, upper = (real_array(name, side, remedy).ravel() for side in (lb, ub))
    if (1 not in (len(lower), len(upper)) and len(lower) != len(upper)) or not all(lower <= upper):
        raise ValueError(f"{name} has lb={brief(lb)} and ub={brief(ub)}; {remedy}")
    lower, upper = np.broadcast_arrays(lower, upper)
    return lower.copy(), upper.copy()
