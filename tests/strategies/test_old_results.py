"""Old results count from the first ask, so a new optimizer for each batch does as well as one."""

import pickle

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import BOX, every_strategy, off_the_front, run_of, sphere, two_bowls
from pymoo.core.population import Population
from pymoo.problems.functional import FunctionalProblem
from scipy.optimize import LinearConstraint

from sspcx import Classic, Optimizer, Real, minimize
from sspcx._domain.outcome import Outcome
from sspcx._domain.rounding import Rounding
from sspcx._domain.space import Space
from sspcx._engine.population import as_member
from sspcx._strategies.adaptive.warm_start import OldResults
from sspcx.hosting import Replica
from sspcx_nevergrad import SSPCX as InNevergrad
from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX as InPymoo

WEIGHTS = np.array([1, 3, 10, 0.5])


def bowl(x):
    return np.square(np.subtract(x, [1.1, -2.3, 0.7, 3.1])) @ WEIGHTS


def by_the_day(told, days, bounds=BOX, digits=None, points=None, batch=4, **options):
    """Return the last optimizer, and all points. `told` gives the keywords of `tell`."""
    points = np.empty((0, len(bounds))) if points is None else points
    for day in range(days + 1):
        optimizer = Optimizer(bounds, seed=0, **options)
        optimizer.tell(points, **told(points))
        if day < days:
            new = optimizer.ask(batch)
            points = np.vstack([points, new if digits is None else new.round(digits)])
    return optimizer, points


def test_a_bowl():
    assert by_the_day(lambda x: {"values": bowl(x)}, 14)[0].result.fun < 1e-6


def test_a_narrow_valley_in_shuffled_rows(rng):
    axes, points = np.linalg.qr(rng.standard_normal((4, 4)))[0], np.empty((0, 4))

    def told(x):
        return {"values": np.square((x - 1) @ axes) @ np.logspace(0, 5, 4)}

    for _ in range(25):
        optimizer, points = by_the_day(told, 1, points=rng.permutation(points))
    assert optimizer.result.fun < 1e-4


def test_numbers_as_they_are_typed():
    optimizer, points = by_the_day(
        lambda x: {"values": (7 + bowl(x)).round(2)}, 30, digits=2, noisy=False
    )
    assert optimizer.result.fun == 7
    assert len(np.unique(points, axis=0)) == len(points)


def test_a_log_scale_is_rounded_in_the_users_numbers():
    def told(x):
        return {"values": sphere(np.log(x))}

    _, points = by_the_day(told, 15, [Real(1, 100, log=True)] * 2, digits=2, noisy=False)
    assert len(np.unique(points, axis=0)) == len(points)


def test_residuals():
    def told(x):
        return {"residuals": np.column_stack([10 * (x[:, 1:] - x[:, :-1] ** 2), 1 - x[:, :1]])}

    assert by_the_day(told, 20, [(-2, 3)] * 4)[0].result.fun < 1e-8


def test_constraints():
    def told(x):
        return {"values": x.sum(axis=1), "inequalities": np.square(x).sum(axis=1) - 4}

    assert by_the_day(told, 20)[0].result.fun == pytest.approx(-4, abs=0.02)


def test_a_mixture_whose_rounded_shares_miss_their_sum():
    def told(x):
        return {"values": np.square(x - [0.1, 0.2, 0.3, 0.4]) @ WEIGHTS}

    whole = LinearConstraint(np.ones(4), 1, 1, keep_feasible=True)
    assert by_the_day(told, 13, [(0, 1)] * 4, digits=3, constraints=whole)[0].result.fun < 1e-4
    options = {"bounds": [(0, 1)] * 3, "constraints": LinearConstraint([1] * 3, 1, 1, True)}
    earlier = [[0.333] * 3, [0.333, 0.333, 0.331]], [2, 1]
    assert minimize(pytest.fail, earlier=earlier, target=2, **options).x.tolist() == [0.333] * 3


def test_categories():
    def told(x):
        return {"values": sphere(x[:, 1:]) + np.array([3, 1, 4, 0, 2])[x[:, 0].astype(int)]}

    assert by_the_day(told, 20, [(0, 4), *BOX[1:]], categorical=[1, 0, 0, 0])[0].result.fun < 0.05


def test_several_objectives():
    optimizer, _ = by_the_day(lambda x: {"values": two_bowls(x)}, 20, objectives=2)
    assert off_the_front(optimizer.result.front.fun)[0] < 0.02


def test_over_a_hundred_parameters():
    optimizer, _ = by_the_day(lambda x: {"values": sphere(x)}, 11, [(-5, 5)] * 101, batch=40)
    assert optimizer.result.fun < 1


@every_strategy
@pytest.mark.parametrize("digits", [None, 3])
def test_the_same_seed_asks_for_no_point_that_it_was_told(strategy, digits):
    options = {"x0": [1, 2, 3, 4], "strategy": strategy, "digits": digits, "noisy": False}
    _, points = by_the_day(lambda x: {"values": bowl(x)}, 12, **options)
    assert all(x.tolist() not in points[: i - i % 4].tolist() for i, x in enumerate(points))


def test_classic_keeps_its_numbers_while_they_repeat_nothing():
    optimizer = Optimizer(BOX, strategy=Classic(), seed=0)
    optimizer.tell([1, 2, 3, 4], 5)
    assert optimizer.ask(9).tolist() == Optimizer(BOX, strategy=Classic(), seed=0).ask(9).tolist()


def two_wells(x):
    return np.minimum(np.square(x + 1).sum(axis=-1), np.square(x - 3.5).sum(axis=-1) - 1)


@pytest.mark.parametrize("is_daily", [False, True])
def test_results_that_have_converged_lead_to_another_basin(is_daily):
    points = []
    minimize(lambda x: points.append(x) or two_wells(x), [(-3, 1)] * 2, budget=40, seed=0)
    points = np.array(points)
    if is_daily:
        result = by_the_day(lambda x: {"values": two_wells(x)}, 70, BOX[:2], points=points)[
            0
        ].result
    else:
        result = minimize(
            two_wells,
            BOX[:2],
            earlier=(points, two_wells(points)),
            budget=280,
            target=-0.9995,
            seed=0,
        )
    assert result.fun == pytest.approx(-1, abs=1e-3)


def test_results_that_have_converged_on_a_bound_that_is_gone():
    points = []
    minimize(lambda x: points.append(x) or bowl(x), [(-5, 2)] * 4, budget=150, seed=0)  # at 0.6
    assert minimize(bowl, BOX, earlier=(points, bowl(points)), budget=20, seed=0).fun < 0.06
    optimizer, _ = by_the_day(lambda x: {"values": bowl(x)}, 12, points=np.array(points))
    assert optimizer.result.fun < 1e-3


def test_a_small_budget_after_random_results(rng):
    points = rng.uniform(-5, 5, (40, 4))
    result = minimize(bowl, BOX, earlier=(points, bowl(points)), budget=3, seed=0)
    assert result.fun < bowl(points).min() / 10


def test_results_that_are_told_during_a_run_count_from_the_next_ask():
    optimizer = Optimizer(BOX, seed=0)
    optimizer.tell(points := optimizer.ask(4), bowl(points))
    optimizer.tell([1, -2, 1, 3], bowl([1, -2, 1, 3]))
    optimizer.ask(1)
    assert run_of(optimizer).members[0].x.tolist() == [1, -2, 1, 3]


@pytest.mark.parametrize("first", [None, optuna.samplers.TPESampler])
def test_an_optuna_study_that_is_built_anew(first):
    space, done = {name: optuna.distributions.FloatDistribution(-5, 5) for name in "abcd"}, []
    for day in range(12):
        study = optuna.create_study(sampler=(first if first and day < 4 else SSPCXSampler)(seed=0))
        study.add_trials(done)
        for trial in [study.ask(space) for _ in range(5)]:
            value = bowl([*trial.params.values()])
            done.append(
                optuna.trial.create_trial(params=trial.params, distributions=space, value=value)
            )
    assert min(trial.value for trial in done) < 1e-3


def test_a_replica_is_the_same_whether_or_not_it_has_proposed(rng):
    replicas = [Replica([None] * 4) for _ in range(2)]
    for number, x in enumerate(rng.random((30, 4))):
        for replica in replicas:
            replica.learn(x, bowl(10 * x - 5))
        point, _ = replicas[0].propose(number, lambda x: True)
    assert pickle.dumps(replicas[0]) == pickle.dumps(replicas[1])
    assert replicas[1].propose(29, lambda x: True)[0].tolist() == point.tolist()


def test_nevergrad_and_pymoo_by_the_day():
    def of_nevergrad(points, day):
        optimizer = InNevergrad(ng.p.Array(shape=(4,)).set_bounds(-5, 5))
        optimizer.parametrization.random_state.seed(day)
        for x in points:
            optimizer.tell(optimizer.parametrization.spawn_child(new_value=x), bowl(x))
        return [optimizer.ask().value for _ in range(4)]

    def of_pymoo(points, day):
        sample = Population.new(X=np.array(points), F=bowl(points)[:, None]) if points else None
        for each in () if sample is None else sample:
            each.evaluated.update("FGH")
        algorithm = InPymoo(sampling=sample, n_offsprings=4)
        algorithm.setup(FunctionalProblem(4, bowl, xl=-5, xu=5), seed=0)
        if points:
            algorithm.tell(algorithm.ask())
        return [*algorithm.ask().get("X")]

    for ask in (of_nevergrad, of_pymoo):
        points = []
        for day in range(16):
            points += ask(points, day)
        assert bowl(points).min() < 1e-3


def test_the_resolution_of_a_table():
    points = np.array([[0.25, 123.0, 1 / 3, 2.0], [0.5, 1.23, 0.5, 4.0]])
    units = Rounding(points).unit(np.array([0.7, 45.6, 0.4, 3.0]), np.array([10, 200, 1, 10]))
    assert units == pytest.approx([0.01, 0.1, 1e-16, 0.1], rel=1e-9, abs=0)


def test_basins_by_single_linkage():
    """With 50 results on a line, the critical distance is σ·log(50) ÷ 100 of it."""
    points = np.linspace(0, 1, 50)[:, None]
    values = np.cos(6 * np.pi * points[:, 0]) + points[:, 0]
    outcomes = [*map(Outcome, points, values)]
    old = OldResults(
        [(as_member(each, i), each) for i, each in enumerate(outcomes)], Space([(0, 1)])
    )
    starts = [each.best.x[0] for each in (old, *old.other_basins())]
    assert starts == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=0.02)
