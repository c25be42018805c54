"""The arguments that describe a problem, checked."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import MAX_OBJECTIVES, brief, flag, real_array, real_number, whole_number
from sspcx._domain.grid import Levels
from sspcx._domain.space import Space
from sspcx._domain.tolerance import Tolerance
from sspcx._domain.types import Array


class Objectives(NamedTuple):
    """What is minimised."""

    objectives: int = 1
    reference: Array | None = None


def read_objectives(objectives: int, reference: ArrayLike | None) -> Objectives:
    count = whole_number("objectives", objectives, 1, MAX_OBJECTIVES)
    if reference is not None and count == 1:
        raise ValueError(
            f"reference={brief(reference)} is for several objectives, and objectives=1; "
            "pass their number as objectives=, or leave it out"
        )
    row = None if reference is None else _one_for_each("reference", reference, count)
    return Objectives(count, row)


def _one_for_each(name: str, value: ArrayLike, count: int) -> Array:
    remedy = f"pass one number for each of objectives={count}, and inf where any will do"
    row = real_array(name, value, remedy)
    if row.shape != (count,) or not (row > -np.inf).all():
        raise ValueError(f"{name}={brief(value)} is not {count} numbers; {remedy}")
    return row.copy()


@dataclass
class Problem:
    """Its fields take what a user passes. Once they are checked, they have the stated types."""

    bounds: Array
    init_bounds: Array | None
    x0: Array | None
    budget: int | None
    target: float | tuple[float, ...] | None
    seed: int | None
    integrality: list[Levels | None] | None  # of the categoricals too
    categorical: None
    noisy: bool
    equality_tolerance: Array | None
    objectives: int
    reference: Array | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Problem:
        """Take those of `Optimizer` or `minimize`, which spell them out for help and editors."""
        return cls(*(arguments[each.name] for each in fields(cls)))

    def __post_init__(self) -> None:
        space = Space(self.bounds, self.init_bounds, self.x0, self.integrality, self.categorical)
        self.space, self.bounds, self.x0 = space, space.bounds, space.x0
        self.init_bounds = None if space.start_is_guessed else space.init_bounds
        self.integrality, self.categorical = space.levels if any(space.levels) else None, None
        self.budget = None if self.budget is None else whole_number("budget", self.budget, 1)
        self.goal = read_objectives(self.objectives, self.reference)
        self.objectives, self.reference = self.goal
        if self.target is not None and self.objectives == 1:
            self.target = real_number("target", self.target)
        elif self.target is not None:
            self.target = tuple(_one_for_each("target", self.target, self.objectives).tolist())
        self.seed = None if self.seed is None else whole_number("seed", self.seed, 0)
        self.noisy = flag("noisy", self.noisy)
        self.tolerance = Tolerance(self.equality_tolerance)
        self.equality_tolerance = self.tolerance.sizes

    def identity(self) -> dict[str, Any]:
        """Return what makes it the problem that it is, in the user's terms: not budget or aims."""
        space = self.space
        return {
            "bounds": space.bounds.tolist(),
            "x0": np.asarray(space.given_x0).tolist(),
            "init_bounds": space.init_bounds.tolist(),
            "integrality": [each is not None and each.ordered for each in space.levels],
            "categorical": [each is not None and not each.ordered for each in space.levels],
            "noisy": self.noisy,
            "equality_tolerance": self.tolerance.sizes.tolist(),
            "seed": self.seed,
            **({"objectives": self.objectives} if self.objectives > 1 else {}),
        }

    def digest(self) -> str:
        """Return a short name for the identity, which records carry."""
        return f"{zlib.crc32(json.dumps(self.identity(), sort_keys=True).encode()):08x}"

    def differences(self, other: Problem) -> list[tuple[str, Any, Any]]:
        """Return the arguments in which another differs, with its values and ours."""
        theirs, ours = other.identity(), self.identity()
        names = [name for name in ours | theirs if theirs.get(name) != ours.get(name)]
        return [(name, theirs.get(name, 1), ours.get(name, 1)) for name in names]
