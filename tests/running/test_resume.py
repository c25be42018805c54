"""A resume does not return the answer to another question."""

import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import both_strategies, sphere, two_bowls

from sspcx import Choice, Evaluation, Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*is finished")
PLANE = [(-5, 5)] * 2


@pytest.fixture
def run(tmp_path):
    return partial(minimize, bounds=PLANE, seed=0, checkpoint=tmp_path / "run.json")


def counted(function, calls):
    return lambda x: calls.append(x) or function(x)


CHANGES = {
    "moved": (sphere, lambda x: sphere(x + 4) + 1, {}),
    "a hair": (lambda x: sphere(x) + 1, lambda x: sphere(x) + 1.0001, {}),
    "tiny units": (lambda x: 1e-20 * sphere(x), lambda x: 1e-20 * sphere(x + 0.1), {}),
    "maximised": (lambda x: -sphere(x), lambda x: -sphere(x + 1), {"maximize": True}),
    "front": (two_bowls, lambda x: np.add(two_bowls(x), [0, 1]), {"objectives": 2}),
    "data": (lambda x: Evaluation(residuals=x - 1), lambda x: Evaluation(residuals=x - 2), {}),
    "constraint": (
        lambda x: Evaluation(sphere(x), [x[0] - 2]),
        lambda x: Evaluation(sphere(x), [x[0]]),
        {},
    ),
    "vectorized": (sphere, lambda x: sphere(x + 1), {"vectorized": True}),
    "threads": (sphere, lambda x: sphere(x + 1), {"workers": 3}),
}


@pytest.mark.parametrize("budget", [40, 200], ids=["finished", "longer"])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.usefixtures("few_saves")
def test_a_changed_objective_is_refused_and_the_file_left_alone(run, change, budget):
    (old, new, options), calls = CHANGES[change], []
    run(old, budget=40, **options)
    before = run.keywords["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match="from another objective: at .* pass another path"):
        run(counted(new, calls), budget=budget, **options)
    assert run.keywords["checkpoint"].read_bytes() == before
    # A front's witness is the middle, whose values are coarse. A small change may be a fluke.
    assert len(calls) <= {"front": 12, "a hair": 3, "tiny units": 3}.get(change, 2)
    calls.clear()
    assert run(counted(old, calls), budget=41, **options).nfev == 41
    assert len(calls) == 2


def test_the_refusal_has_the_users_names_and_signs(run):
    run = partial(run, bounds={"t": (0, 2)}, maximize=True, budget=1)
    run(lambda p: 7)
    with pytest.raises(ValueError, match="at {'t': 1.0} that gave 7, and fun now gives 3; put"):
        run(lambda p: 3)
    with pytest.raises(ValueError, match="that gave 7, and fun now fails"):
        run(lambda p: np.nan)


def test_the_last_digits_may_differ_as_on_another_machine(run):
    run(lambda x: sphere(x), budget=40)
    assert run(lambda x: sphere(x * (1 + 1e-12)) * (1 + 1e-8), budget=50).nfev == 50


NOISES = {
    "normal": lambda rng, value: value + rng.normal(),
    "one-sided": lambda rng, value: value + rng.exponential(),
    "heavy tails": lambda rng, value: value + rng.standard_t(2),
    "relative": lambda rng, value: value * rng.lognormal(),
    "counts": lambda rng, value: rng.poisson(2 + value),
    "accuracy": lambda rng, value: rng.binomial(30, min(0.2 + value / 50, 1)) / 30,
    "rounded": lambda rng, value: round(value + rng.normal(0, 0.2)),
    "flukes": lambda rng, value: value + 1 - (rng.random() < 0.05),
    "failures": lambda rng, value: value if rng.random() > 0.2 else np.nan,
}


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.usefixtures("few_saves")
def test_noise_is_no_change(run, noise, noisy):
    rng, calls = np.random.default_rng(0), []
    fun = counted(lambda x: NOISES[noise](rng, sphere(x)), calls)
    for budget in (3, 60, 120):
        assert run(fun, budget=budget, noisy=noisy).nfev == budget
    assert len(calls) <= 120 + 14


@pytest.mark.parametrize("noisy", [False, True])
def test_a_change_shows_through_noise(run, noisy):
    rng = np.random.default_rng(0)
    run(lambda x: sphere(x) + 0.1 * rng.normal(), budget=80, noisy=noisy)
    with pytest.raises(ValueError, match="from another objective"):
        run(lambda x: sphere(x) + 0.1 * (rng.normal() + 20), budget=200, noisy=noisy)


def draw_from_the_global_generator(x):
    return sphere(x) + np.random.normal(0, 0.1)  # noqa: NPY002


def test_new_workers_that_draw_the_same_noise_are_no_sign_of_a_change(run):
    for budget in (20, 25):
        with ProcessPoolExecutor(2) as pool:
            assert run(draw_from_the_global_generator, budget=budget, executor=pool).nfev == budget


def test_a_large_offset_hides_no_change(run):
    run(lambda x: sphere(x) + 1e7, budget=40)
    with pytest.raises(ValueError, match="from another objective"):
        run(lambda x: sphere(x) + 1e7 + 3, budget=50)


def test_a_long_run_after_two_short_ones_is_rechecked(run):
    for budget in (15, 20):
        run(partial(np.dot, [1, 1]), budget=budget)
    with pytest.raises(ValueError, match="from another objective"):
        run(partial(np.dot, [2, 2]), budget=200)


@pytest.mark.parametrize("deviation", [0, 1])
@pytest.mark.usefixtures("few_saves")
def test_resuming_again_and_again_costs_a_twentieth_at_most(run, deviation):
    rng, calls = np.random.default_rng(0), []
    fun = counted(lambda x: sphere(x) + deviation * rng.normal(), calls)
    for budget in [*range(5, 201, 5), *[200] * 10]:
        run(fun, budget=budget)
    assert 205 < len(calls) <= 210
    with pytest.raises(ValueError, match="from another objective"):  # as its code is another
        run(lambda x: sphere(x) + 1000, budget=201)


def test_the_recheck_runs_where_the_evaluations_do(run):
    home = os.getpid()
    run(lambda x: sphere(x) + (os.getpid() == home), budget=3, isolate=True)
    assert run(lambda x: sphere(x) + (os.getpid() == home), budget=3, isolate=True).nfev == 3
    with ThreadPoolExecutor(2) as executor:
        assert run(sphere, budget=9, executor=executor).nfev == 9


def test_a_file_from_save_is_rechecked_too(run):
    optimizer = Optimizer(PLANE, seed=0)
    optimizer.tell(points := optimizer.ask(9), sphere(points))
    optimizer.save(run.keywords["checkpoint"])
    with pytest.raises(ValueError, match="from another objective"):
        run(lambda x: 2 * sphere(x), budget=20)


@both_strategies
def test_a_measurement_from_elsewhere_says_nothing_of_the_objective(run, strategy):
    run = partial(run, earlier=([[4, 4]], [-3]), strategy=strategy)
    assert [run(sphere, budget=budget).fun for budget in (5, 9)] == [-3, -3]
    with pytest.raises(ValueError, match="from another objective"):
        run(lambda x: sphere(x) + 1, budget=20)


# Rows that are added to `earlier=`.


def write(path, rows):
    pd.DataFrame(rows, columns=["x0", "x1", "value"]).to_csv(path, index=False)
    return path


def n_earlier(run):
    return Optimizer.load(run.keywords["checkpoint"])._ledger.n_earlier


@both_strategies
def test_added_rows_are_taken_once_wherever_they_stand(run, strategy, tmp_path):
    run, rows = partial(run, sphere, strategy=strategy), [[1, 1, 2], [3, 3, 7]]
    run(budget=10, earlier=write(tmp_path / "old.csv", rows))
    rows = [[4, 4, -9], *rows[::-1], rows[0]]  # the last is a replicate
    for budget in (20, 30):
        result = run(budget=budget, earlier=write(tmp_path / "old.csv", rows))
        assert (result.fun, result.nfev, n_earlier(run)) == (-9, budget, 4)
    (tmp_path / "old.csv").unlink()
    assert run(budget=40, earlier=tmp_path / "old.csv").fun == -9


def test_the_same_rows_leave_the_run_as_it_was(run):
    earlier, calls = (np.eye(2), [3, np.nan]), []
    whole = run(sphere, budget=30, earlier=earlier, checkpoint=None)
    run(sphere, budget=30, earlier=earlier, callback=lambda result: result.nfev == 7)
    assert run(counted(sphere, calls), budget=30, earlier=earlier).history == whole.history
    assert len(calls) == 1 + 23


def test_a_run_that_began_without_takes_them_even_if_it_is_finished(run):
    run(sphere, budget=10)
    assert run(sphere, budget=10, earlier=([[4, 4]], [-9])).fun == -9


def test_added_rows_are_no_evaluations_of_the_run(run, tmp_path):
    run = partial(run, sphere, record=tmp_path / "runs.csv")
    before, points = run(budget=5), np.random.default_rng(0).uniform(-5, 5, (20, 2))
    for budget in (6, 7):  # and the record is not blamed for lacking the best
        result = run(budget=budget, earlier=(points, [-1, np.nan, *[99] * 18]))
        assert (result.history, result.nfail) == ((*before.history, (5, -1)), 0)


def test_added_rows_need_the_objectives_constraints(run):
    run = partial(run, lambda x: Evaluation(sphere(x), [x[0]]))
    run(budget=10)
    with pytest.raises(ValueError, match="earlier= lacks the constraints"):
        run(budget=10, earlier=([[4, 4]], [-9]))
    assert run(budget=20, earlier=([[4, 4]], Evaluation([-9], [[4]]))).x[0] <= 0


def test_a_record_that_is_earlier_too_gives_only_the_rows_of_other_runs(run, tmp_path):
    files = {"record": tmp_path / "runs.csv", "earlier": tmp_path / "runs.csv"}
    run(sphere, budget=5, **files)
    minimize(lambda x: -9, PLANE, budget=3, seed=1, **files)
    for budget in (9, 12):
        assert (run(sphere, budget=budget, **files).fun, n_earlier(run)) == (-9, 3)


# Choices that read the same.


def shifted(by):
    return lambda x: x + by


class Shift:
    def __init__(self, by):
        self.by = by

    def __call__(self, x):
        return x + self.by[0] if isinstance(self.by, list) else x + self.by


NAMESAKES = {
    "lambdas": lambda: [lambda x: x * x, lambda x: x * x + 5],
    "operands": lambda: [lambda x: x - 5, lambda x: 5 - x],
    "closures": lambda: [shifted(0), shifted(5)],
    "defaults": lambda: [lambda x, by=by: x + by for by in (0, 5)],
    "arrays": lambda: [lambda x, by=by: x + by[0] for by in np.array([[0.0], [5.0]])],
    "objects": lambda: [Shift(0), Shift(5)],
    "lists": lambda: [Shift([0]), Shift([5])],
    "methods": lambda: [Shift(0).__call__, Shift(5).__call__],
}


def of_a_choice(p):
    return p["f"](p["x"])


def space(choices):
    return {"x": (0, 1), "f": Choice(choices)}


@pytest.mark.parametrize("kind", NAMESAKES)
def test_swapped_choices_are_refused_by_a_checkpoint_and_known_in_a_record(run, kind, tmp_path):
    run, made = partial(run, of_a_choice, record=tmp_path / "runs.csv"), NAMESAKES[kind]
    run(bounds=space(made()), budget=8)
    with pytest.raises(ValueError, match="choices of 'f' have changed places; put them"):
        run(bounds=space(made()[::-1]), budget=20)
    best = run(bounds=space(made()), budget=10).fun
    swapped = minimize(lambda p: 9, space(made()[::-1]), budget=1, earlier=tmp_path / "runs.csv")
    assert swapped.fun == best == of_a_choice(swapped.params)


class Solver:
    def __init__(self, by, folder=None):
        self.folder, self.calls, self.by = folder, 0, by

    def __call__(self, x):
        self.calls += 1
        return x + self.by


def test_objects_that_keep_a_state_are_still_known(run, tmp_path):
    record, solvers = tmp_path / "runs.csv", [Solver(0), Solver(5)]
    run(of_a_choice, bounds=space(solvers), budget=8, record=record)
    swapped = minimize(lambda p: 9, space(solvers[::-1]), budget=1, earlier=record)
    assert swapped.params["f"].by == 0
    for budget in (10, 12, 14):
        assert run(of_a_choice, bounds=space(solvers), budget=budget, record=record).nfev == budget


def test_objects_that_are_new_in_each_process_go_by_their_places_unless_one_has_moved(tmp_path):
    record = tmp_path / "runs.csv"
    minimize(of_a_choice, space([Solver(0, "a"), Solver(5, "b")]), budget=8, seed=0, record=record)
    again = minimize(lambda p: 9, space([Solver(0, "c"), Solver(5, "d")]), budget=1, earlier=record)
    assert again.params["f"].by == 0
    with pytest.raises(ValueError, match="has changed or is gone"):
        minimize(lambda p: 9, space([Solver(5, "b"), Solver(7, "e")]), budget=1, earlier=record)


def test_a_record_of_a_choice_that_is_gone_is_refused(tmp_path):
    good, bad = NAMESAKES["lambdas"]()
    minimize(of_a_choice, space([good, bad]), budget=8, seed=0, record=tmp_path / "runs.csv")
    for choices in [bad], [bad, lambda x: 1 - x]:
        with pytest.raises(ValueError, match="<lambda> #.* has changed or is gone"):
            minimize(of_a_choice, space(choices), budget=1, earlier=tmp_path / "runs.csv")
