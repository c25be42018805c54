"""The ways into the feasible region, each against a known answer."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from sspcx._domain.constraints import read_constraints
from sspcx._domain.feasible.bisection import deeper, tangent_plane, walk
from sspcx._domain.feasible.polytope import Planes, shortest_step
from sspcx._domain.feasible.projection import nearest_setting
from sspcx._domain.feasible.region import FeasibleRegion
from sspcx._domain.grid import Levels
from sspcx._domain.space import Space
from sspcx._probes.chart import Chart

INF = np.inf


def space_within(constraint, bounds, **more):
    space = Space(bounds, **more)
    listed = read_constraints([constraint], space.full_dim)
    return space.keeping_to(FeasibleRegion(listed, space, np.array([1e-4])))


def planes(values, slopes, n_equalities=0):
    slopes = np.array(slopes, dtype=float)
    return Planes(np.array(values, dtype=float), slopes, np.arange(len(slopes)) < n_equalities)


@pytest.mark.parametrize("n_equalities", [0, 1, 3])
def test_the_shortest_step_is_that_of_scipy(rng, n_equalities):
    slopes = rng.standard_normal((8, 6))
    values = -slopes @ rng.standard_normal(6) - rng.random(8) * (np.arange(8) >= n_equalities)
    lower = np.where(np.arange(8) < n_equalities, -values, -INF)
    rows = [LinearConstraint(*row) for row in zip(slopes, lower, -values, strict=True)]
    expected = minimize(lambda s: s @ s, np.zeros(6), constraints=rows, tol=1e-12).x
    step = shortest_step(planes(values, slopes, n_equalities), np.full(6, -INF), np.full(6, INF))
    assert step == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("dim", [3, 2000])
def test_onto_a_simplex(rng, dim):
    """The nearest point is max(x − τ, 0), with the τ at which that sums to 1."""
    x = rng.random(dim) + 0.4
    falling = np.sort(x)[::-1]
    tau = ((falling.cumsum() - 1) / np.arange(1, dim + 1)).max()
    step = shortest_step(planes([x.sum() - 1], np.ones((1, dim)), 1), -x, np.full(dim, INF))
    assert x + step == pytest.approx(np.maximum(x - tau, 0), abs=1e-12)


def test_a_coordinate_that_is_held_on_a_bound_may_have_to_leave_it(rng):
    for _ in range(200):
        slopes, inside = rng.standard_normal((5, 4)), rng.uniform(-1, 1, 4)
        rows = planes(-slopes @ inside - 0.01, slopes)
        step = shortest_step(rows, -np.ones(4), np.ones(4))
        assert (rows.values + slopes @ step < 1e-9).all() and (np.abs(step) <= 1).all()


def test_redundant_and_contradicting_rows():
    room = np.full(2, -9.0), np.full(2, 9.0)
    assert shortest_step(planes([2, 4], [[1, 1], [2, 2]], 2), *room) == pytest.approx([-1, -1])
    assert shortest_step(planes([1, 1], [[1, 0], [-1, 0]]), *room) is None
    assert shortest_step(planes([30], [[1, 1]]), *room) is None


def test_a_setting_meets_an_equality_that_no_rounding_does():
    space, x = Space([(0, 9)] * 3, integrality=True), np.zeros(3)
    assert list(nearest_setting(planes([-29], [[6, 10, 13]], 1), space, x)) == [1, 1, 1]
    assert nearest_setting(planes([-7], [[6, 10, 13]], 1), space, x) is None


def test_a_setting_of_uneven_values_and_a_real():
    ticks = Levels(True, np.array([1.0, 2, 4, 8]))
    space = Space([(1, 8), (0, 0.5)], integrality=[ticks, None])
    found = nearest_setting(planes([2.7], [[1, -1]], 1), space, np.array([4.0, 0]))
    assert found is None  # 1.3 to 1.8 has no tick
    found = nearest_setting(planes([2.3], [[1, -1]], 1), space, np.array([4.0, 0]))
    assert found == pytest.approx([2, 0.3])


@pytest.mark.parametrize("least", [-INF, 1])
def test_onto_a_ball_and_a_sphere(rng, least):
    limit = NonlinearConstraint(lambda x: x @ x, least, 1, keep_feasible=True)
    space, x = space_within(limit, [(-5, 5)] * 4), rng.uniform(1, 3, 4)
    assert space.moved_in(x) == pytest.approx(x / np.linalg.norm(x), abs=1e-5)
    assert space.freedom == (3 if least == 1 else 4)


def test_a_linear_inequality_holds_in_any_order_of_summing(rng):
    space = space_within(LinearConstraint(np.ones(5), ub=1, keep_feasible=True), [(0, 1)] * 5)
    for x in map(space.moved_in, rng.uniform(0.2, 1, (30, 5))):
        assert 1 - 1e-11 < max(map(sum, itertools.permutations(x.tolist()))) <= 1


def test_the_tangent_plane_of_a_flag():
    weights, space = np.array([1.0, -2, 3]), Space([(-5, 5)] * 3)
    x, normal = tangent_plane(lambda x: weights @ x <= 1, space, np.zeros(3), np.ones(3))
    assert x == pytest.approx([0.5] * 3)
    assert normal / normal[0] == pytest.approx(weights, rel=1e-4)


def is_in_order(x):
    return bool((np.diff(x) >= 0).all())


def test_a_walk_leaves_the_tip_of_a_cone():
    points = walk(is_in_order, Space([(0, 1)] * 6), np.full(6, 0.5))
    assert all(map(is_in_order, points))
    assert np.diff(points.mean(axis=0)).min() > 0.03  # 1/7 in the limit


def test_a_deeper_point_is_near_and_off_the_boundary():
    space, tip = Space([(0, 1)] * 4), np.full(4, 0.5)
    inner = deeper(is_in_order, space, tip, tip + np.eye(4)[0] / 100, np.linspace(0.2, 0.8, 4))
    assert np.diff(inner).min() > 1e-3 and np.abs(inner - tip).max() < 0.05


def test_in_a_chart_the_active_constraints_are_bounds(rng):
    rows = np.array([[1.0, 1, 1, 1], [1, -2, 0, 0], [0, 0, 1, 0]])
    limits = LinearConstraint(rows, [1, -INF, -INF], [1, 0, 0.9], keep_feasible=True)
    space, x = space_within(limits, [(0, 1)] * 4), np.array([0.4, 0.2, 0.4, 0])
    chart = Chart(space, x, space.scale)
    assert len(chart.basic) == 2 and 3 not in chart.basic  # which is on its bound
    assert (chart.box[0] == chart.box[1]).sum() == 1
    for own in (x + rng.normal(0, 0.01, (20, 4))).clip(*chart.box):
        point = x + chart.moves(own - x)
        assert point.sum() == pytest.approx(1) and rows[1] @ point < 1e-15 and point[3] >= 0
        assert chart.coordinates(point) == pytest.approx(own)
