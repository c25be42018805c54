"""The merit function, with weights and penalties that are worked out by hand."""

import numpy as np
import pytest
from kernels import (
    INF,
    close,
    merit_of,
    results_of,
)

from sspcx._trust_region.merit import Merit


def test_weights_and_the_penalty_come_from_the_spreads_and_then_stay():
    merit, steps, points = Merit(), np.array([0.0, 1, 3, 7, 15]), np.eye(5)
    assert (merit.is_active, merit.effective_penalty) == (False, 0)
    for factor in (1, 100):
        columns = [factor * steps, 10 * factor * steps - 20, [0, 1, 0, 1, 1], [-2] * 5]
        merit.calibrate(results_of(points, 3 * factor * steps, columns), np.ones(5))
        assert (merit.weights, merit.penalty) == (close([1 / 4, 1 / 40, 0, 0]), 12)


def test_a_constraint_that_has_gone_flat_is_weighed_anew_and_so_is_the_penalty():
    merit, steps = merit_of([1e-3, 1e-3], penalty=99), np.arange(16.0)
    merit.calibrate(
        results_of(steps[:, None], steps, [1e-6 * steps, 1e-4 * steps]), np.full(1, 5.0)
    )
    assert (merit.weights, merit.penalty) == (pytest.approx([1 / 5e-6, 1e-3]), 4)


def test_a_constraint_that_steps_run_along_keeps_its_weight(rng):
    points = rng.random((24, 3))
    points[8:, 2] = 0.7 - points[8:, :2].sum(axis=1)
    column = (np.pi * points).sum(axis=1) - np.pi * 0.7
    assert 0 < np.ptp(column[-8:]) < 1e-14
    merit = merit_of([2], penalty=99)
    merit.calibrate(results_of(points, points[:, 0], [column]), np.ones(3))
    assert (merit.weights.tolist(), merit.penalty) == ([2], 99)


def test_the_excess_is_the_norm_of_the_weighted_violations():
    columns = [[-1.5 - 1e-4, 0, 0, 9, 0], [8, -1, -1, 9, 1], [0, 0, 1, 0, 0]]
    results = results_of(np.eye(5), 0, columns, [1, 0, 1, INF, 0])
    assert merit_of([2, 0.5, 0], n_equalities=1).excesses(results) == close([5, 0, INF, INF, 0])


@pytest.mark.parametrize(("penalty", "best"), [(0.5, 0), (2, 1), (4, 3), (0, 3)])
def test_the_best_result_depends_on_the_penalty(penalty, best):
    excesses = [4, 1, 0, 0]
    results = results_of(np.eye(4), [0, 3, 6, 6], [excesses], excesses)
    assert merit_of([1], penalty).best(results) == best


def test_the_penalty_follows_a_step_and_fades():
    merit = merit_of([1], penalty=10)
    for asked, expected in [(5, 8), (20, 16), (INF, 16)]:
        merit.follow(asked)
        assert merit.penalty == close(expected)
