"""The convergence check by itself, at points that are known to be minima or not."""

import numpy as np
import pytest
from probing import differences_at, drive

from sspcx._domain.space import Space
from sspcx._probes.chart import Chart
from sspcx._strategies.adaptive.examination import Examination, Verdict

pytestmark = pytest.mark.filterwarnings("error")
TURN = np.linalg.qr(np.random.Generator(np.random.PCG64(1)).normal(size=(4, 4)))[0]
HEAT = np.linspace(300, 330, 12)


def examined(fun, x, box=(-np.inf, np.inf), residuals=False, between_axes=True, guess=None):
    """Return the verdict, the best point, and the number of probes."""
    differences = differences_at(fun, x, box=box, has_residuals=residuals)
    examination = Examination(differences, guess, 0.0, [], True, between_axes, goes_on=False)
    space = Space([box] * len(differences.x), x0=differences.x)
    chart = Chart(space, differences.x, differences.scale)
    verdict, points = drive(examination.measure(chart), fun, residuals)
    return verdict, differences.lowest[0].x, len(points)


def variation(x):
    return 100 * np.abs(np.diff(x)).sum() + np.square(x - 3).sum()


def turned(fun):
    return lambda x: 1 + fun(TURN @ (x - 1))


RIDGES = {
    "ridge of kinks": turned(lambda z: z[0] ** 2 + 1e3 * np.abs(z[1:]).sum()),
    "sharp ridge": turned(lambda z: z[0] ** 2 + 1e3 * np.linalg.norm(z[1:])),
    "kinks": turned(lambda z: np.abs(z) @ [1, 10, 100, 1e3]),
    "minimax": turned(lambda z: np.abs(z * [1, 10, 100, 1e3]).max()),
    "stiff bowl": turned(lambda z: z[0] ** 2 + 1e14 * z[1:] @ z[1:]),
}


@pytest.mark.parametrize("name", RIDGES)
def test_it_follows_a_ridge_to_its_end_and_passes_there(name):
    verdict, x, _ = examined(RIDGES[name], 1 + TURN[0])
    assert (verdict, RIDGES[name](x)) == (Verdict.PASSED, pytest.approx(1, abs=1e-7))
    assert examined(RIDGES[name], np.ones(4))[0] is Verdict.PASSED


@pytest.mark.parametrize("name", RIDGES)
def test_the_axes_alone_cannot_tell(name):
    assert examined(RIDGES[name], 1 + TURN[0], between_axes=False)[0] is not Verdict.PASSED


def test_a_ridge_that_leads_out_of_a_corner():
    verdict, x, _ = examined(variation, np.zeros(5), box=(0, 2))
    assert (verdict, x) == (Verdict.PASSED, pytest.approx([2] * 5))


@pytest.mark.parametrize(
    ("fun", "box", "most"),
    [
        (lambda x: 5 + x @ x + x.sum() ** 2, (-9, 9), 4 * 30 + 2),
        (lambda x: 5 + np.abs(x) @ np.arange(1, 31), (-9, 9), 6 * 30 + 14),
        (lambda x: 5 + x.sum(), (0, 9), 6 * 30 + 3),
    ],
    ids=["smooth", "kinks along the axes", "corner"],
)
def test_where_the_axes_are_enough_it_takes_few_probes(fun, box, most):
    verdict, _, count = examined(fun, np.zeros(30), box, between_axes=False)
    assert (verdict, count <= most) == (Verdict.PASSED, True)


@pytest.mark.parametrize("pair", [(0, 1), (0, 4), (3, 7), (6, 7)])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_ridge_among_kinks_along_the_axes_is_seen(pair, sign):
    def fun(x):
        a, b = x[[*pair]] * [1, sign]
        return 5 + np.abs(np.delete(x, pair)).sum() + abs(a - b) - (a + b) / 100

    assert examined(fun, np.zeros(8), between_axes=False)[0] is Verdict.BLURRED


@pytest.mark.parametrize("flaw", ["noise", "rounding"])
def test_it_follows_a_bent_valley_whose_slope_the_noise_hides(flaw):
    def exact(x):
        return 1e4 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 0.3) ** 2

    rng = np.random.default_rng(0)
    spoilt = {"noise": lambda v: v + rng.normal(0, 1e-4), "rounding": lambda v: round(v, 4)}[flaw]
    verdict, x, _ = examined(lambda x: 1 + spoilt(exact(x)), [0, 0])
    assert verdict is Verdict.GAINED or (verdict is Verdict.PASSED and exact(x) < 2e-3)


def rates(noise):
    rng = np.random.default_rng(0)
    return lambda x: x[0] * np.exp((1 - x[1]) * 6e3 / HEAT) * rng.normal(1, noise, 12) - 1


@pytest.mark.parametrize(
    ("noise", "verdict"), [(0, Verdict.GAINED), (1e-5, Verdict.GAINED), (1e-2, Verdict.BLURRED)]
)
def test_residuals_in_a_bent_valley(noise, verdict):
    on_the_floor = [np.exp(0.2 * 6e3 / 315), 1.2]
    assert examined(rates(noise), on_the_floor, residuals=True)[0] is verdict


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_residuals_at_their_minimum(noise):
    fun = rates(noise)
    assert examined(lambda x: np.append(fun(x), 0.1), [1, 1], residuals=True)[0] is Verdict.PASSED


def test_a_fit_whose_parameter_has_ceased_to_matter_does_not_pass():
    def fun(x):
        return np.array([1 + np.exp(-(x[0] ** 2)), x[1], 1])

    assert examined(fun, [30, 0], residuals=True, guess=np.zeros(2))[0] is Verdict.BLURRED
    assert examined(fun, [30, 0], residuals=True, guess=np.array([30.0, 1]))[0] is Verdict.PASSED


def test_residuals_with_a_ridge_of_kinks_go_by_their_sum():
    def fun(x):
        return np.append(1 + 100 * np.abs(TURN[1:] @ x), TURN[0] @ x - 1)

    verdict, x, _ = examined(fun, np.zeros(4), residuals=True)
    assert (verdict, x) == (Verdict.GAINED, pytest.approx(TURN[0], abs=1e-3))
    assert examined(fun, TURN[0], residuals=True)[0] is Verdict.PASSED


def test_a_ridge_beside_failures_does_not_pass():
    def fun(x):
        return variation(x) if x[0] >= x[1] else np.nan

    verdict, x, _ = examined(fun, np.zeros(4))
    assert verdict is not Verdict.PASSED or fun(x) < 1e-6


def test_a_rounded_bowl_is_not_taken_for_a_smooth_one():
    def fun(x):
        return round(1 + 1e6 * (x[0] - x[1]) ** 2 + (x.sum() - 1) ** 2, 3)

    assert examined(fun, [0, 0], between_axes=False)[0] is Verdict.BLURRED


@pytest.mark.parametrize("seed", range(12))
def test_a_ridge_that_leads_in_from_a_bound(seed):
    turn = np.linalg.qr(np.random.Generator(np.random.PCG64(seed)).normal(size=(4, 4)))[0]
    along = turn[0] * np.sign(turn[0, 0])
    start = np.array([0, 3, 3, 3])

    def fun(x):
        return 1 + np.geomspace(1, 2000, 4) @ np.abs(turn @ (x - start - along))

    verdict, x, _ = examined(lambda x: round(fun(x), 6), start, box=(0, np.inf))
    assert verdict is not Verdict.PASSED or fun(x) < 1 + 1e-4
