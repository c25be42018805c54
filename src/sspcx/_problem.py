"""The arguments that describe a problem, checked."""

from __future__ import annotations

import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sspcx._checks import flag, real_number, whole_number
from sspcx._engine.space import Space
from sspcx._tolerance import Tolerance


class Problem:
    def __init__(
        self,
        bounds: ArrayLike | None,
        init_bounds: ArrayLike | None,
        x0: ArrayLike | None,
        budget: int | None,
        target: float | None,
        seed: int | None,
        integrality: Any,
        categorical: Any,
        noisy: bool,
        equality_tolerance: ArrayLike | None,
    ) -> None:
        self.space = Space(bounds, init_bounds, x0, integrality, categorical)
        self.budget = None if budget is None else whole_number("budget", budget, 1)
        self.target = None if target is None else real_number("target", target)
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
            "seed": self.seed,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Problem:
        arguments = dict(state)
        if arguments.pop("start_is_guessed"):
            arguments["init_bounds"] = None
        return cls(integrality=arguments.pop("levels"), categorical=None, **arguments)

    def digest(self) -> str:
        """Return a short name for the problem, whatever its budget and target."""
        return f"{zlib.crc32(json.dumps(_identity(self.state()), sort_keys=True).encode()):08x}"

    def differences(self, state: dict[str, Any]) -> list[tuple[str, Any, Any]]:
        """Return the arguments in which a saved problem is another, with its values and ours."""
        saved, ours = _identity(state), _identity(self.state())
        return [(name, saved[name], ours[name]) for name in ours if saved[name] != ours[name]]


def _identity(state: dict[str, Any]) -> dict[str, Any]:
    """Return what makes a problem the one it is, in the user's terms: not its budget or target."""
    levels = state["levels"] or [None] * len(state["bounds"])
    return {
        **{name: np.asarray(state[name]).tolist() for name in ("bounds", "x0", "init_bounds")},
        "integrality": [each is not None and each.ordered for each in levels],
        "categorical": [each is not None and not each.ordered for each in levels],
        "noisy": state["noisy"],
        "equality_tolerance": Tolerance(state["equality_tolerance"]).sizes.tolist(),
        "seed": state["seed"],
    }
