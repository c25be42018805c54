"""The least-change model against its formula, and its restriction to a subspace."""

import numpy as np
import pytest
from kernels import (
    INF,
    close,
    differences,
    gram,
    results_of,
    second_differences,
)

from sspcx._surrogates.least_change import LeastChangeModel, Prior, around
from sspcx._surrogates.subspace import SubspaceFit

DIM, UNIT = 4, 1.5


def kernel(u, v):
    return 10 * u @ v + (u @ v) ** 2 + 2 * u**2 @ v**2


def random_prior(rng, columns):
    root = rng.normal(size=(DIM, DIM))
    return Prior(rng.normal(size=columns), *rng.normal(size=(2, DIM, columns)), root + root.T)


@pytest.fixture
def model_and_mean(rng):
    origin, prior = rng.normal(size=DIM), random_prior(rng, 2)
    points, targets = origin + rng.normal(size=(7, DIM)), rng.normal(size=(7, 2))

    def before(x):
        s = x - origin
        bends = s**2 @ prior.diagonals + [s @ prior.coupling @ s, 0]
        return prior.constants + s @ prior.gradients + bends / 2

    u = (points - origin) / UNIT
    matrix = gram(kernel, u, u) + np.diag(0.003 * np.linalg.norm(u, axis=1) ** 6)
    weights = np.linalg.solve(matrix, targets - [*map(before, points)])
    model = LeastChangeModel(origin, prior, UNIT, points, targets, n_base=4).factorised()
    return model, lambda x: before(x) + gram(kernel, [(x - origin) / UNIT], u)[0] @ weights


def test_slopes_and_curvatures(model_and_mean, rng):
    (model, mean), x, basis = model_and_mean, rng.normal(size=DIM), rng.normal(size=(2, DIM))
    slopes, hessians = differences(mean, x), second_differences(mean, x, 0.1).T
    assert model.slopes(x) == close(slopes, 1e-6)
    assert model.hessian_times(x) == close(hessians[0] @ x, 1e-6)
    within = model.within(basis, [1, 0], slopes)
    assert within.at(x[:2]) == close((mean(x + x[:2] @ basis) - mean(x))[::-1], 1e-6)


def test_a_shift_keeps_the_model_as_the_prior(model_and_mean, rng):
    (model, mean), centre, step = model_and_mean, rng.normal(size=DIM), rng.normal(size=DIM)
    shifted = model.shifted(centre, mean(centre), 0.1)
    assert shifted.prior.at(step[None])[0, 0] == close(mean(centre + step)[0], 1e-6)
    along = np.diag(step)  # of the other columns, only the diagonal is kept
    assert shifted.prior.at(along) == close([mean(centre + each) for each in along], 1e-6)
    distances = np.sort(np.linalg.norm([*model.points, model.origin] - centre, axis=1))
    assert (shifted.unit, shifted.n_base) == (pytest.approx(distances[DIM]), 8)


def test_a_shift_is_due_after_some_results_or_far_from_the_base(model_and_mean):
    model, _ = model_and_mean
    assert model.needs_shift(model.origin, 0)
    model.n_base, centre = 6, model.origin + np.eye(DIM)[0]
    assert [model.needs_shift(centre, radius) for radius in (1.9, 2.1)] == [False, True]


def test_twins_and_far_points_are_left_out(model_and_mean):
    model, _ = model_and_mean
    for distance in (1e-7, 1e5):
        model.add(model.origin + distance, np.zeros(2))
    assert len(model.points) == 7
    points = np.outer([0, 1e-4, *[50, 60, 70, 100], 9e4, 2e5], np.eye(DIM)[0])
    kept = around(np.zeros(DIM), model.prior, 1, points, np.zeros((8, 2))).points
    assert kept[:, 0] == close([50, 60, 70, 100, 9e4])


def subspace(prior, told=(), residuals=None, lower=-INF):
    """Return the fit at x = (1, 1, 1, 1, 9), whose last coordinate does not matter."""
    x, factors = np.array([1.0, 1, 1, 1, 9]), np.array([2.0, 0.5, 3, 1, 0])
    empty = np.empty((0, DIM)), np.empty((0, len(prior.constants)))
    model = LeastChangeModel(factors[:DIM], prior, 1, *empty, 0).factorised()
    results = results_of([x + 1, x], 0, [[0, each] for each in told], 0, [residuals] * 2)
    fit = SubspaceFit(model, factors, results, 1, (np.zeros(5) + lower, np.full(5, INF)))
    return (
        fit,
        lambda step: prior.at(((fit.point(step) - x) * factors)[None, :DIM])[0] - prior.constants,
    )


def test_a_subspace_has_the_value_and_constraints_of_the_model(rng):
    fit, change = subspace(random_prior(rng, 3), told=[-1, 2, 5])
    step = rng.normal(size=DIM)
    assert (fit.point(step)[4], fit.step_to(fit.point(step))) == (9, close(step))
    assert fit.offsets == close([fit.step_to(fit.x + 1), np.zeros(DIM)])
    assert fit.change(step) == fit.value.at(step)[0] == close(change(step)[0])
    assert fit.quadratic.at(step) == close(change(step)[0])
    models = fit.constraints(np.array([1, 2, 0]), np.array([[0, 0, 0], [2.0, 5, -1]]))
    assert models.at(step) == close([2 + change(step)[2], 5, change(step)[1] - 1])


def test_with_residuals_it_holds_the_gauss_newton_step(rng):
    prior, residuals = random_prior(rng, 7), rng.normal(size=6)
    prior.diagonals[:] = 0
    fit, change = subspace(prior, residuals=residuals)
    step = -np.linalg.solve(fit.quadratic.hessian, fit.quadratic.gradient)
    least = np.linalg.lstsq(prior.gradients[:, 1:].T, residuals, None)[1][0]
    assert np.square(residuals + change(step)[1:]).sum() == close(least)
    assert fit.change(step) == close(least - residuals @ residuals)


@pytest.mark.parametrize(("normal", "moves"), [([0, 0, 1, 0], False), ([1, 0, 0, 0.5], True)])
def test_a_coordinate_that_is_pressed_against_a_bound_stays(normal, moves):
    """Along the second constraint, the way down leads off the bound."""
    gradients = np.array([[1.0, 1, 1, 4], normal]).T
    prior = Prior(np.zeros(2), gradients, np.ones((DIM, 2)), np.zeros((DIM, DIM)))
    fit, _ = subspace(prior, told=[0], lower=[1, -INF, -INF, -INF, -INF])
    assert any(fit.point(step)[0] != 1 for step in np.eye(len(fit.offsets[0]))) == moves
