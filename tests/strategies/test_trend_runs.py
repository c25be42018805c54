"""Long runs follow a trend through the dips, and soon give up where there is none."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import at_least, drive, kind_of_run, rastrigin, search_of

from sspcx import Adaptive, Optimizer, minimize
from sspcx._domain.space import Space
from sspcx._engine.population import Member
from sspcx._strategies.adaptive import cloud
from sspcx._strategies.adaptive.cloud import Cloud
from sspcx._strategies.adaptive.runs.trend import TrendTrial

pytestmark = pytest.mark.filterwarnings("error")
BOX = [(-5, 5)] * 8
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]


def rotated(x):
    return rastrigin((x - 1.1) @ TURN + 1.1)


def runs_of(optimizer, fun, batch=None):
    """Run to the end, and return each kind of run with its number of batches."""
    names = []
    while not optimizer.done:
        names.append(kind_of_run(optimizer))
        points = optimizer.ask(batch)
        optimizer.tell(points, fun(points))
    return [(name, len([*group])) for name, group in itertools.groupby(names)]


def follow(made, fun, stages):
    rng, now = np.random.default_rng(0), 0
    while made.stages < stages:
        x = made.points(rng.normal(size=(1, len(made.centre))))[0]
        made.add(Member(0, fun(x), 0, x), now)
        if made.bears_a_fit and made.has_gathered(14):
            made.follow(now := now + 1, signal=0.4)


@pytest.mark.parametrize(("batch", "failing", "dips"), [(1, 0, 2), (40, 0, 3), (2, 0.15, 2)])
def test_the_rotated_rastrigin_function(batch, failing, dips):
    def fun(points):
        return np.where(rng.random(len(points)) < failing, np.nan, rotated(points))

    def gets_there(seed):
        optimizer = Optimizer(BOX, budget=10_000, target=dips + 0.1, seed=seed)
        runs_of(optimizer, fun, batch)
        return optimizer.result.fun <= dips + 0.1  # a dip adds 1, and ranks alone end at 4 or so

    rng = np.random.default_rng(0)
    assert at_least(2, map(gets_there, range(4)))


@pytest.mark.parametrize("bounds", [None, [(-1e3, 1e3)] * 8])
def test_a_guess_does_not_hide_the_trend(bounds):
    options = {"x0": np.full(8, -0.9), "budget": 6000, "target": 2.4}
    ends = (minimize(rotated, bounds, seed=seed, **options).fun for seed in range(4))
    assert at_least(2, (end < 2.5 for end in ends))


def test_a_trial_that_shows_no_trend_ends_after_one_stage():
    def egg_crate(points):
        return np.cos(7 * points @ TURN).sum(axis=1)

    runs = runs_of(Optimizer(BOX, budget=3200, seed=0), egg_crate, 1)
    names = [name for name, _ in runs]
    assert runs[names.index("trend")] == ("trend", 2 * 45 + 4 * 8 + 1)  # the next ask ends it
    assert "atthebottom" not in names


def test_a_trial_that_sets_no_record_ends_after_a_few():
    optimizer = Optimizer(BOX, budget=4000, seed=0)
    optimizer.tell(np.full(8, -4.0), -1e3)
    spent = [n for name, n in runs_of(optimizer, rotated, 1) if name == "trend"]
    assert 0 < sum(spent) < 13 * 7 * 8


def test_the_optimum_of_a_trend_may_lie_beyond_a_constraint():
    def gets_there(seed):
        limit = {"type": "ineq", "fun": lambda x: -x[0]}
        result = minimize(rastrigin, BOX[:3], constraints=limit, budget=3000, seed=seed)
        assert result.violation == 0
        is_near = result.fun < 4  # on the limit, or in the dip next to it
        return is_near and result.x[1:] == pytest.approx([1.1, 1.1], abs=1e-4)

    assert at_least(1, map(gets_there, range(3)))


@pytest.mark.parametrize("noisy", [False, True])
def test_a_cloud_resumes_exactly(noisy):
    unbroken = Optimizer(BOX[:3], budget=3000, noisy=noisy, seed=0)
    search, rng = search_of(unbroken), np.random.default_rng(0)

    def fun(points):
        return rastrigin(points) + noisy * 20 * rng.normal(size=len(points))

    while getattr(search.run, "cloud", search.schedule.trial.cloud).stages < 1:
        drive(unbroken, fun, steps=1)
    resumed = unbroken
    for step in range(150):
        resumed = pickle.loads(pickle.dumps(resumed)) if step % 5 == 0 else resumed
        points = unbroken.ask()
        assert resumed.ask().tolist() == points.tolist()
        values = fun(points)
        for optimizer in (unbroken, resumed):
            optimizer.tell(points, values)


@pytest.mark.parametrize(
    ("dim", "room", "is_dense"),
    [(10, 1500, True), (30, 30_000, True), (30, 9000, False), (51, 1e9, False)],
)
def test_a_diagonal_quadratic_stands_in_where_a_full_one_is_too_dear(dim, room, is_dense):
    trial = TrendTrial(space := Space([(0, 1)] * dim))
    assert trial.fits(room)
    trial.begin(space, 0, room, None)
    assert trial.cloud.is_dense == is_dense


def test_there_is_no_trial_without_room_an_order_or_a_model():
    assert not TrendTrial(Space(BOX)).fits(1000)
    assert not TrendTrial(Space([(0, 1)] * 101)).fits(1e9)
    assert not TrendTrial(Space(BOX, categorical=[1] + [0] * 7)).fits(1e9)
    by_rank = Optimizer(BOX[:2], budget=2000, strategy=Adaptive(model=False), seed=0)
    assert dict(runs_of(by_rank, rastrigin)).keys() & {"trend", "wide"} == {"wide"}


def test_the_cloud_finds_a_bottom_on_a_bound_and_one_far_from_its_start():
    def valley(x):
        return (x[0] + 1) ** 2 + 10 * (x[1] - x[0] - 30) ** 2

    made = Cloud(Space([(0, 1), (None, None)], init_bounds=[(0, 1), (0, 10)]))
    made.place(np.array([0.5, 5]), 0.2, now=0)
    follow(made, valley, 40)
    assert made.centre == pytest.approx([0, 30], abs=1e-3)


def test_points_of_a_narrow_cloud_do_not_end_the_stage_of_a_widened_one():
    space = Space(None, init_bounds=BOX[:2])
    (trial := TrendTrial(space)).begin(space, 1000, 1e9, None)
    for x in np.random.default_rng(0).uniform(-5, 5, (30, 2)):
        trial.cloud.add(Member(0, 1.0, 0, x), asked=1000)
    trial.end_a_stage(space, 1030, None)  # level values show no trend
    for asked in (1029, 1030):
        trial.cloud.add(Member(0, 1.0, 0, np.zeros(2)), asked)
    assert (trial.is_open, trial.cloud.stages, trial.cloud.fresh) == (True, 0, 1)


def test_the_cloud_keeps_a_bounded_sample(monkeypatch):
    monkeypatch.setattr(cloud, "_MOST_NUMBERS", 1200)
    made, rng = Cloud(Space(BOX[:2])), np.random.default_rng(1)
    follow(made, lambda x: x @ x + 30 * rng.normal(), 40)
    assert 200 < len(made._rows) <= 300


def test_under_noise_the_trend_averages_over_all_results():
    def errors():
        for seed in range(3):
            rng = np.random.default_rng(seed)

            def fun(x, rng=rng):
                return np.square(x - 1.1) @ [1, 3, 10, 30] + rng.normal()

            x = minimize(fun, BOX[:4], budget=2000, noisy=True, seed=seed).x
            yield np.square(x - 1.1) @ [1, 3, 10, 30]

    assert np.median([*errors()]) < 0.01


def test_noise_that_grows_with_the_value_does_not_hold_the_cloud_wide():
    def fun(x):
        return np.square(x - 1.1).sum() * np.exp(rng.normal(0, 0.5))

    rng = np.random.default_rng(0)
    ends = (minimize(fun, BOX[:4], budget=2000, noisy=True, seed=seed).x for seed in range(3))
    assert at_least(2, (np.square(x - 1.1).sum() < 1e-9 for x in ends))
