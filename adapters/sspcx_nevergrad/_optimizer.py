"""The optimizer, and its place in the registry."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base

import sspcx
from sspcx.hosting import resolve_strategy
from sspcx_nevergrad._discrete import Discrete
from sspcx_nevergrad._space import Array, boxes

_FAILED = 5e20  # what nevergrad turns NaN, inf and larger losses into


class _SSPCX(base.Optimizer):
    def __init__(
        self,
        parametrization: base.IntOrParameter,
        budget: int | None = None,
        num_workers: int = 1,
        strategy: sspcx.Adaptive | sspcx.Classic | None = None,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._strategy = resolve_strategy(strategy)
        self._discrete = Discrete(self.parametrization)
        self._violation: float | None = None  # of the candidate being told

    @cached_property
    def _core(self) -> sspcx.Optimizer:
        # Made at first use, because users seed the parametrization after making the optimizer.
        bounds, start = boxes(self.parametrization)
        return sspcx.Optimizer(
            bounds,
            init_bounds=start,
            x0=np.zeros(self.dimension),
            budget=self.budget or None,
            strategy=self._strategy,
            seed=int(self._rng.randint(2**31 - 1)),
        )

    def _internal_ask_candidate(self) -> ng.p.Parameter:
        point = self._core.ask(1)[0]
        candidate = self.parametrization.spawn_child()
        self._discrete.set_data(candidate, point)
        if self.num_tell and self._discrete.hop(candidate, self._rng):
            return candidate
        candidate._meta["sspcx"] = point  # reading it back from the candidate would round it
        return candidate

    def tell(
        self,
        candidate: ng.p.Parameter,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
    ) -> None:
        # nevergrad passes on only a penalised loss, whose penalty changes as the run goes and is
        # zero for negative losses. The search ranks by the violation itself.
        if constraint_violation is not None:
            self._violation = float(np.maximum(constraint_violation, 0.0).sum())
        try:
            super().tell(candidate, loss, constraint_violation, penalty_style)
        finally:
            self._violation = None

    def _internal_tell_candidate(self, candidate: ng.p.Parameter, loss: float) -> None:
        # A candidate that has hopped, or that nevergrad has repaired, carries no point.
        self._tell(candidate, loss, candidate._meta.get("sspcx"))

    def _internal_tell_not_asked(self, candidate: ng.p.Parameter, loss: float) -> None:
        self._tell(candidate, loss, None)

    def _tell(self, candidate: ng.p.Parameter, loss: float, point: Array | None) -> None:
        if point is None:
            data = candidate.get_standardized_data(reference=self.parametrization)
            point = np.nan_to_num(data, posinf=20, neginf=-20)  # the very ends of a tanh bound
        violation = self._violation or 0.0
        if not (self.skip_constraints or candidate.satisfies_constraints(no_tabu=True)):
            violation += 1.0
        if violation and candidate.loss is not None:
            loss = candidate.loss
        self._core.tell(point, loss if loss < _FAILED else np.nan, violation or None)


class ConfiguredSSPCX(base.ConfiguredOptimizer):
    """A variant of SSPCX. Call it like any nevergrad optimizer.

    Args:
        strategy: `sspcx.Adaptive()`, the default, or an `sspcx.Classic`.
    """

    def __init__(self, *, strategy: sspcx.Adaptive | sspcx.Classic | None = None) -> None:
        super().__init__(_SSPCX, {"strategy": strategy})


base.registry.unregister("SSPCX")  # or a reload would collide with itself
SSPCX = ConfiguredSSPCX().set_name("SSPCX", register=True)
