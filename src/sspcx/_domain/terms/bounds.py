"""Reading `bounds` that hold names or parameters, with the arguments that go by them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sspcx._domain.box import (
    common_length,
    default_start,
    drawn_in,
    read_box,
    read_levels,
    read_point,
    refuse_if_transposed,
)
from sspcx._domain.checks import brief, listed, real_array, real_number
from sspcx._domain.grid import Levels
from sspcx._domain.terms.choice import Choice
from sspcx._domain.terms.points import Parameter, PointTerms
from sspcx._domain.terms.ranges import Integer, Real
from sspcx._domain.terms.table import as_mapping
from sspcx._domain.types import Array

_FORMS = "pass (lower, upper), or an sspcx.Real, Integer or Choice"


def in_coordinates(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that describe a space as the search takes them, and the `points`."""
    bounds = listed(arguments["bounds"])
    is_sequence = isinstance(bounds, list | tuple)
    if isinstance(bounds, Parameter):
        raise TypeError(f"bounds={brief(bounds)} is one parameter; put it in a list or a dict")
    if isinstance(bounds, Mapping):
        return _Reader([*bounds.values()], read_names("bounds", [*bounds]), arguments).read()
    if is_sequence and any(isinstance(each, Parameter) for each in bounds):
        return _Reader([*bounds], None, arguments).read()
    for name in ("x0", "init_bounds"):
        if isinstance(arguments[name], Mapping):
            raise TypeError(
                f"{name}={brief(arguments[name])} has names, and bounds has none; pass bounds as "
                "a dict too, with (None, None) for a parameter that has no limits"
            )
    refuse_if_transposed("bounds", bounds)
    if isinstance(arguments["init_bounds"], tuple):
        refuse_if_transposed("init_bounds", arguments["init_bounds"])
    return {"bounds": bounds, "points": PointTerms()}


def read_names(argument: str, names: list[Any]) -> list[str]:
    if not names:
        raise ValueError(f"{argument} is empty; give it at least one name")
    seen = set()
    for name in names:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise TypeError(f"{argument} has {brief(name)} for a name; pass a line of text")
        if name in seen:
            raise ValueError(f'{argument} has the name "{name}" twice; give each its own')
        seen.add(name)
    return [*map(str, names)]


def require_names(argument: str, given: Mapping[Any, Any], names: list[str], all_: bool) -> None:
    """Refuse a name that is unknown, and if `all_` are needed, one that is missing."""
    known = set(names)
    faults = [f"has the unknown name {brief(name)}" for name in given if name not in known][:5]
    faults += [f"lacks {brief(name)}" for name in names if all_ and name not in given][:5]
    if faults:
        raise ValueError(f"{argument} {', and '.join(faults)}; use the names {brief(names)}")


def _is_on_a_step(parameter: Parameter, coordinate: float) -> bool:
    ticks: Any = parameter.levels and parameter.levels.ticks
    return bool(ticks[ticks.nearest(coordinate)] == coordinate if ticks else not coordinate % 1)


class _Reader:
    def __init__(self, given: list[Any], names: list[str] | None, arguments: Mapping[str, Any]):
        self._names, self._arguments, self._dim = names, arguments, len(given)
        flags = (self._by_name(each, False) for each in ("integrality", "categorical"))
        self._flags = read_levels(*flags, self._dim)  # type: ignore[call-arg]
        self._parameters = [self._parameter(i, each) for i, each in enumerate(given)]
        self._terms = PointTerms(self._parameters, names)

    def _entry(self, argument: str, i: int) -> str:
        return f"{argument}[{self._names[i]!r}]" if self._names else f"{argument}[{i}]"

    def _by_name(self, argument: str, default: Any, all_: bool = False) -> Any:
        """Return an argument that is a dict as a list, and any other as it is."""
        given = as_mapping(self._arguments[argument], self._names or ())
        if given is None or not self._names:
            return self._arguments[argument]
        require_names(argument, given, self._names, all_)
        return [given.get(name, default) for name in self._names]

    def _pair(self, argument: str, i: int, given: Any) -> Real:
        try:
            if isinstance(given, str | Mapping):
                raise TypeError
            low, high = given.bounds if isinstance(given, Real | Integer) else given
            return Real(low, high)
        except (TypeError, ValueError):
            remedy = _FORMS if argument == "bounds" else "pass (lower, upper)"
            said = f"{self._entry(argument, i)}={brief(given)}"
            raise ValueError(f"{said} is not a range; {remedy}, with lower <= upper") from None

    def _parameter(self, i: int, given: Any) -> Parameter:
        parameter = given if isinstance(given, Parameter) else self._pair("bounds", i, given)
        levels, said = self._flags[i], f"{self._entry('bounds', i)}={brief(given)}"
        if levels is None or isinstance(parameter, Choice):
            return parameter
        if not parameter.is_plain and (isinstance(parameter, Real) or not levels.ordered):
            raise ValueError(f"{said} has a flag too; use sspcx.Integer or Choice, and no flag")
        if isinstance(parameter, Integer) or levels.ticks is not None:
            return parameter
        low, high = float(np.ceil(parameter.low)), float(np.floor(parameter.high))
        if low > high:
            raise ValueError(f"{said} holds no whole number; widen it, or make it continuous")
        return Integer(low, high)

    def read(self) -> dict[str, Any]:
        limits = np.array([each.bounds for each in self._parameters], float)
        box, x0 = self._terms.coordinates(limits.T).T, self._guess(limits)
        levels: list[Levels | None] = [
            flag or each.levels if not isinstance(each, Choice) else each.levels
            for flag, each in zip(self._flags, self._parameters, strict=True)
        ]
        start = self._start(limits, default_start(box, x0))
        space = {"bounds": box, "init_bounds": start, "x0": x0}
        return space | {"integrality": levels, "categorical": None, "points": self._terms}

    def _guess(self, limits: Array) -> Array | None:
        given = self._by_name("x0", None, all_=True)
        if given is None:
            return None
        if given is self._arguments["x0"]:  # it has no names, so a choice is its number
            remedy = "give a choice as its number, from 0" + ", or pass a dict" * bool(self._names)
            numbers = real_array("x0", given, remedy)
            common_length(bounds=limits, x0=read_point(numbers))
        else:
            numbers = np.array([self._number(i, each) for i, each in enumerate(given)], float)
        numbers = drawn_in(numbers[:, None], limits)[:, 0]
        x0 = self._terms.coordinates(numbers)
        for i, (parameter, number) in enumerate(zip(self._parameters, numbers, strict=True)):
            is_inside = limits[i, 0] <= number <= limits[i, 1] and math.isfinite(number)
            if not is_inside or (parameter.levels and not _is_on_a_step(parameter, x0[i])):
                said = f"{self._entry('x0', i)}={number:.15g}"
                raise ValueError(f"{said} is not a value of {brief(parameter)}; pass one that is")
        return x0

    def _number(self, i: int, value: Any) -> float:
        parameter, entry = self._parameters[i], self._entry("x0", i)
        if not isinstance(parameter, Choice):
            return real_number(entry, value)
        if (number := parameter.number_of(value)) is None:
            choices = brief([*parameter.values])
            raise ValueError(f"{entry}={brief(value)} is not a choice; pass one of {choices}")
        return number

    def _start(self, limits: Array, start: Array) -> Array | None:
        """Return the start range in the search's coordinates, if one is given.

        A parameter that a dict leaves out starts where it would without one.
        """
        given = listed(self._by_name("init_bounds", None))
        if given is None:
            return None
        is_by_name = isinstance(self._arguments["init_bounds"], Mapping)
        if not (isinstance(given, list | tuple) and len(given) == self._dim):
            given = read_box("init_bounds", given, None)
            common_length(bounds=limits, init_bounds=given)
        for i, (parameter, pair) in enumerate(zip(self._parameters, given, strict=True)):
            if isinstance(parameter, Choice) and pair is not None and is_by_name:
                raise ValueError(
                    f"{self._entry('init_bounds', i)}={brief(pair)} is of a Choice, which starts "
                    "among all its values; leave it out, and pass x0 to try one first"
                )
            if pair is None or isinstance(parameter, Choice) or limits[i, 0] == limits[i, 1]:
                continue
            low, high = self._pair("init_bounds", i, pair).bounds
            if not (parameter.low <= low < high <= parameter.high and high - low < math.inf):
                raise ValueError(
                    f"{self._entry('init_bounds', i)}={brief(pair)} cannot be sampled; pass a "
                    f"finite range with lower < upper, inside {parameter}"
                )
            start[i] = parameter.place(low), parameter.place(min(high, limits[i, 1]))
        return start
