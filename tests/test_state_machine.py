"""Any sequence of calls keeps the guarantees, and saving and loading changes nothing."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import drive, rastrigin
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from sspcx import Adaptive, Classic, Optimizer

STRATEGIES = [Adaptive(), Adaptive(3), Classic(3), Classic(6, 3, 4, 3, 2)]
RANGES = [(-5, 5), (0, 1e-9), (2, 2), (0, math.inf), (-math.inf, math.inf), (-1e12, 1e12)]
VIOLATIONS = st.just(0.0) | st.floats(min_value=0) | st.just(math.nan)


class Machine(RuleBasedStateMachine):
    """`twin` gets the same good calls, and is never saved, loaded or refused."""

    @initialize(
        bounds=st.lists(st.sampled_from(RANGES), min_size=1, max_size=4),
        strategy=st.sampled_from(STRATEGIES),
        budget=st.none() | st.integers(1, 300),
        seed=st.integers(0, 9),
    )
    def start(self, bounds, strategy, budget, seed):
        options = {"budget": budget, "strategy": strategy, "seed": seed}
        self.optimizer, self.twin = Optimizer(bounds, **options), Optimizer(bounds, **options)
        self.lower, self.upper = np.array(bounds, dtype=float).T
        self.asked = []
        self.best = (math.inf, math.inf)

    def check_points(self, points, twins):
        assert points.tolist() == twins.tolist()
        assert np.isfinite(points).all()
        assert ((self.lower <= points) & (points <= self.upper)).all()

    @rule(n=st.none() | st.integers(0, 12))
    def ask(self, n):
        points = self.optimizer.ask(n)
        self.check_points(points, self.twin.ask(n))
        self.asked += list(points)

    @precondition(lambda self: self.asked)
    @rule(
        which=st.integers(0),
        value=st.floats(),
        violation=VIOLATIONS,
        factor=st.sampled_from([1, 1, 1, 0.5, -1e200]),
    )
    def tell(self, which, value, violation, factor):
        point = np.clip(self.asked[which % len(self.asked)], -1e100, 1e100) * factor
        for optimizer in (self.optimizer, self.twin):
            optimizer.tell(point, value, violation)

    @rule(steps=st.integers(1, 80), fun=st.sampled_from([rastrigin, lambda x: 0 * x[:, 0]]))
    def run(self, steps, fun):
        self.check_points(drive(self.optimizer, fun, steps), drive(self.twin, fun, steps))

    @rule(fault=st.sampled_from(["point", "count", "value", "violation"]))
    def bad_tell(self, fault):
        points = np.vstack([self.optimizer.pending[:1], self.lower.clip(0, 2)])
        points[-1, 0] = math.nan if fault == "point" else points[-1, 0]
        values = [-1e9] * (len(points) - 1) + {"count": [], "value": [None]}.get(fault, [0])
        with pytest.raises((TypeError, ValueError)):
            self.optimizer.tell(points, values, [-(fault == "violation")] * len(points))

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            self.optimizer.save(Path(folder, "run.json"))
            self.optimizer = Optimizer.load(Path(folder, "run.json"))

    @invariant()
    def the_best_never_worsens(self):
        result = self.optimizer.result
        assert (result.violation, result.fun) <= self.best
        self.best = (result.violation, result.fun)
        if result.x is not None:
            self.check_points(result.x, self.twin.result.x)

    @invariant()
    def the_twin_agrees(self):
        assert self.optimizer.result.nfev == self.twin.result.nfev
        assert self.optimizer.pending.tolist() == self.twin.pending.tolist()


TestMachine = Machine.TestCase
TestMachine.settings = settings(
    max_examples=80, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
