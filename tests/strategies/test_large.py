"""The model goes on making steps above 100 coordinates."""

import pickle

import numpy as np
import pytest
from helpers import each_ask

from sspcx import Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error")
DIM = 101
BOX, CENTRE = [(-5, 5)] * DIM, np.random.default_rng(0).uniform(-3, 3, DIM)


def chain(x):
    return np.linspace(1, 10, DIM) @ (x - CENTRE) ** 2 + sum(np.diff(x - CENTRE) ** 2)


@pytest.mark.parametrize(
    ("fun", "share"),
    [
        (chain, 1e-4),
        (lambda x: np.abs(x - CENTRE) ** 2.5 @ np.logspace(0, 3, DIM), 0.02),
        (lambda x: sum(np.cumsum((x - CENTRE)[-6:]) ** 2), 1e-9),
        (lambda x: np.nan if x[7] > 1.9 or x[9] < -3.5 else chain(x), 0.05),
    ],
    ids=["coupled", "valley", "six matter", "failures"],
)
def test_values(fun, share):
    assert minimize(fun, BOX, budget=6 * DIM, seed=0).fun < share * fun(np.zeros(DIM))


def test_five_hundred_coordinates():
    weights = np.logspace(0, 3, 500)
    options = {"budget": 1100, "target": 1e-9, "seed": 0}
    assert minimize(lambda x: weights @ (x - 1) ** 2, [(-5, 5)] * 500, **options).fun <= 1e-9


def test_residuals():
    def broyden(x):
        around = np.pad(x, 1)
        return Evaluation(residuals=(3 - 2 * x) * x - around[:-2] - 2 * around[2:] + 1)

    assert minimize(broyden, x0=-np.ones(DIM), budget=3 * DIM, target=1e-9, seed=0).fun <= 1e-9


@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (lambda x: Evaluation(x @ CENTRE, [x @ x - DIM]), -np.linalg.norm(CENTRE) * DIM**0.5),
        (lambda x: Evaluation(residuals=x - CENTRE, equalities=[sum(x - CENTRE) - DIM]), DIM),
    ],
    ids=["ball", "plane"],
)
def test_constraints(fun, least):
    result = minimize(fun, BOX, budget=6 * DIM, target=least + 0.01, seed=0)
    assert result.message == "target reached"


def test_integers_categories_and_an_optimum_on_the_bounds():
    options = {"integrality": np.arange(DIM) < 10, "categorical": np.arange(DIM) == 10}
    best = np.append((3 * CENTRE[:10]).round().clip(-5, 5), (3 * CENTRE[10:]).clip(-5, 5))
    result = minimize(
        lambda x: sum(np.delete(x - best, 10) ** 2), BOX, budget=700, target=0.9, seed=0, **options
    )
    assert result.fun < 1


def test_a_level_function_does_no_harm():
    optimizer = Optimizer(BOX, seed=0)
    for x in each_ask(optimizer, 300):
        optimizer.tell(x, 1)
    assert len(np.unique(optimizer.ask(5), axis=0)) == 5


def test_many_in_flight_and_an_exact_resume():
    unbroken, resumed = (Optimizer(BOX, seed=0) for _ in range(2))
    for step in range(75):
        points = unbroken.ask(8)
        assert resumed.ask(8).tolist() == points.tolist()
        for optimizer in (unbroken, resumed):
            optimizer.tell(points, [*map(chain, points)])
        if step % 9 == 0:
            resumed = pickle.loads(pickle.dumps(resumed))
    assert resumed.result.fun < 0.02 * chain(np.zeros(DIM))
