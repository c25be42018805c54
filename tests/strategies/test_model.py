"""The model saves evaluations, and never costs a run."""

import numpy as np
import pytest
from helpers import BOX, at_least, drive, rastrigin, search_of, sphere
from scipy.optimize import rosen

from sspcx import Adaptive, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def ellipsoid(x):
    return (((x - 1) @ ROTATION) ** 2) @ np.logspace(0, 4, 6)


@pytest.mark.parametrize("fun", [sphere, ellipsoid, rosen])
@pytest.mark.parametrize("space", [{"bounds": [(-5, 5)] * 6}, {"x0": np.full(6, 3.0)}], ids=str)
def test_it_halves_the_evaluations(fun, space):
    def halves(seed):
        options = {**space, "budget": 4000, "target": 1e-8, "seed": seed}
        twice = 2 * minimize(fun, **options).nfev
        options |= {"strategy": Adaptive(model=False), "callback": lambda now: now.nfev > twice}
        return minimize(fun, **options).nfev > twice

    assert at_least(2, map(halves, range(3)))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, f: np.where(x[:, 0] > 1.2, np.nan, f),
        lambda x, f: np.where(x[:, 0] > 1.2, 1e300, f),
        lambda x, f: np.where(x[:, 1] < 0.5, np.finfo(float).max, f),
        lambda x, f: np.where(np.sin(1e6 * x[:, 0]) > 0.5, np.inf, f),
        lambda x, f: np.floor(1e5 * f) / 1e5,
        lambda x, f: np.minimum(f, 3),
        lambda x, f: np.abs(x - 1.1).max(axis=1),
        lambda x, f: np.expm1(np.minimum(5 * f, 700)),
        lambda x, f: f * 1e-300,
        lambda x, f: f**0.1,
    ],
)
def test_awkward_values_make_it_stand_back(spoil):
    optimizer = Optimizer(BOX, budget=900, seed=0)
    drive(optimizer, lambda x: spoil(x, sphere(x)))
    assert sphere(optimizer.result.x) < 1e-4


def test_repeated_points_and_the_lowest_values_do_no_harm():
    optimizer = Optimizer(BOX, seed=0)
    optimizer.tell(np.ones((50, 4)), np.arange(50) + 5)
    drive(optimizer, steps=250)
    assert optimizer.result.fun < 1e-6
    for value in (-1e308, -np.inf):
        optimizer.tell(optimizer.ask(1), value)
        assert np.isfinite(drive(optimizer, steps=100)).all()
        assert optimizer.result.fun == value


@pytest.mark.parametrize("fun", [sphere, lambda x: x.sum(axis=1)], ids=["inside", "corner"])
def test_points_in_flight_all_differ(fun):
    optimizer = Optimizer(BOX, seed=0)
    for _ in range(12):
        points = np.vstack([optimizer.ask(20), *(optimizer.ask(1) for _ in range(20))])
        assert len(np.unique(points, axis=0)) == 40
        optimizer.tell(points, fun(points))


def test_asking_teaches_it_nothing():
    optimizer = Optimizer(BOX, seed=0)
    drive(optimizer, rastrigin, steps=15)

    def learnt():
        state = optimizer.__getstate__()["state"]
        of_asking = ("generator", "uniforms", "normals", "made", "pending", "outstanding")
        results = {key: part for key, part in state["results"].items() if key not in of_asking}
        return results, state["working"]["fields"]["search"]

    before = learnt()
    optimizer.ask(30)
    assert learnt() == before


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_its_effort_fades_even_if_points_come_back_rounded(dtype):
    optimizer = Optimizer([(-5, 5)] * 2, seed=0)
    while optimizer.result.nfev < 3000:
        points = optimizer.ask().astype(dtype)
        optimizer.tell(points, rastrigin(points.astype(float)))
    assert 50 < search_of(optimizer).allowance.chosen < 1500 + 0.02 * 3000 + 2
