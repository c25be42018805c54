"""Between a point as the user knows it and the coordinates of the search.

A point has three forms. The search has its coordinates. `Result.x` has its numbers, in the user's
units. And a function gets its values: a dict if the parameters have names, and else the numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.constraints import Constraint
from sspcx._domain.terms.choice import Choice
from sspcx._domain.terms.ranges import Integer, Range, Real
from sspcx._domain.types import Array

Parameter = Real | Integer | Choice


class NamedBatch(list[dict[str, Any]]):
    """The points for a vectorized function. A name gives the column of that parameter."""

    mixed: Collection[str] = ()  # the choices of which NumPy would make text, or rows of a matrix

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        values = [point[key] for point in self]
        return np.fromiter(values, object) if key in self.mixed else np.array(values)


@dataclass(frozen=True)
class Translated:
    """A user's function of values, as one of coordinates. Workers can unpickle it."""

    function: Callable[..., Any]
    translate: Callable[[Array], Any]

    def __call__(self, x: Array, *arguments: Any) -> Any:
        return self.function(self.translate(x), *arguments)

    def __repr__(self) -> str:
        return repr(self.function)


@dataclass(frozen=True)
class PointTerms:
    """With no parameters, as for bounds that are plain pairs, all three forms are one."""

    parameters: list[Parameter] | None = None
    names: list[str] | None = None

    @cached_property
    def _scaled(self) -> list[tuple[int, Range]]:
        numbered = enumerate(self.parameters or ())
        return [(i, each) for i, each in numbered if isinstance(each, Range) and not each.is_plain]

    @cached_property
    def choices(self) -> dict[int, Choice]:
        return {i: each for i, each in enumerate(self.parameters or ()) if isinstance(each, Choice)}

    def with_choices(self, values: dict[int, Any]) -> PointTerms:
        numbered = enumerate(self.parameters or ())
        parameters = [Choice(values[i]) if i in values else each for i, each in numbered]
        return PointTerms(parameters or None, self.names)

    def columns(self, dim: int) -> list[str]:
        return self.names or [f"x{i}" for i in range(dim)]

    def _mapped(self, points: Array, convert: Callable[[Range, float], float]) -> Array:
        rows = np.array(points, ndmin=2)
        for i, parameter in self._scaled:
            rows[:, i] = [convert(parameter, each) for each in rows[:, i].tolist()]
        return rows.reshape(points.shape)

    def coordinates(self, numbers: Array) -> Array:
        return self._mapped(numbers, Range.coordinate) if self._scaled else numbers

    def numbers(self, coordinates: Array) -> Array:
        return self._mapped(coordinates, Range.measured) if self._scaled else coordinates

    def shown(self, coordinates: Array) -> Any:
        """Return the numbers as a list, without the last digits that processors disagree on."""
        return self._mapped(coordinates, lambda each, x: float(f"{each.number(x):.12g}")).tolist()

    def with_log_levels(self, flags: Any) -> Any:
        """Put back those that a checkpoint has as plain flags."""
        own = {i: each.levels for i, each in self._scaled if each.log and each.step}
        return [own.get(i, each) for i, each in enumerate(flags)] if own else flags

    def slopes(self, numbers: Array) -> Array:
        """Return each number's derivative by its coordinate."""
        slopes = np.ones(numbers.shape)
        for i, parameter in self._scaled:
            slopes[..., i] = parameter.slope(numbers[..., i])
        return slopes

    def named(self, numbers: Array) -> dict[str, Any]:
        triples = zip(self.names or (), self.parameters or (), numbers.tolist(), strict=True)
        return {name: parameter.value(number) for name, parameter, number in triples}

    def point(self, coordinates: Array) -> Any:
        numbers = self.numbers(coordinates)
        return self.named(numbers) if self.names else numbers

    def points(self, coordinates: Array) -> Any:
        numbers = self.numbers(coordinates)
        return [*map(self.named, numbers)] if self.names else numbers

    def _batch(self, coordinates: Array) -> Any:
        if not self.names:
            return self.numbers(coordinates)
        batch = NamedBatch(self.points(coordinates))
        batch.mixed = {self.names[i] for i, each in self.choices.items() if not each.fit_an_array}
        return batch

    def function(
        self, function: Callable[..., Any], vectorized: bool = False
    ) -> Callable[..., Any]:
        if not (self.names or self._scaled):
            return function
        return Translated(function, self._batch if vectorized else self.point)

    def constraint(self, given: Constraint) -> Constraint:
        """Return a constraint as a function of the search's coordinates.

        A linear one stays linear over steps, but not over a log scale.
        """
        if not given.is_linear:
            return given._replace(function=self.function(given.function))
        self._require_no_numbers(given)
        if not self._scaled:
            return given
        matrix, logarithmic = given.matrix, [i for i, each in self._scaled if each.log]
        if matrix is not None:
            slopes = self.slopes(np.ones(matrix.shape[1]))
            matrix = None if matrix[:, logarithmic].any() else matrix * slopes
        return given._replace(function=Translated(given.function, self.numbers), matrix=matrix)

    def _require_no_numbers(self, linear: Constraint) -> None:
        """Refuse a linear constraint on a choice among numbers.

        It would limit the place of a choice in its list, where 8, 16 or 32 is surely meant.
        """
        is_limited = np.isfinite(linear.lower) | np.isfinite(linear.upper)
        for i, choice in self.choices.items():
            are_numbers = all(type(each) in (int, float) for each in choice.values)
            if not are_numbers or choice.values == (*range(len(choice.values)),):
                continue
            axis = np.eye(1, len(self.parameters or ()), i)[0]
            if (is_limited & (linear(axis) != 0)).any():
                raise ValueError(
                    f"{linear.name} is linear in {self.columns(i + 1)[i]!r}, and would see the "
                    f"place of each of {brief(choice.values)}; use a NonlinearConstraint, or a step"
                )

    def described(self) -> Sequence[Any]:
        """Return what makes the parameters those that they are, as JSON data."""
        return [
            each.texts if isinstance(each, Choice) else repr(each) for each in self.parameters or ()
        ]
