"""What a user passes is read leniently, or refused by name."""

import inspect
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import BOX, both_strategies, drive, search_of
from scipy.optimize import Bounds

import sspcx
from sspcx import Adaptive, Classic, Optimizer
from sspcx._domain.problem import Problem

INF = np.inf


@both_strategies
@pytest.mark.parametrize(
    ("space", "optimum", "unit"),
    [
        ({"bounds": [(-5, 5)]}, [1.1], 1),
        ({"x0": [0, 0]}, [3, -4], 1),
        ({"init_bounds": [(0, 1)] * 2}, [-2, 2], 1),
        ({"bounds": [(2, INF), (None, -1)]}, [3, -1], 1),
        ({"bounds": [(-5, 5), (2, 2), (0, 3)]}, [1, 2, 3], 1),
        ({"bounds": [(2, 2), (1, 1)]}, [2, 1], 1),
        ({"bounds": [(0, 1e-6), (-1e6, 1e6), (0, 1)]}, [3e-7, 2e5, 0.9], [1e-6, 1e6, 1]),
        ({"bounds": [(-1e249, 1e249)] * 2}, [1e248, 0], 1e249),
        ({"bounds": [(0, 1e-200)] * 2}, [1e-201, 0], 1e-200),
        ({"bounds": [(-sys.float_info.max, sys.float_info.max)] * 2}, [1, 2], 1),
    ],
)
def test_awkward_spaces(strategy, space, optimum, unit):
    optimizer = Optimizer(**space, budget=4000, target=1e-6, strategy=strategy, seed=0)
    points = drive(optimizer, lambda x: (((x - optimum) / unit) ** 2).sum(axis=1))
    lower, upper = search_of(optimizer).space.bounds.T
    assert optimizer.result.message == "target reached"
    assert np.isfinite(points).all()
    assert ((lower <= points) & (points <= upper)).all()


def test_a_float32_on_a_bound_is_accepted():
    start = {"x0": np.float32([np.pi]), "init_bounds": np.float32([(1, np.pi)])}
    assert Optimizer([(0, np.pi)], **start).ask(1).tolist() == [[np.pi]]


def test_iterators_views_and_missing_values():
    import pandas as pd

    ranges, start = {"a": (0, 2), "b": (None, 3)}, {"a": 1, "b": 2}
    optimizer = Optimizer(ranges.values(), x0=start.values(), seed=0)
    twin = Optimizer(zip([0, None], [2, 3], strict=True), x0=[1, 2], seed=0)
    assert optimizer.ask(6).tolist() == twin.ask(6).tolist()
    optimizer.tell(optimizer.pending[0], pd.NA)
    optimizer.tell(optimizer.pending[:2], [pd.NA, 2])
    optimizer.tell(optimizer.pending[:2], pd.Series([1, pd.NA], dtype=object))
    assert (optimizer.result.fun, optimizer.result.nfail) == (1, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": None}, "pass bounds, init_bounds or x0"),
        ({"bounds": (-5, 5)}, "bounds=.* one .* pair a coordinate"),
        ({"bounds": [[0] * 3, [1] * 3]}, r"pass list\(zip\(\*bounds\)\)"),
        ({"bounds": []}, r"bounds=\[\]"),
        ({"bounds": [(0, 1), (5, -5)]}, r"bounds\[1\]=\(5.0, -5.0\) holds no point"),
        ({"bounds": [(0, np.nan)]}, r"bounds\[0\]=\(0.0, nan\)"),
        ({"bounds": [(INF, INF)]}, r"bounds\[0\]=\(inf, inf\)"),
        ({"bounds": np.tile([0, 1], (100_001, 1))}, "the limit is 100,000"),
        ({"init_bounds": [(0, INF)] * 4}, r"init_bounds\[0\]=.* finite range"),
        ({"init_bounds": [(0, 6)] * 4}, r"init_bounds\[0\]=\(0.0, 6.0\) is outside"),
        ({"x0": [0, 0]}, "bounds has 4 coordinates, x0 has 2"),
        ({"x0": [0, 0, 0, 9]}, r"x0\[3\]=9.0 is outside"),
        ({"x0": [0, 0, 0, np.nan]}, "x0=.* not a finite point"),
        ({"budget": 0}, "budget=0"),
        ({"budget": 2.5}, "budget=2.5"),
        ({"target": np.nan}, "target=nan"),
        ({"seed": -1}, "seed=-1"),
        ({"strategy": Classic}, "strategy=.* pass an instance"),
        ({"bounds": [(0, 1)] * 2000, "strategy": Adaptive(100_000)}, "pass at most 50,000"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Optimizer(**{"bounds": BOX, **arguments})


@pytest.mark.parametrize(
    ("missing", "code", "extra"),
    [
        ("optuna", "import sspcx_optuna", "optuna"),
        ("nevergrad", "import sspcx_nevergrad", "nevergrad"),
        ("pymoo", "import sspcx_pymoo", "pymoo"),
        ("optproblems", "import sspcx; sspcx.cec2005.problem(1, 2)", "cec2005"),
        ("matplotlib", "from sspcx.__main__ import main; main(['run'])", "benchmark"),
    ],
)
def test_a_missing_extra_is_named(missing, code, extra):
    script = f"import sys; sys.modules[{missing!r}] = None; {code}"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert f"sspcx[{extra}]" in run.stderr


@pytest.mark.parametrize(
    "values",
    [np.ma.array([-9, 1], mask=[1, 0]), [np.ma.masked, 1], np.ma.array([[-9.0], [1]], mask=[1, 0])],
)
def test_a_masked_value_is_a_failure(values):
    optimizer = Optimizer(BOX, seed=0)
    optimizer.tell(optimizer.ask(), values)
    optimizer.tell(optimizer.ask(1), np.ma.masked)
    optimizer.tell(optimizer.ask(1), -5, np.ma.masked)
    optimizer.tell(optimizer.ask(1), -5, inequalities=np.ma.array([-1, -1], mask=[0, 1]))
    assert (optimizer.result.fun, optimizer.result.nfev) == (1, 5)
    assert sspcx.minimize(lambda x: np.ma.masked, BOX, budget=3).x is None


@pytest.mark.parametrize(
    ("bounds", "meant"),
    [
        (([0, 0], [10, 10]), [(0.0, 10.0), (0.0, 10.0)]),
        ([(0, 0), (10, 10)], [(0.0, 10.0), (0.0, 10.0)]),
        (np.array([[0, 0], [10, 10]]), [(0.0, 10.0), (0.0, 10.0)]),
        ([[0, 0], [2, 3]], [(0.0, 2.0), (0.0, 3.0)]),
        (([0, 1], [5, 10]), [(0.0, 5.0), (1.0, 10.0)]),
        ((np.array([1, 0]), np.array([5, 2])), [(1.0, 5.0), (0.0, 2.0)]),
        (([0, 0], [np.inf, np.inf]), [(0.0, np.inf), (0.0, np.inf)]),
    ],
)
def test_bounds_in_the_form_of_lowers_and_uppers_are_refused(bounds, meant):
    with pytest.raises(ValueError, match=f"(?s)^bounds=.* a coordinate: {re.escape(str(meant))}"):
        Optimizer(bounds)


def test_so_are_init_bounds():
    with pytest.raises(ValueError, match=r"^init_bounds=.* \[\(0.0, 2.0\), \(1.0, 3.0\)\]"):
        Optimizer([(-5, 5)] * 2, init_bounds=([0, 1], [2, 3]))


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 0), (2, 3)],
        [[0, 1], [5, 10]],
        ((0, 1), (5, 10)),
        ([-5, 5], [-5, 5]),
        np.array([[0, 0], [2, 3]]),
        Bounds([0, 10], [0, 10]),
    ],
)
def test_pairs_are_taken_as_pairs(bounds, tmp_path):
    lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else np.transpose(bounds)
    Optimizer(bounds).save(tmp_path / "search.json")
    points = Optimizer.load(tmp_path / "search.json").ask(20)
    assert ((lower <= points) & (points <= upper)).all()


def test_scalar_bounds_serve_every_coordinate_of_x0():
    points = Optimizer(Bounds(-5, 5), x0=[1, 2, 3], seed=0).ask(99)
    assert (points.shape, np.abs(points).max() <= 5) == ((99, 3), True)


def test_minimize_takes_every_argument_of_optimizer_in_the_same_way():
    ours, theirs = (inspect.signature(each).parameters for each in (Optimizer, sspcx.minimize))
    assert [*ours.values()] == [*theirs.values()][1 : 1 + len(ours)]
    described = {*Problem.__match_args__} - {"points", "values"}  # which hold names and signs
    assert ours.keys() == {"strategy", "constraints", "maximize", *described}
