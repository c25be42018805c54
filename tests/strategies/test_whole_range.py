"""The models that see further than a step: of the whole range, and of each axis."""

import numpy as np
import pytest
from helpers import BOX, drive, each_ask, rastrigin, search_of, sphere

from sspcx import Adaptive, Optimizer, minimize
from sspcx._domain.outcome import Outcome
from sspcx._engine.population import Member
from sspcx._strategies.adaptive.global_surrogate import GlobalSurrogate
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel
from sspcx._surrogates.lines import Lines

pytestmark = pytest.mark.filterwarnings("error")


def search_in(dim, **options):
    return search_of(Optimizer([(0, 1)] * dim, seed=0, **options))


def member(x, value):
    return Member(0.0, value, 0, np.array(x, dtype=float))


def overview_of(fun, points, space):
    overview = GlobalSurrogate(space, noisy=False)
    for x in points:
        overview.learn(member(x, fun(x)), Outcome(x, fun(x), 0.0), is_acquired=True)
    return overview


def test_the_slopes_of_the_misfit_are_its_differences():
    space, rng = search_in(3, categorical=[False, False, True]).space, np.random.default_rng(0)
    points = space.snap(rng.random((20, 3)))
    targets = np.sin(3 * points).sum(axis=1, keepdims=True)

    def process(logarithms):
        kernel = Kernel(space.scale, space.choices, np.exp(logarithms[:3]))
        return GaussianProcess(kernel, points, targets, np.exp(logarithms[3]))

    at = np.log([0.5, 2, 1, 0.05])
    slopes = [
        (process(at + h).negative_log_likelihood() - process(at - h).negative_log_likelihood())
        / 2e-5
        for h in 1e-5 * np.eye(4)
    ]
    assert process(at).likelihood_derivatives()[0] == pytest.approx(slopes, abs=1e-4)


def test_it_learns_which_coordinate_matters():
    points = np.random.default_rng(0).random((40, 4))
    overview = overview_of(lambda x: np.sin(7 * x[2]), points, search_in(4).space)
    relevances = np.exp(overview._logarithms[:4])
    assert relevances[2] > 3 * np.delete(relevances, 2).max()


def test_a_pick_is_where_the_results_point_to():
    rng = np.random.default_rng(0)
    overview = overview_of(
        lambda x: np.square(x - 0.7).sum(), rng.random((40, 2)), search_in(2).space
    )
    assert next(overview.picks(lambda x: True, rng)) == pytest.approx([0.7, 0.7], abs=0.1)


@pytest.mark.parametrize(
    ("options", "told", "expected"),
    [
        ({"bounds": BOX}, {}, True),
        ({"bounds": BOX}, {"inequalities": [-1]}, False),
        ({"x0": [3.0] * 4}, {}, False),
        ({"bounds": BOX, "integrality": True}, {"inequalities": [-1]}, True),
    ],
)
def test_where_there_are_picks(options, told, expected):
    optimizer = Optimizer(**options, seed=0)
    for x in each_ask(optimizer, 3):
        optimizer.tell(x, sphere(x), **told)
    assert (search_of(optimizer).models._global is not None) == expected


def test_a_converged_run_does_not_crowd_out_the_rest():
    rng, overview = np.random.default_rng(0), GlobalSurrogate(search_in(2).space, noisy=False)
    for x in [*rng.random((10, 2)), *rng.normal(0.5, 1e-5, (300, 2))]:
        overview.learn(member(x, x.sum()), Outcome(x, x.sum(), 0.0), is_acquired=False)
    assert len(overview._archive) <= 11


def test_a_better_valley_in_a_corner_is_found_early():
    def two_valleys(x):
        return min(np.square(x - 0.5).sum(), 1.5 * np.square(x - 0.97).sum() - 0.3)

    found = [minimize(two_valleys, [(0, 1)] * 2, budget=20, seed=s).fun < -0.15 for s in range(40)]
    assert sum(found) >= 14  # 27 are usual, and 4 with steps alone


def test_a_line_outlasts_a_move_on_another_axis():
    def fun(x):
        return (x[0] - 0.3) ** 2 + 5 * x[1]

    best = member([0.4, 0.9], fun([0.4, 0.9]))
    lines = Lines()
    for x in ([0.1, 0.9], [0.4, 0.2], [0.8, 0.2]):
        lines.add(np.array(x), best.x, fun(x) - best.value)
        best = min(best, member(x, fun(x)))
    assert next(lines.moves(0, best.x[0], 1, np.array([0, 1]), lambda: 0.5)) == pytest.approx(-0.1)


def test_rugged_parameters_that_act_independently_are_solved_one_by_one():
    options = {"budget": 2000, "target": 1e-6}
    ends = [minimize(rastrigin, [(-5, 5)] * 5, seed=s, **options).fun for s in range(5)]
    assert np.median(ends) <= 1e-6


@pytest.mark.parametrize("model", [True, False])
def test_a_run_on_a_sharp_ridge_is_not_ended_while_it_gains(model):
    matrix = np.random.default_rng(0).normal(size=(4, 4)) + 3 * np.eye(4)
    ends = []
    for seed in range(3):
        optimizer = Optimizer([(-100, 100)] * 4, strategy=Adaptive(model=model), seed=seed)
        while search_of(optimizer).run == 0:
            drive(optimizer, lambda x: np.abs((x - 40) @ matrix).max(axis=1), steps=1)
        ends.append(optimizer.result.fun)
    assert np.median(ends) < 1e-9
