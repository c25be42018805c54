import math

import numpy as np
import pytest
from helpers import sphere
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    basinhopping,
    minimize,
    minimize_scalar,
    rosen,
)

from sspcx import Classic
from sspcx_scipy import cec2005, sspcx_method


def run(fun=sphere, x0=(0, 0, 0), options=None, **arguments):
    return minimize(
        fun, x0, method=sspcx_method, options={"seed": 0, **(options or {})}, **arguments
    )


@pytest.mark.parametrize("size", [1, 1e-20])
def test_it_stops_when_it_has_converged(size):
    calls = []
    result = run(lambda x: calls.append(x) or size * sphere(x))
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.nfev) == (True, 0, len(calls))
    assert result.x == pytest.approx([1.1] * 3, abs=1e-7)
    assert calls[0].tolist() == [0, 0, 0]
    assert result.nfev < 500


@pytest.mark.parametrize("fun", [rosen, lambda x: np.abs(x - 1).sum()], ids=["valley", "kinks"])
def test_it_does_not_stop_early(fun):
    assert run(fun, [-1.2, 1, 0]).x == pytest.approx([1] * 3, abs=1e-5)


def test_maxfev_and_tol():
    short = run(rosen, options={"maxfev": 25})
    assert (short.nfev, short.success, short.status) == (25, False, 1)
    assert (run(options={"maxfev": 700}).nfev, run(options={"maxiter": 9}).nfev) == (700, 9)
    assert run(options={"maxfev": 700}).success
    coarse, fine = (run(lambda x: np.abs(x - 1).sum(), tol=tol) for tol in (0.1, 1e-12))
    assert coarse.nfev < fine.nfev
    assert fine.fun < 1e-9


def test_args_and_a_gradient_that_is_not_used():
    assert run(lambda x, a, b: sphere(x - a) + b, args=(1, 5)).fun == pytest.approx(5)
    assert run(lambda x: (sphere(x), 0 * x), jac=True).fun < 1e-12
    assert run(lambda x, a: np.array([sphere(x - a)]), 0.0, args=2).x == pytest.approx([3.1])


@pytest.mark.parametrize(
    ("bounds", "optimum"),
    [
        (Bounds(-1, 1), [1, 1, 1]),
        (Bounds([-1, 0, -np.inf], [0.5, 0, np.inf]), [0.5, 0, 1.1]),
        ([(None, 1), (-1, None), (None, None)], [1, 1.1, 1.1]),
        (np.array([[-1, 1]] * 3), [1, 1, 1]),
        ([(-1, 0)], [0, 0, 0]),
    ],
)
def test_bounds(bounds, optimum):
    assert run(bounds=bounds).x == pytest.approx(optimum, abs=1e-6)


def test_an_x0_outside_the_bounds_is_moved_in():
    with pytest.warns(OptimizeWarning, match="not within the specified bounds"):
        assert run(bounds=Bounds(2, 3)).x.tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x: x.sum() - 6},
        [{"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (6,)}],
        LinearConstraint(np.ones(3), 6, np.inf),
        [NonlinearConstraint(lambda x: x @ x, 12, 12)],
    ],
)
def test_constraints(constraints):
    result = run(constraints=constraints)
    assert (result.success, result.constr_violation <= 1e-4) == (True, True)
    assert result.x == pytest.approx([2, 2, 2], abs=1e-3)


def test_no_feasible_point_and_no_value():
    infeasible = run(x0=[0], constraints={"type": "ineq", "fun": lambda x: -1 - x @ x})
    assert (infeasible.success, infeasible.status) == (False, 3)
    assert infeasible.constr_violation == pytest.approx(1)
    failed = run(lambda x: np.nan)
    assert (failed.success, failed.status, failed.x.tolist()) == (False, 4, [0, 0, 0])


@pytest.mark.parametrize("form", ["point", "result"])
def test_both_callbacks_and_stop_iteration(form):
    seen = []

    def of_a_point(xk):
        seen.append(sphere(xk))
        if len(seen) == 7:
            raise StopIteration

    def of_a_result(intermediate_result):
        assert intermediate_result.fun == sphere(intermediate_result.x)
        of_a_point(intermediate_result.x)

    result = run(callback=of_a_point if form == "point" else of_a_result)
    assert (result.nfev, result.success, result.status, result.fun) == (7, False, 99, seen[-1])


def test_seeds():
    def found(**options):
        return run(rosen, options={"maxfev": 30, **options}).x.tolist()

    assert found(seed=1) == found(seed=None, rng=1) != found(seed=2)
    assert found(seed=np.random.default_rng(0)) == found(seed=np.random.default_rng(0))


def test_options_of_the_core_and_unknown_ones():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: xatol"):
        result = run(x0=[0.4, 0, 0], options={"integrality": [1, 0, 0], "xatol": 1})
    assert result.x == pytest.approx([1, 1.1, 1.1], abs=1e-6)


def test_as_the_local_method_of_another():
    options = {"method": sspcx_method, "options": {"seed": 0}}
    assert basinhopping(sphere, [0], niter=1, minimizer_kwargs=options, seed=0).fun < 1e-12


@pytest.mark.parametrize(("number", "error"), [(1, 1e-8), (7, 1)])
def test_cec2005(number, error):
    f = cec2005(number, 10)
    result = run(f, f.x0, bounds=f.bounds, options={"target": f.problem.bias + error})
    assert (result.success, result.fun - f.problem.bias <= error) == (True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1)] * 2}, "does not fit x0"),
        ({"tol": -1}, "tol=-1"),
        ({"options": {"maxfev": 0}}, "maxfev=0"),
        ({"options": {"seed": "a"}}, "seed='a'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**arguments)


def test_success_needs_a_close_look_around_the_best_point():
    def pit(x):  # a plain at 1, but for a slope that is too near to x0 for Classic's first points
        return min(sphere(x), 1 + 1e-9 * x @ x)

    options = {"maxfev": 90, "strategy": Classic()}
    result = run(pit, [1, 1, 1], options, bounds=[(-1e3, 1e3)] * 3)
    assert (result.x.tolist(), result.success, result.status) == ([1, 1, 1], False, 1)


@pytest.mark.parametrize("fun", [lambda x: 0, np.sum, sphere], ids=["level", "corner", "at x0"])
def test_an_optimum_that_is_found_at_once_is_confirmed_soon(fun):
    result = run(fun, [1.1] * 3, bounds=[(-99, 99)] * 3)
    assert (result.success, result.nfev < 600) == (True, True)


def test_an_equality_in_small_units():
    arguments = {
        "fun": lambda x: ((x / 1e-6 - [3, 4]) ** 2).sum(),
        "x0": [1e-6, 1e-6],
        "constraints": LinearConstraint([1, 1], 2e-6, 2e-6),
    }
    result = run(**arguments)
    assert (result.success, result.x) == (True, pytest.approx([0.5e-6, 1.5e-6], rel=1e-3, abs=0))


def test_the_distance_from_the_constraints_under_noise():
    plane = LinearConstraint([1, 1, 1], 6, 6)
    result = run(options={"noisy": True, "maxfev": 60}, constraints=plane)
    assert result.constr_violation == pytest.approx(abs(result.x.sum() - 6), rel=0, abs=1e-12)


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_a_finished_checkpoint_gives_the_same_verdict_again(tol, tmp_path):
    options = {"maxfev": 200, "checkpoint": tmp_path / "run.json"}
    first = run(options=options, tol=tol)
    with pytest.warns(UserWarning, match="is finished"):
        again = run(options=options, tol=tol)
    assert (first.success, again.success, again.fun) == (True, True, first.fun)


@pytest.mark.parametrize("where", [{}, {"bounds": (0, 9)}, {"bracket": (1, 2, 4)}], ids=str)
def test_minimize_scalar(where):
    result = minimize_scalar(lambda x, a: math.cosh(x - a), args=(3,), method=sspcx_method, **where)
    assert (result.success, np.shape(result.x), result.x) == (True, (), pytest.approx(3, abs=1e-5))


@pytest.mark.filterwarnings("ignore:x0=")
@pytest.mark.parametrize("options", [{}, {"noisy": True, "maxfev": 100}])
def test_keep_feasible(options):
    calls = []
    limit = NonlinearConstraint(lambda x: calls.append(x) or x @ x, 0, 3, keep_feasible=True)
    result = run(
        lambda x: sphere(x) if x @ x <= 3 else pytest.fail("outside"),
        (2, 2, 0),
        options,
        bounds=Bounds(0, 2, keep_feasible=True),
        constraints=limit,
    )
    assert result.x == pytest.approx([1] * 3, abs=0.05 if options else 1e-5)
    assert (options or result.success) and result.constr_violation == 0
    assert np.min(calls) >= 0 and np.max(calls) <= 2 and len(calls) > result.nfev
