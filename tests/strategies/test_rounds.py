"""More workers need fewer rounds, whether results come all at once, late or never."""

import heapq
import pickle

import numpy as np
import pytest
from helpers import at_least, kind_of_run, rastrigin, search_of, sphere, upgraded

from sspcx import Adaptive, Optimizer, minimize
from sspcx._strategies.adaptive.rounds.workers import Workers
from sspcx._surrogates.lines import Lines
from sspcx.hosting import Replica

pytestmark = pytest.mark.filterwarnings("error")
BOX = [(-5, 5)] * 6
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def valley(x):
    """It is slanted and narrow, and no quadratic."""
    z = (np.asarray(x) - 1.1) @ TURN * np.logspace(0, 2.5, 6)
    return np.sqrt(1 + np.square(z * (1 + 0.1 * np.tanh(z))).sum(axis=-1)) - 1


def by_rounds(fun, size, rounds, seed, box=BOX, told=1.0, **options):
    optimizer = Optimizer(box, seed=seed, **options)
    for _ in range(rounds):
        points = optimizer.ask(size)[: round(told * size)]
        optimizer.tell(points, fun(points))
    return optimizer


def test_whole_rounds_are_counted_exactly():
    workers, now = Workers(), 0
    for size in (40, 40, 100):
        for asked in [now] * size:
            workers.note(asked, now := now + 1)
        assert (workers.count, workers.batch) == (size, size)


def test_busy_workers_are_counted_and_a_straggler_is_not():
    workers, rng = Workers(), np.random.default_rng(0)
    running = sorted((10 ** rng.random(), 0) for _ in range(50))
    for now in range(1, 600):
        time, asked = heapq.heappop(running)
        workers.note(asked, now)
        heapq.heappush(running, (time + 10 ** rng.random(), now))
    assert (workers.count, workers.batch) == pytest.approx((50, 1), rel=0.2)
    workers.note(0, 600)
    assert workers.count == pytest.approx(50, rel=0.25)


@pytest.mark.parametrize(("size", "told", "rounds"), [(64, 1, 16), (256, 1, 13), (128, 0.6, 16)])
def test_a_round_is_a_step_of_newtons_method(size, told, rounds):
    ends = (by_rounds(valley, size, rounds, seed, told=told).result.fun for seed in range(3))
    assert at_least(2, (end < 1e-6 for end in ends))


def test_results_that_come_in_any_order():
    def gets_there(seed):
        optimizer, rng = Optimizer(BOX, seed=seed), np.random.default_rng(seed)
        running = sorted((10 ** rng.random(), x.tolist()) for x in optimizer.ask(64))
        while running[0][0] < 100:  # the time of ten whole rounds
            now, x = heapq.heappop(running)
            optimizer.tell(x, valley(x))
            heapq.heappush(running, (now + 10 ** rng.random(), optimizer.ask(1)[0].tolist()))
        return optimizer.result.fun < 1e-6

    assert at_least(2, map(gets_there, range(3)))


@pytest.mark.parametrize("fails", [lambda x: x[:, 0] > 2, lambda x: np.sin(1e4 * x[:, 0]) > 0.8])
def test_failures(fails):
    def fun(points):
        return np.where(fails(points), np.nan, valley(points))

    assert at_least(2, (by_rounds(fun, 96, 20, seed).result.fun < 1e-4 for seed in range(3)))


def test_an_optimum_on_bounds():
    def fun(points):
        return np.square((points - 1.1) @ TURN) @ np.logspace(0, 3, 6)

    box = [(-5, 0), (2, 5), *BOX[2:]]
    least = minimize(lambda x: fun(x[None])[0], box, budget=600, seed=0).fun
    ends = (by_rounds(fun, 64, 12, seed, box).result.fun for seed in range(3))
    assert at_least(2, (end == pytest.approx(least, rel=1e-6) for end in ends))


@pytest.mark.parametrize(("noise", "within"), [(1e-3, 1e-3), (1.0, 0.3)])
def test_noise(noise, within):
    def gets_there(seed):
        rng = np.random.default_rng(seed)
        end = by_rounds(lambda x: valley(x) + rng.normal(0, noise, len(x)), 128, 25, seed).result
        return end.fun_stderr is not None and valley(end.x) < within

    assert at_least(2, map(gets_there, range(3)))


def test_spare_workers_find_a_narrow_basin():
    def fun(points):
        return np.minimum(sphere(points) / 50, np.square(points + 3).sum(axis=1) * 20 - 1)

    ends = (by_rounds(fun, 256, 20, seed, BOX[:2]).result.fun for seed in range(3))
    assert at_least(2, (end == pytest.approx(-1) for end in ends))


def test_spare_workers_sweep_independent_parameters():
    def fun(points):  # each dip is as likely as any other to be the deepest
        return (np.sin(7 * points) * (2 + np.sin(2.3 * points + 1))).sum(axis=-1)

    least = 4 * fun(np.linspace(-5, 5, 1_000_001)[:, None]).min()
    ends = (by_rounds(fun, 192, 16, seed, BOX[:4]).result.fun for seed in range(3))
    assert at_least(2, (end == pytest.approx(least, abs=1e-3) for end in ends))


def test_a_sweep_soon_ends_among_coupled_parameters():
    optimizer = by_rounds(lambda x: rastrigin(x @ TURN), 256, 6, 0)
    assert len(search_of(optimizer).clouds.clouds) > 1  # scouts have taken its turns


def test_the_best_position_on_each_line():
    lines, base = Lines(), np.zeros(3)
    for x, rise in [([1, 0, 0], -2), ([2, 0, 0], -1), ([0, 1, 0], 3), ([0, 0, -4], -0.5)]:
        lines.add(np.array(x, float), base, rise)
    x = lines.lowest(base)
    assert (x.tolist(), lines.rise(x, base)) == ([1, 0, -4], -2.5)


def test_one_large_batch_takes_nothing_from_the_single_points_after_it():
    def gets_there(seed):
        optimizer = by_rounds(sphere, 60, 1, seed)
        for _ in range(10):
            optimizer.tell(x := optimizer.ask(1), sphere(x))
        return optimizer.result.fun < 1e-3

    assert at_least(2, map(gets_there, range(3)))


def test_clouds_resume_exactly_and_go_on_after_an_upgrade():
    unbroken = Optimizer(BOX[:3], seed=0)
    for _ in range(8):
        resumed, points = pickle.loads(pickle.dumps(unbroken)), unbroken.ask(100)
        assert resumed.ask(100).tolist() == points.tolist()
        unbroken.tell(points, rastrigin(points))
    later = upgraded(by_rounds(valley, 64, 3, 0))
    for _ in range(16):
        later.tell(points := later.ask(64), valley(points))
    assert later.result.fun < 1e-4


def test_a_replica_goes_by_rounds_too():
    replica, number = Replica([None] * 6, seed=0), 0
    for _ in range(18):
        proposed = [replica.propose(number + i, lambda x: True, in_flight=i) for i in range(64)]
        for x, ticket in proposed:
            replica.learn(x, valley(10 * x - 5), ticket=ticket)
        number += 64
    assert valley(10 * replica.best() - 5) < 1e-4


@pytest.mark.parametrize("has_residuals", [False, True])
@pytest.mark.parametrize("size", [25, 101, 202])
def test_over_100_parameters_in_large_batches(size, has_residuals):
    optimizer = Optimizer([(-5, 5)] * 101, budget=16 * 101, target=1e-6, seed=0)
    centre = np.random.default_rng(100).uniform(-3, 3, 101)
    while not optimizer.done:
        residuals = (points := optimizer.ask(size)) - centre
        told = {"residuals": residuals} if has_residuals else {"values": (residuals**2).sum(axis=1)}
        optimizer.tell(points, **told)
    assert optimizer.result.fun <= 1e-6


def test_a_huge_first_batch_does_not_cut_the_design_short():
    assert by_rounds(sphere, 700, 4, 0, [(-5, 5)] * 101).result.fun < 1e-6


def test_gains_within_a_batch_are_not_taken_for_luck():
    for seed in range(3):
        rng, box = np.random.default_rng(seed), [(-5, 5)] * 16

        def fun(points, rng=rng):
            return (np.exp(points - 1) - points).sum(axis=1) + rng.normal(0, 1e-4, len(points))

        assert kind_of_run(by_rounds(fun, 48, 6, seed, box, noisy=True)) == "local"


@pytest.mark.parametrize("seed", range(3))
def test_ranks_alone_do_not_evaluate_a_corner_twice(seed):
    seen = []

    def fun(x):
        seen.append(tuple(x))
        return np.square(x + 0.1).sum()

    result = minimize(fun, [(0, 1)] * 2, budget=50, strategy=Adaptive(model=False), seed=seed)
    assert (result.x.tolist(), len(set(seen))) == ([0, 0], 50)
