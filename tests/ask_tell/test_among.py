"""`ask(among=)` chooses from the points that can be made."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from helpers import both_strategies, sphere, two_bowls
from scipy.optimize import LinearConstraint

from sspcx import Choice, Optimizer, Real

pytestmark = pytest.mark.filterwarnings("error")
SPACE = {"rate": Real(1e-3, 1, log=True), "kind": Choice(["a", "b"])}


@pytest.fixture
def stock(rng):
    return pd.DataFrame({"lot": range(30), "rate": rng.uniform(1e-3, 1, 30), "kind": [*"ab"] * 15})


@both_strategies
def test_each_row_comes_once_and_as_it_is(stock, strategy):
    optimizer, asked = Optimizer(SPACE, strategy=strategy, seed=0), []
    stock = pd.concat([stock, stock[:3]])
    optimizer.tell(stock[:4].assign(value=[1, 2, None, None], failed=[0, 0, 1, 0]))
    for _ in range(6):
        asked += optimizer.ask(4, among=stock)
        optimizer.tell(asked[-4:-1], [each["rate"] for each in asked[-4:-1]])
    with pytest.warns(UserWarning, match=r"among= has 2 point\(s\) left"):
        asked += optimizer.ask(4, among=stock)
    assert sorted(each["rate"] for each in asked) == sorted(stock.rate[4:30])
    state = optimizer.__getstate__()
    with pytest.raises(ValueError, match=r"among= has no point\(s\) left: of its 33 rows"):
        optimizer.ask(1, among=stock)
    assert optimizer.__getstate__() == state


def test_rows_that_were_told_long_ago_or_rounded_are_known(rng):
    points = rng.random((3000, 2))
    for told in (points[5:], points[5:].astype(np.float32), points[5:].round(5)):
        optimizer = Optimizer([(0, 1)] * 2, seed=0)
        optimizer.tell(told, sphere(told))
        assert sorted(optimizer.ask(5, among=points).tolist()) == sorted(points[:5].tolist())


def test_under_noise_a_told_row_may_come_again(rng):
    optimizer, points = Optimizer([(0, 1)] * 2, noisy=True, seed=0), rng.random((6, 2))
    for _ in range(5):
        batch = optimizer.ask(3, among=points)
        optimizer.tell(batch, sphere(batch) + rng.normal(0, 0.1, 3))
        assert len(np.unique(batch, axis=0)) == 3
    assert optimizer.result.x.tolist() in points.tolist()


def test_rows_outside_the_space_are_never_asked(caplog):
    at_most = LinearConstraint([1, 1], ub=5, keep_feasible=True)
    optimizer = Optimizer([Real(0, 4, step=1), (0, 4)], constraints=at_most)
    assert optimizer.ask(1, among=[[9, 0], [1.5, 0], [4, 4], [1, 2]]).tolist() == [[1, 2]]
    assert "2 lie outside the bounds or between steps" in caplog.text


@pytest.mark.parametrize(
    ("among", "message"),
    [
        ([[1, 2, 3]], "among has shape"),
        ([[0, np.nan]], r"among\[0\]=.* not finite"),
        ([], "no point"),
    ],
)
def test_bad_candidates(among, message):
    with pytest.raises(ValueError, match=message):
        Optimizer([(0, 1)] * 2).ask(1, among=among)


def test_it_finds_the_best_few_of_many(rng):
    points, optimizer = rng.uniform(-5, 5, (20_000, 4)), Optimizer([(-5, 5)] * 4, seed=0)
    for _ in range(10):
        optimizer.tell(batch := optimizer.ask(4, among=points), sphere(batch))
    assert np.count_nonzero(sphere(points) < optimizer.result.fun) < 30  # by chance, 500


def test_it_finds_a_front(rng):
    points, optimizer = (
        rng.uniform(-5, 5, (2000, 3)),
        Optimizer([(-5, 5)] * 3, objectives=2, seed=0),
    )
    for _ in range(10):
        optimizer.tell(batch := optimizer.ask(4, among=points), [*map(two_bowls, batch)])
    sums = np.sum([*map(two_bowls, points)], axis=1)
    assert np.count_nonzero(sums < np.median(optimizer.result.front.fun.sum(axis=1))) < 60


def test_a_mixture_of_three_of_eight(rng):
    shares = [each for each in product(range(11), repeat=3) if sum(each) == 10]
    blends = (
        np.array([np.bincount(c, s, 8) for c in combinations(range(8), 3) for s in shares]) / 10
    )
    best, optimizer = np.array([0, 0.27, 0, 0, 0.42, 0, 0.31, 0]), Optimizer([(0, 1)] * 8, seed=0)
    for _ in range(15):
        batch = optimizer.ask(4, among=blends)
        optimizer.tell(batch, 100 * np.square(batch - best).sum(axis=1))
    assert optimizer.result.fun < 2.5  # random blends reach about 8
