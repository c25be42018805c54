"""The guarantees of the core, which hold for both strategies."""

import pickle
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from helpers import BOX, both_strategies, drive, future_of, rastrigin, sphere

import sspcx
from sspcx import Classic, Optimizer

INF = np.inf


@both_strategies
@pytest.mark.parametrize("budget", [1, 7, 251])
def test_a_budget_is_met_exactly(strategy, budget):
    optimizer = Optimizer(BOX, budget=budget, strategy=strategy, seed=0)
    points = drive(optimizer)
    result = optimizer.result
    assert (len(points), result.nfev, result.message) == (budget, budget, "budget spent")
    assert result.fun == sphere(points).min() == sphere(result.x)


def test_pending_points_count_towards_the_budget_but_never_block():
    optimizer = Optimizer(BOX, budget=3, seed=0)
    assert [len(optimizer.ask()) for _ in range(3)] == [2, 1, 2]
    assert len(drive(optimizer)) == 3
    assert [len(optimizer.ask(n)) for n in (None, 0, 9)] == [2, 0, 9]


@both_strategies
def test_one_seed_gives_one_sequence_and_leaves_numpy_alone(strategy):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    runs = [drive(Optimizer(BOX, strategy=strategy, seed=s), steps=99) for s in (0, 0, 1, None)]
    assert runs[0].tolist() == runs[1].tolist()
    assert len({run.tobytes() for run in runs}) == 3
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@both_strategies
def test_the_callers_arrays_are_neither_changed_nor_kept(strategy):
    bounds, x0 = np.array(BOX, dtype=float), np.ones(4)
    optimizer = Optimizer(bounds, init_bounds=bounds, x0=x0, strategy=strategy, seed=0)
    bounds[:], x0[:] = 0, 0
    twin = Optimizer(BOX, init_bounds=BOX, x0=np.ones(4), strategy=strategy, seed=0)
    for expected in drive(twin, steps=50).reshape(50, 2, 4):
        points = optimizer.ask()
        optimizer.tell(points, sphere(points))
        assert points.tolist() == expected.tolist()
        points[:] = optimizer.result.x[:] = 0


@both_strategies
def test_a_slope_without_end_gives_finite_points(strategy):
    optimizer = Optimizer(x0=[0, 0], budget=12_000, strategy=strategy, seed=0)
    assert np.isfinite(drive(optimizer, lambda x: x.sum(axis=1))).all()


@both_strategies
@pytest.mark.parametrize("line", [np.zeros(30), np.linspace(0, 1, 30)], ids=["point", "line"])
def test_a_degenerate_population_recovers(strategy, line):
    optimizer = Optimizer(BOX, budget=20_000, target=1e-4, strategy=strategy, seed=0)
    points = np.outer(line, [1, -1, 2, 0])
    optimizer.tell(points, sphere(points))
    assert np.isfinite(drive(optimizer)).all()
    assert optimizer.result.fun <= 1e-4


@both_strategies
def test_x0_comes_first(strategy):
    optimizer = Optimizer([(-5, 5), (2, 2)], x0=[3, 2], strategy=strategy, seed=0)
    assert optimizer.ask()[0].tolist() == [3, 2]


@both_strategies
@pytest.mark.parametrize("failure", [np.nan, INF])
def test_failures_rank_last(strategy, failure):
    optimizer = Optimizer(BOX, budget=3000, target=1e-5, strategy=strategy, seed=0)
    optimizer.tell(optimizer.ask(50), [failure] * 50)
    assert (optimizer.result.x, optimizer.result.fun, optimizer.result.nfev) == (None, INF, 50)
    drive(optimizer, lambda x: np.where(x[:, 0] < 3, failure, sphere(x - 3)))
    assert optimizer.result.fun < 1e-4


def test_feasible_beats_infeasible_then_less_violation_then_value():
    optimizer = Optimizer(BOX, target=0, seed=0)
    for value, violation, best in [
        (-9, 2, (-9, 2)),
        (np.nan, 0, (-9, 2)),
        (-99, np.nan, (-9, 2)),
        (5, 1, (5, 1)),
        (-4, 1, (-4, 1)),
        (7, 0, (7, 0)),
        (-INF, 1e-9, (7, 0)),
    ]:
        optimizer.tell(np.zeros(4), value, violation)
        assert (optimizer.result.fun, optimizer.result.violation) == best
        assert ("no feasible point" in optimizer.result.message) == (best[1] > 0)
        assert not optimizer.done
    optimizer.tell(np.zeros(4), -INF)
    assert optimizer.done


@both_strategies
def test_a_constrained_optimum_is_found(strategy):
    runs = [Optimizer(BOX, budget=5000, target=4.05, strategy=strategy, seed=s) for s in range(5)]
    for optimizer in runs:
        drive(optimizer, violation=lambda x: np.maximum(8.4 - x.sum(axis=1), 0))
        assert optimizer.result.violation == 0
    assert np.median([each.result.fun for each in runs]) == pytest.approx(4, abs=0.2)


@both_strategies
def test_unruly_tells_do_not_stop_the_search(strategy):
    rng = np.random.default_rng(0)
    optimizer = Optimizer(BOX, strategy=strategy, seed=0)
    pending = list(optimizer.ask(40))
    for _ in range(2500):
        pending.append(optimizer.ask(1)[0])
        point, fate = pending.pop(rng.integers(len(pending))), rng.random()
        if fate < 0.1:
            continue
        if fate < 0.2:
            optimizer.tell(point, sphere(point))
        elif fate < 0.3:
            point = point.astype(np.float32)
        elif fate < 0.35:
            point = rng.uniform(-5, 5, 4)
        optimizer.tell(point, sphere(point))
    assert optimizer.result.fun < 1e-6


def test_a_point_outside_the_bounds_is_not_the_result_unless_it_was_only_rounded(caplog):
    optimizer = Optimizer([(0, 0.1)], seed=0)
    optimizer.tell([[0.2], [np.float32(0.1)]], [-1, 0])
    optimizer.tell([0.3], -2)
    assert caplog.text.count("is outside the bounds") == 1
    result = optimizer.result
    assert (result.x.tolist(), result.nfev, result.nfail) == ([0.1], 3, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("batch", [1, 20])
@pytest.mark.parametrize(
    "rounded", [np.float32, lambda x: x.round(6), lambda x: x.round(3)], ids=["float32", "6", "3"]
)
def test_a_rounded_point_is_the_point_that_was_asked(rounded, batch):
    optimizer = Optimizer([(0, np.pi)] * 2 + [(np.e, np.e)], budget=100, seed=0)
    values = []
    while not optimizer.done:
        points = rounded(optimizer.ask(batch))
        values += [*(sphere(points[:, 1:2]) - points[:, 0].astype(float))]
        optimizer.tell(points[::-1], values[: -batch - 1 : -1])
    result = optimizer.result
    assert (len(optimizer.pending), result.nfail, result.fun) == (0, 0, min(values))
    assert result.x == pytest.approx([np.pi, 1.1, np.e], abs=0.1)
    assert result.x[0] <= np.pi


@both_strategies
def test_memory_stays_flat(strategy):
    optimizer = Optimizer(BOX, strategy=strategy, seed=0)
    drive(optimizer, rastrigin, steps=50)
    for _ in range(8000):
        optimizer.ask(1)
    assert 1024 <= len(optimizer.pending) <= 2050
    assert len(pickle.dumps(optimizer)) < 400_000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.ask(-1), "n=-1 is out of range"),
        (lambda o: o.ask(10**7), "n=10000000 .* to 1,000,000"),
        (lambda o: o.ask("2"), "n='2' is not a whole number"),
        (lambda o: o.tell(np.zeros((2, 3)), [1, 2]), r"points has shape \(2, 3\); pass .*\(n, 4\)"),
        (lambda o: o.tell([[0] * 4, [0]], [1, 2]), "points=.* unequal length"),
        (lambda o: o.tell([[0] * 4, [np.nan] * 4], [1, 2]), r"points\[1\]=.* not finite"),
        (lambda o: o.tell(o.pending, [1]), r"values=\[1\] .* for 2 point"),
        (lambda o: o.tell(o.pending, [[1, 2]]), r"values=.* shape \(1, 2\)"),
        (lambda o: o.tell(o.pending, [1, None]), "values=.* NaN for a failed evaluation"),
        (lambda o: o.tell(o.pending, ["1", "2"]), "values=.* not made of real numbers"),
        (lambda o: o.tell(o.pending, [1, 2j]), "values=.* not made of real numbers"),
        (lambda o: o.tell(o.pending, [1, 2], [0, -1]), r"violations\[1\]=-1.0 is negative"),
    ],
)
def test_a_refused_call_changes_nothing(call, message):
    optimizer = Optimizer(BOX, seed=0)
    drive(optimizer, steps=20)
    optimizer.ask()
    before = future_of(optimizer)
    with pytest.raises((ValueError, TypeError), match=message):
        call(optimizer)
    assert future_of(optimizer) == before


@pytest.mark.parametrize(("dim", "strategy"), [(1000, None), (10, Classic(1000, 1, 1000))])
def test_a_batch_too_large_for_memory_is_refused(dim, strategy):
    with pytest.raises(ValueError, match="n=200000.* pass at most"):
        Optimizer([(0, 1)] * dim, strategy=strategy).ask(200_000)


def test_importing_the_core_imports_numpy_alone():
    script = (
        "import sys, numpy.random; before = set(sys.modules); import sspcx.hosting;"
        "print(*{m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(imported) <= {"sspcx", "numpy"}


def test_the_history_has_each_improvement_and_stays_bounded():
    optimizer = Optimizer(BOX, strategy=Classic(), seed=0)
    values = sphere(drive(optimizer, steps=100))
    records = [(i + 1, v) for i, v in enumerate(values) if v < values[:i].min(initial=INF)]
    assert optimizer.result.history == tuple(records)
    optimizer.tell(optimizer.ask(9000), -np.arange(9000))
    history = optimizer.result.history
    assert len(history) <= 1000
    assert (history[: len(records)], history[-1]) == (tuple(records), (9200, -8999))
    assert np.diff([at for at, _ in history]).max() < 100


def test_a_result_can_be_made_as_before_and_the_version_is_known():
    assert sspcx.Result(np.zeros(1), 1.0, 2, 0.0, "").success
    assert not Optimizer(BOX).result.success
    assert sspcx.__version__ == version("sspcx")
