"""`is_examined` and `success` are true where a search says so."""

import pickle

import numpy as np
import pytest

from benchmarks.suites import verdicts
from sspcx import Classic, Optimizer, Real, minimize

pytestmark = pytest.mark.filterwarnings("error")


def variation(x):
    return 100 * np.abs(np.diff(x)).sum() + np.square(x - 3).sum()


def until_examined(*arguments, **options):
    return minimize(*arguments, callback=lambda result: result.is_examined, seed=0, **options)


def test_a_sample_of_the_generated_problems():
    """It has each shape and flaw, for the core and for the plugin."""
    records = [verdicts.execute(verdicts.Run("sspcx", seed)) for seed in range(72)]
    assert [r for r in records if r["success"] and not r["excess"] <= 2] == []
    assert sum(r["success"] for r in records) >= 66


def test_a_look_between_the_axes_with_many_in_flight_and_an_exact_resume():
    unbroken, resumed = (Optimizer(x0=np.zeros(3), seed=0) for _ in range(2))
    while not unbroken.result.is_examined:
        points = unbroken.ask(6)
        assert resumed.ask(6).tolist() == points.tolist()
        for optimizer in (unbroken, resumed):
            optimizer.tell(points, [*map(variation, points)])
        if unbroken.result.nfev % 300 == 0:
            resumed = pickle.loads(pickle.dumps(resumed))
        assert unbroken.result.nfev < 20_000
    assert (resumed.result.is_examined, resumed.result.fun < 1e-6) == (True, True)


@pytest.mark.parametrize("step", [None, 0.01])
@pytest.mark.parametrize("options", [{"noisy": True}, {"strategy": Classic()}], ids=str)
def test_results_on_a_slope_examine_nothing(step, options):
    rng, space = np.random.default_rng(0), {name: Real(0, 1, step=step) for name in "abcd"}
    optimizer = Optimizer(space, **options)
    for x in rng.uniform(0.5, 0.55, (60, 4)).round(2).repeat(2, axis=0):
        optimizer.tell(dict(zip(space, x, strict=True)), x.sum() + rng.normal(0, 0.001))
        assert not optimizer.result.is_examined


@pytest.mark.parametrize("step", [None, 0.01])
@pytest.mark.parametrize("middle", [0.83, 1.2], ids=["inside", "on the bounds"])
def test_a_noisy_bowl_is_examined_at_its_bottom(step, middle):
    def bowl(params):
        return 100 * sum((each - middle) ** 2 for each in params.values())

    rng, space = np.random.default_rng(0), {name: Real(0, 1, step=step) for name in "abc"}
    result = until_examined(lambda p: bowl(p) + rng.normal(0, 0.1), space, noisy=True, budget=600)
    least = bowl(dict.fromkeys(space, min(middle, 1)))
    assert (result.is_examined, bowl(result.params) - least < 1) == (True, True)


@pytest.mark.parametrize("integrality", [False, True])
def test_classic_is_examined_at_a_bottom(integrality):
    options = {"strategy": Classic(30), "integrality": integrality, "budget": 5000}
    result = until_examined(lambda x: np.square(x - 7).sum(), [(-50, 50)] * 3, **options)
    assert (result.is_examined, result.fun < 1e-2) == (True, True)


def test_classic_is_not_examined_where_it_stalls_on_a_ridge():
    result = until_examined(variation, [(-5, 5)] * 4, strategy=Classic(30), budget=10_000)
    assert result.fun < 1e-3 or not result.is_examined


def test_the_next_integers_are_tried():
    seen, options = set(), {"integrality": [True, False], "budget": 2000}

    def fun(x):
        seen.add(tuple(x))
        return np.square(x - 3).sum()

    whole, real = until_examined(fun, [(-20, 20)] * 2, **options).x
    assert all(any(a == whole + way and abs(b - real) < 1e-6 for a, b in seen) for way in (1, -1))


@pytest.mark.parametrize("maximize", [False, True])
def test_a_value_that_falls_without_end(maximize):
    result = minimize(
        lambda p: p["a"], {"a": Real(-np.inf, np.inf)}, budget=1500, maximize=maximize, seed=0
    )
    assert (result.success, result.is_examined, result.violation) == (False, False, 0)
    assert f"no optimum, and is {result.fun!r} at {result.params}" in result.message


@pytest.mark.parametrize("options", [{}, {"target": 0}, {"noisy": True}, {"strategy": Classic()}])
def test_a_value_of_minus_infinity(options):
    result = minimize(lambda x: x[0] or -np.inf, [(0, 5)], x0=[0], budget=300, seed=0, **options)
    assert (result.success, result.is_examined) == (False, False)
    assert ("is -inf at [0.0]" in result.message, "reached" in result.message) == (True, False)
