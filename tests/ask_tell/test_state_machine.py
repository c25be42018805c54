"""Any sequence of calls keeps the guarantees, and saving and loading changes nothing."""

import math
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import rastrigin
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from sspcx import Adaptive, Classic, Optimizer

STRATEGIES = [Adaptive(), Adaptive(3), Adaptive(model=False), Classic(3), Classic(6, 3, 4, 3, 2)]
RANGES = [(-5, 5), (0, 1e-9), (2, 2), (0, math.inf), (-math.inf, math.inf), (-1e12, 1e12)]
INTEGERS, CHOICES = [(-3, 3), (0, math.inf)], [(0, 2)]
VIOLATIONS = st.just(0.0) | st.floats(min_value=0) | st.just(math.nan)


class Machine(RuleBasedStateMachine):
    """`twin` gets the same good calls, and is never saved, loaded or refused."""

    @initialize(
        bounds=st.lists(st.sampled_from(RANGES), min_size=1, max_size=4),
        integers=st.lists(st.sampled_from(INTEGERS), max_size=2),
        choices=st.lists(st.sampled_from(CHOICES), max_size=1),
        strategy=st.sampled_from(STRATEGIES),
        budget=st.none() | st.integers(1, 300),
        noisy=st.sampled_from([None, False, False, True]),
        counts=st.sampled_from([(0, 0), (0, 0), (2, 0), (1, 1)]),
        seed=st.integers(0, 9),
    )
    def start(self, bounds, integers, choices, counts, **options):
        kinds = np.repeat([0, 1, 2], [len(bounds), len(integers), len(choices)])
        bounds = bounds + integers + choices
        options |= {"integrality": kinds == 1, "categorical": kinds == 2}
        self.optimizer, self.twin = Optimizer(bounds, **options), Optimizer(bounds, **options)
        self.lower, self.upper = np.array(bounds, dtype=float).T
        self.is_whole, self.counts, self.noisy = kinds > 0, counts, options["noisy"]
        self.asked = []
        self.best = (math.inf, math.inf)

    def rows(self, points):
        wave = np.sin(np.atleast_2d(points)[:, [0, -1]])
        return {
            "inequalities": wave[:, : self.counts[0]],
            "equalities": wave[:, 2 - self.counts[1] :],
        }

    def check_points(self, points, twins, are_asked=True):
        assert points.tolist() == twins.tolist()
        assert np.isfinite(points).all()
        assert ((self.lower <= points) & (points <= self.upper)).all()
        assert not (are_asked and (points[..., self.is_whole] % 1).any())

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
        constraint=st.floats(),
        factor=st.sampled_from([1, 1, 1, 0.5, -1e200]),
    )
    def tell(self, which, value, violation, constraint, factor):
        point = np.clip(self.asked[which % len(self.asked)], -1e100, 1e100) * factor
        for optimizer in (self.optimizer, self.twin):
            rows = {name: np.full(row.shape, constraint) for name, row in self.rows(point).items()}
            optimizer.tell(point, value, violation, **rows)

    @rule(steps=st.integers(1, 40), fun=st.sampled_from([rastrigin, lambda x: 0 * x[:, 0]]))
    def run(self, steps, fun):
        for _ in range(steps):
            points = self.optimizer.ask()
            self.check_points(points, self.twin.ask())
            values = (
                fun(points) + bool(self.noisy) * np.random.default_rng(len(self.asked)).normal()
            )
            self.asked.append(points[0])
            for optimizer in (self.optimizer, self.twin):
                optimizer.tell(points, values, **self.rows(points))

    @rule(fault=st.sampled_from(["point", "count", "value", "violation", "rows"]))
    def bad_tell(self, fault):
        points = np.vstack([self.optimizer.pending[:1], self.lower.clip(0, 2)])
        points[-1, 0] = math.nan if fault == "point" else points[-1, 0]
        values = [-1e9] * (len(points) - 1) + {"count": [], "value": [None]}.get(fault, [0])
        with pytest.raises((TypeError, ValueError)):
            rows = np.zeros((len(points) + (fault == "rows"), self.counts[0]))
            violations = [-(fault == "violation")] * len(points)
            self.optimizer.tell(points, values, violations, inequalities=rows)

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            self.optimizer.save(Path(folder, "run.json"))
            self.optimizer = Optimizer.load(Path(folder, "run.json"))

    @rule()
    def pickle_and_unpickle(self):
        self.optimizer = pickle.loads(pickle.dumps(self.optimizer))

    @invariant()
    def the_best_never_worsens(self):
        result = self.optimizer.result
        assert (
            self.noisy
            or result.fun_stderr is not None
            or (result.violation, result.fun) <= self.best
        )
        self.best = (result.violation, result.fun)
        if result.x is not None:
            self.check_points(result.x, self.twin.result.x, are_asked=False)

    @invariant()
    def the_twin_agrees(self):
        assert self.optimizer.__getstate__() == self.twin.__getstate__()
        assert self.optimizer.pending.tolist() == self.twin.pending.tolist()


pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TestMachine = Machine.TestCase
TestMachine.settings = settings(
    max_examples=20,
    stateful_step_count=25,
    deadline=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
