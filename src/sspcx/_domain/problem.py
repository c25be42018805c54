"""The arguments that describe a problem, checked."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import (
    MAX_OBJECTIVES,
    brief,
    flag_or_none,
    real_array,
    real_number,
    whole_number,
)
from sspcx._domain.grid import Levels, LogLevels
from sspcx._domain.space import Space
from sspcx._domain.terms.bounds import in_coordinates
from sspcx._domain.terms.columns import require_free_names
from sspcx._domain.terms.points import PointTerms
from sspcx._domain.terms.values import ValueTerms
from sspcx._domain.tolerance import Tolerance
from sspcx._domain.types import Array


class Objectives(NamedTuple):
    """What is minimised."""

    objectives: int = 1
    reference: Array | None = None


def read_objectives(
    objectives: int, reference: ArrayLike | None, signs: Array | None = None
) -> Objectives:
    count = whole_number("objectives", objectives, 1, MAX_OBJECTIVES)
    if reference is not None and count == 1:
        raise ValueError(
            f"reference={brief(reference)} is for several objectives, and objectives=1; "
            "pass their number as objectives=, or leave it out"
        )
    row = None if reference is None else _one_for_each("reference", reference, count, signs)
    return Objectives(count, row)


def _one_for_each(name: str, value: ArrayLike, count: int, signs: Array | None) -> Array:
    """Return a row of limits, for objectives that are minimised. Either infinity is no limit."""
    remedy = f"pass one number for each of objectives={count}, and inf where any will do"
    row = real_array(name, value, remedy)
    if row.shape != (count,) or np.isnan(row).any():
        raise ValueError(f"{name}={brief(value)} is not {count} numbers; {remedy}")
    return np.where(np.isinf(row), np.inf, row * (1 if signs is None else signs))


@dataclass
class Problem:
    """Its fields take what a user passes. Once they are checked, they have the stated types.

    The space is in the search's coordinates. `target` and `reference` have the user's signs.
    """

    bounds: Array
    init_bounds: Array | None
    x0: Array | None
    budget: int | None
    target: float | tuple[float, ...] | None
    seed: int | None
    integrality: list[Levels | None] | None  # of the categoricals too
    categorical: None
    noisy: bool | None
    equality_tolerance: Array | None
    objectives: int
    reference: Array | None
    points: PointTerms
    values: ValueTerms

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Problem:
        """Take those of `Optimizer` or `minimize`, which spell them out for help and editors."""
        values = ValueTerms.of(arguments["objectives"], arguments["maximize"])
        own = {name: values.in_order(name, arguments[name]) for name in ("target", "reference")}
        own |= in_coordinates(arguments) | {"values": values, "objectives": len(values.maximize)}
        require_free_names(own["points"], values, has_record=False)
        return cls(*({**arguments, **own}[each.name] for each in fields(cls)))

    def __post_init__(self) -> None:
        levels = self.points.with_log_levels(self.integrality)
        space = Space(self.bounds, self.init_bounds, self.x0, levels, self.categorical)
        self.space, self.bounds, self.x0 = space, space.bounds, space.x0
        self.init_bounds = None if space.start_is_guessed else space.init_bounds
        stored = [Levels() if isinstance(each, LogLevels) else each for each in space.levels]
        self.integrality, self.categorical = stored if any(stored) else None, None
        self.budget = None if self.budget is None else whole_number("budget", self.budget, 1)
        signs, signed = self.values.signs, self.values.signed
        self.goal = read_objectives(self.objectives, self.reference, signs)
        self.reference = None if self.goal.reference is None else signed(self.goal.reference)
        if self.target is not None and self.objectives == 1:
            self.target = real_number("target", self.target)
        elif self.target is not None:
            row = _one_for_each("target", self.target, self.objectives, signs)
            self.target = tuple(signed(row).tolist())
        self.aim = None if self.target is None else signed(self.target)  # as the search has it
        self.seed = None if self.seed is None else whole_number("seed", self.seed, 0)
        self.noisy = flag_or_none("noisy", self.noisy)
        self.tolerance = Tolerance(self.equality_tolerance)
        self.equality_tolerance = None if self.tolerance.is_default else self.tolerance.sizes

    def identity(self) -> dict[str, Any]:
        """Return what makes it the problem that it is, in the user's terms: not budget or aims."""
        space, points, values = self.space, self.points, self.values
        own = {
            "names in bounds": points.names,
            "objectives": values.names or (self.objectives if self.objectives > 1 else None),
            "maximize": values.maximize if any(values.maximize) else None,
        }
        return {
            **{name: value for name, value in own.items() if value},
            "bounds": points.described() or space.bounds.tolist(),
            "x0": None if space.given_x0 is None else points.shown(space.given_x0),
            "init_bounds": np.transpose(points.shown(space.init_bounds.T)).tolist(),
            "integrality": [each is not None and each.ordered for each in space.levels],
            "categorical": [each is not None and not each.ordered for each in space.levels],
            "noisy": bool(self.noisy),  # the default was False when older files were written
            # The default reads as 1e-4, which it was when older files were written.
            "equality_tolerance": self.tolerance.sizes.tolist(),
            "seed": self.seed,
        }

    def digest(self) -> str:
        """Return a short name for the identity, which records carry."""
        return f"{zlib.crc32(json.dumps(self.identity(), sort_keys=True).encode()):08x}"

    def differences(self, other: Problem) -> list[tuple[str, Any, Any]]:
        """Return the arguments in which another differs, with its values and ours."""
        theirs, ours = other.identity(), self.identity()
        names = [name for name in ours | theirs if theirs.get(name) != ours.get(name)]
        usual = {"objectives": 1, "maximize": False}
        return [(n, theirs.get(n, usual.get(n)), ours.get(n, usual.get(n))) for n in names]
