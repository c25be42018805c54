"""The arguments that describe a problem, checked."""

from __future__ import annotations

import json
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.checks import (
    MAX_OBJECTIVES,
    Array,
    brief,
    flag,
    real_array,
    real_number,
    whole_number,
)
from sspcx._domain.space import Space
from sspcx._domain.tolerance import Tolerance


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
    return Objectives(
        count, None if reference is None else _one_for_each("reference", reference, count)
    )


def _one_for_each(name: str, value: ArrayLike, count: int) -> Array:
    remedy = f"pass one number for each of objectives={count}, and inf where any will do"
    row = real_array(name, value, remedy)
    if row.shape != (count,) or not (row > -np.inf).all():
        raise ValueError(f"{name}={brief(value)} is not {count} numbers; {remedy}")
    return row.copy()


class Problem:
    def __init__(
        self,
        bounds: ArrayLike | None,
        init_bounds: ArrayLike | None,
        x0: ArrayLike | None,
        budget: int | None,
        target: ArrayLike | None,
        seed: int | None,
        integrality: Any,
        categorical: Any,
        noisy: bool,
        equality_tolerance: ArrayLike | None,
        objectives: int,
        reference: ArrayLike | None,
    ) -> None:
        self.space = Space(bounds, init_bounds, x0, integrality, categorical)
        self.budget = None if budget is None else whole_number("budget", budget, 1)
        self.goal = read_objectives(objectives, reference)
        # One or the other, for one objective or several.
        self.target: float | None = None
        self.targets: Array | None = None
        if target is not None and self.goal.objectives == 1:
            self.target = real_number("target", target)
        elif target is not None:
            self.targets = _one_for_each("target", target, self.goal.objectives)
        self.seed = None if seed is None else whole_number("seed", seed, 0)
        self.noisy = flag("noisy", noisy)
        self.tolerance = Tolerance(equality_tolerance)

    def state(self) -> dict[str, Any]:
        return {
            "bounds": self.space.bounds,
            "x0": self.space.x0,
            "init_bounds": self.space.init_bounds,
            "start_is_guessed": self.space.start_is_guessed,
            "levels": self.space.levels if any(self.space.levels) else None,
            "noisy": self.noisy,
            "equality_tolerance": None if self.tolerance.is_default else self.tolerance.sizes,
            "budget": self.budget,
            "target": self.target,
            "targets": self.targets,
            "seed": self.seed,
            **self.goal._asdict(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Problem:
        arguments = dict(state)
        if arguments.pop("start_is_guessed"):
            arguments["init_bounds"] = None
        if (targets := arguments.pop("targets")) is not None:
            arguments["target"] = targets
        return cls(integrality=arguments.pop("levels"), categorical=None, **arguments)

    def digest(self) -> str:
        """Return a short name for the problem, whatever its budget and target."""
        return f"{zlib.crc32(json.dumps(_identity(self.state()), sort_keys=True).encode()):08x}"

    def differences(self, state: dict[str, Any]) -> list[tuple[str, Any, Any]]:
        """Return the arguments in which a saved problem is another, with its values and ours."""
        saved, ours = _identity(state), _identity(self.state())
        return [
            (n, saved.get(n, 1), ours.get(n, 1))
            for n in ours | saved
            if saved.get(n) != ours.get(n)
        ]


def _identity(state: dict[str, Any]) -> dict[str, Any]:
    """Return what makes a problem the one it is, in the user's terms: not its budget or aims."""
    levels = state["levels"] or [None] * len(state["bounds"])
    return {
        **{name: np.asarray(state[name]).tolist() for name in ("bounds", "x0", "init_bounds")},
        "integrality": [each is not None and each.ordered for each in levels],
        "categorical": [each is not None and not each.ordered for each in levels],
        "noisy": state["noisy"],
        "equality_tolerance": Tolerance(state["equality_tolerance"]).sizes.tolist(),
        "seed": state["seed"],
        **({"objectives": state["objectives"]} if state["objectives"] > 1 else {}),
    }
