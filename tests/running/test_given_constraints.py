import numpy as np
import pytest
from helpers import sphere
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from sspcx import Evaluation, minimize

BOX = [(-5, 5)] * 3
AT_LEAST_2 = {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (2,)}


@pytest.mark.parametrize(
    ("constraints", "optimum"),
    [
        (AT_LEAST_2, [2, 1.1, 1.1]),
        ([AT_LEAST_2, {"type": "eq", "fun": lambda x: x[1:] - [3, 4]}], [2, 3, 4]),
        (LinearConstraint([[1, 1, 1], [1, 0, 0]], [6, -np.inf], [6, 0]), [0, 3, 3]),
        (LinearConstraint(csr_array([[1.0, 1, 0]]), ub=0), [0, 0, 1.1]),
        ((NonlinearConstraint(lambda x: x @ x, 12, 27),), [2, 2, 2]),
        (Bounds(-1, [0, 1, 2]), [0, 1, 1.1]),
        (None, [1.1] * 3),
    ],
)
@pytest.mark.parametrize("how", [{}, {"vectorized": True}, {"workers": 2}], ids=str)
def test_each_of_scipys_forms(constraints, optimum, how):
    target = sphere(optimum) + 1e-4
    result = minimize(
        sphere, BOX, constraints=constraints, budget=400, target=target, seed=0, **how
    )
    assert result.x == pytest.approx(optimum, abs=0.03)


@pytest.mark.parametrize("vectorized", [False, True])
def test_one_simulation_gives_its_value_and_its_constraints(vectorized):
    calls = []

    def simulate(x):
        calls.extend(np.atleast_2d(x))
        if len(calls) < 3 or len(calls) % 10 == 0:
            return np.nan * x[..., 0]
        return Evaluation(sphere(x), inequalities=3 - x[..., 1:2], equalities=x[..., 2:])

    options = {"constraints": AT_LEAST_2, "vectorized": vectorized, "budget": 100, "seed": 0}
    result = minimize(simulate, BOX, **options)
    assert result.x == pytest.approx([2, 3, 0], abs=1e-3)
    assert result.nfev == len(calls)


def test_a_value_that_is_missing_outside_the_constraint():
    ball = NonlinearConstraint(lambda x: np.linalg.norm(x - 3), 0, 2)

    def fun(x):
        return x.sum() if ball.fun(x) <= 2 else np.inf

    options = {"constraints": ball, "budget": 1500, "target": 23.8, "seed": 0}
    assert minimize(fun, [(-5, 5)] * 10, **options).message == "target reached"


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (sphere, r"constraints\[0\]=.* is not a constraint"),
        ({"type": "<=", "fun": sphere}, 'needs "type"'),
        ([AT_LEAST_2, {"type": "eq"}], r"constraints\[1\]=.* needs"),
        (LinearConstraint([[1, 1]], 0, 1), "give it 3 columns"),
        (NonlinearConstraint(sphere, 2, 1), "lb=2 and ub=1"),
        (NonlinearConstraint(lambda x: x, [0, 0], 1), r"3 value\(s\) for 2 pairs"),
        ({"type": "eq", "fun": lambda x: None}, r"constraints\[0\]\(x\)=None"),
        ({"type": "eq", "fun": lambda x: x[x > 0]}, "and earlier results had"),
    ],
)
def test_bad_constraints(constraints, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(sphere, BOX, constraints=constraints, budget=50, seed=0)


@pytest.mark.parametrize("fun", [lambda x: x[0] > 2, lambda x: [x[0], x[1] > 2], lambda x: x > 2])
def test_an_inequality_that_returns_a_bool_is_refused(fun):
    with pytest.raises(TypeError, match=r"constraints\[0\]\(x\)=.* True or False.* a - b"):
        minimize(sphere, BOX, constraints={"type": "ineq", "fun": fun}, catch=Exception, budget=9)


@pytest.mark.parametrize("fun", [lambda x, a, b: x[0] - a - b, lambda x, a: x[0] - a.sum()])
def test_an_array_of_arguments_is_unpacked_unless_it_is_taken_whole(fun):
    constraint = {"type": "ineq", "fun": fun, "args": np.array([1.0, 2.0])}
    result = minimize(sphere, BOX, constraints=constraint, budget=60, seed=0)
    assert result.x[0] == pytest.approx(3, abs=0.01)
