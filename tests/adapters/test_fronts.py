"""Several objectives, in each host."""

import pickle

import moocore
import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import off_the_front, two_bowls
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Integer, Real
from pymoo.optimize import minimize

import sspcx
import sspcx_nevergrad
from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX

optuna.logging.set_verbosity(optuna.logging.ERROR)
DIRECTIONS = ["minimize", "maximize"]


def trade_off(trial):
    return tuple(two_bowls([trial.suggest_float(name, -5, 5) for name in "xyz"]) * [1, -1])


def study_of(seed=0, **options):
    return optuna.create_study(directions=DIRECTIONS, sampler=SSPCXSampler(seed=seed, **options))


@pytest.mark.parametrize("workers", [1, 3])
def test_optuna_with_mixed_directions(workers):
    study = study_of(noisy=False)
    study.optimize(trade_off, n_trials=100, n_jobs=workers)
    distance, gap = off_the_front([trial.values for trial in study.best_trials])
    assert (distance < 0.05, gap < 0.3) == (True, True)
    assert len({str(trial.params) for trial in study.trials}) == 100


def test_optuna_replays_a_study():
    unbroken, study = study_of(), study_of()
    unbroken.optimize(trade_off, n_trials=45)
    for _ in range(3):
        study = pickle.loads(pickle.dumps(study))
        study.optimize(trade_off, n_trials=15)
    assert [trial.params for trial in study.trials] == [trial.params for trial in unbroken.trials]


def test_optuna_with_constraints_failures_a_conditional_space_and_a_reference():
    def objective(trial):
        first, second = trade_off(trial)
        if trial.suggest_categorical("kind", ["plain", "padded", "broken"]) == "padded":
            first += 1 + trial.suggest_float("padding", 0, 1)
        return (np.nan if trial.params["kind"] == "broken" else first), second

    def wanted(seed):
        limits = {"constraints_func": lambda t: [0.3 - t.params["x"]], "reference": [2, -0.3]}
        study = study_of(seed, **limits)
        study.optimize(objective, n_trials=140)
        assert min(trial.params["x"] for trial in study.best_trials) >= 0.3
        return sum(t.values[1] > -0.3 and t.params["kind"] == "plain" for t in study.best_trials)

    assert any(wanted(seed) > 8 for seed in range(3))
    with pytest.raises(ValueError, match="reference=.* is not 2 numbers"):
        study_of(reference=[1]).optimize(trade_off, n_trials=1)


@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_optuna_takes_either_infinity_for_no_limit(infinity):
    def settings(reference):
        study = study_of(reference=reference)
        study.optimize(trade_off, n_trials=20)
        return [trial.params for trial in study.trials]

    assert settings([infinity, infinity]) == settings(None)
    assert settings([1, infinity]) == settings([1, -1e300]) != settings(None)


class Bowls(ElementwiseProblem):
    def __init__(self, limit=9):
        super().__init__(n_var=3, n_obj=2, n_ieq_constr=1, xl=-5, xu=5)
        self.limit = limit

    def _evaluate(self, x, out, *args, **kwargs):
        out.update(F=two_bowls(x), G=[x[0] - self.limit], note=x.sum())


def test_pymoo_gives_the_front_with_its_usual_display(capsys):
    result = minimize(Bowls(0.7), SSPCX(), ("n_eval", 150), seed=0, verbose=True, save_history=True)
    assert (result.algorithm.evaluator.n_eval, len(result.history), len(result.X) > 20) == (
        150,
        2,
        True,
    )
    assert (result.F.tolist(), result.X[:, 0].max() <= 0.7) == (two_bowls(result.X).tolist(), True)
    assert result.opt.get("note").tolist() == result.X.sum(axis=1).tolist()
    assert off_the_front(result.F)[0] < 0.05
    assert "n_nds" in capsys.readouterr().out
    assert minimize(Bowls(-9), SSPCX(), ("n_eval", 20), seed=0).X is None


def test_pymoo_ends_by_itself():
    result = minimize(Bowls(), SSPCX(strategy=sspcx.Adaptive(20, model=False)), seed=0)
    assert (1000 <= result.algorithm.evaluator.n_eval < 50_000, len(result.X) <= 20) == (
        True,
        True,
    )
    assert off_the_front(result.F)[0] < 0.05


def test_pymoo_has_the_front_after_every_step():
    problem, told = Bowls(), np.empty((0, 2))
    algorithm = SSPCX().setup(problem, termination=("n_eval", 999), seed=0)
    for _ in range(60):
        infills = algorithm.evaluator.eval(problem, algorithm.ask())
        told = np.vstack([told, infills.get("F")])
        assert algorithm.tell(infills) is algorithm.opt
        front = told[moocore.is_nondominated(told)]
        assert sorted(algorithm.opt.get("F").tolist()) == sorted(front.tolist())
        assert None not in algorithm.opt.get("note")


@pytest.mark.parametrize("upper", [np.inf, None])
def test_pymoo_goes_on_in_an_open_range_while_its_front_moves(upper):
    class Falling(ElementwiseProblem):
        calls = 0

        def _evaluate(self, x, out, *args, **kwargs):
            self.calls += 1
            out["F"] = two_bowls(x * 1e6) - self.calls

    problem = Falling(n_var=3, n_obj=2, xl=-5e-6, xu=upper)
    problem.init_bounds = [(-5e-6, 5e-6)] * 3
    algorithm = SSPCX(pop_size=4, strategy=sspcx.Adaptive(model=False)).setup(problem, seed=0)
    while algorithm.has_next() and problem.calls < 400:
        algorithm.next()
    assert algorithm.has_next()


@pytest.mark.parametrize("values", [[np.nan, np.nan], [1, np.inf]])
def test_pymoo_ends_by_itself_if_every_evaluation_fails(values):
    class Failing(Bowls):
        def _evaluate(self, x, out, *args, **kwargs):
            out.update(F=values, G=[0])

    assert minimize(Failing(), SSPCX(n_offsprings=100), seed=0, verbose=True).X is None


def test_pymoo_ends_by_itself_with_an_infinite_end_of_the_front():
    class Bottomless(Bowls):
        def _evaluate(self, x, out, *args, **kwargs):
            out.update(F=[-np.inf, 99] if x[0] > 1 else two_bowls(x), G=[0])

    algorithm = SSPCX(pop_size=6, strategy=sspcx.Adaptive(model=False))
    result = minimize(Bottomless(), algorithm, seed=0, verbose=True)
    assert (result.F.min(), len(result.F) > 1) == (-np.inf, True)


def test_pymoo_pickled_midway():
    algorithm = SSPCX(pop_size=20).setup(Bowls(), termination=("n_eval", 70), seed=0)
    for _ in range(15):
        algorithm.next()
    assert pickle.loads(pickle.dumps(algorithm)).run().F.tolist() == algorithm.run().F.tolist()


def test_pymoo_with_mixed_variables():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = two_bowls([x["x"]]) + abs(x["n"] - 3) + (x["kind"] != "b")

    variables = {
        "x": Real(bounds=(-5, 5)),
        "n": Integer(bounds=(0, 9)),
        "kind": Choice(options="abc"),
    }
    result = minimize(Mixed(vars=variables, n_obj=2), SSPCX(), ("n_eval", 150), seed=0)
    assert np.mean([(x["n"], x["kind"]) == (3, "b") for x in result.X]) > 0.9


def optimizer_of(kind=sspcx_nevergrad.SSPCX, **options):
    space = ng.p.Array(shape=(3,)).set_bounds(-5, 5)
    space.random_state.seed(0)
    return kind(space, **{"budget": 120, **options})


def test_nevergrad_has_a_feasible_and_complete_front():
    optimizer, feasible = optimizer_of(), []
    waiting = [optimizer.ask() for _ in range(3)]
    for number in range(150):
        waiting.append(optimizer.ask())
        x = (candidate := waiting.pop(0)).value
        losses = two_bowls(x) if number else [np.nan, 0]
        optimizer.tell(candidate, losses, [x[0] - 0.7])
        feasible += [losses] * bool(number and x[0] <= 0.7)
    front = sorted(each.losses.tolist() for each in optimizer.pareto_front())
    assert front == sorted(moocore.filter_dominated(np.array(feasible)).tolist())
    assert off_the_front(front)[0] < 0.05
    for subset in ("random", "loss-covering", "domain-covering", "hypervolume"):
        assert len(optimizer.pareto_front(3, subset, 2)) == 3


def test_nevergrad_with_a_reference_and_a_dump(tmp_path):
    optimizer = optimizer_of()
    optimizer.tell(ng.p.MultiobjectiveReference(), [0.1, 2])
    optimizer.minimize(two_bowls)
    optimizer.dump(tmp_path / "run.pkl")
    loaded = sspcx_nevergrad.SSPCX.load(tmp_path / "run.pkl")
    assert loaded.ask().value.tolist() == optimizer.ask().value.tolist()
    assert np.mean([each.losses[0] < 0.11 for each in loaded.pareto_front()]) > 0.6


@pytest.mark.filterwarnings("ignore:Updating fitness with inf")
def test_nevergrad_with_classic_goes_by_its_score_and_says_so():
    optimizer = optimizer_of(sspcx_nevergrad.ConfiguredSSPCX(strategy=sspcx.Classic()), budget=30)
    with pytest.warns(UserWarning, match="Classic is the paper's procedure for one objective"):
        optimizer.minimize(two_bowls)
    assert optimizer.pareto_front()
