import pickle

import numpy as np
import pytest
from helpers import sphere
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.evaluator import Evaluator
from pymoo.core.mixed import MixedVariableSampling
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.termination import TerminateIfAll, TerminateIfAny
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.lhs import LHS
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultSingleObjectiveTermination

import sspcx
from sspcx_pymoo import SSPCX, cec2005


class Bowl(Problem):
    def __init__(self, outputs=None, **options):
        super().__init__(**{"n_var": 3, "xl": -5, "xu": 5, **options})
        self.outputs, self.batches = outputs or {}, []

    def _evaluate(self, x, out, *args, **kwargs):
        self.batches.append(x.copy())
        out.update({name: fun(x) for name, fun in {"F": sphere, **self.outputs}.items()})

    @property
    def seen(self):
        return np.concatenate(self.batches)


def test_f1_within_3000_evaluations():
    f1 = cec2005(1, 10)
    assert minimize(f1, SSPCX(), ("n_eval", 1500), seed=0).F[0] - f1.problem.bias < 1e-6


def test_f7_leaves_its_start_range():
    f7 = cec2005(7, 10)
    assert minimize(f7, SSPCX(), ("n_eval", 2000), seed=0).F[0] - f7.problem.bias < 1


@pytest.mark.parametrize("name", ["rosenbrock", "sphere"])
def test_with_no_termination_it_neither_stops_early_nor_goes_on_for_long(name):
    result = minimize(get_problem(name, n_var=4), SSPCX(), seed=0)
    assert result.F[0] < 1e-8
    assert result.algorithm.evaluator.n_eval < 16_000


def by_evaluations(count):
    return get_termination("n_eval", count)


@pytest.mark.parametrize(
    ("termination", "options", "expected"),
    [
        (("n_eval", 1), {}, 1),
        (("n_eval", 251), {}, 251),
        (("n_eval", 251), {"n_offsprings": 16}, 251),
        (("n_eval", 10), {"sampling": LHS()}, 10),
        (("n_gen", 3), {}, 300),
        (("n_gen", 3), {"pop_size": 20}, 60),
        (("n_gen", 3), {"strategy": sspcx.Classic(30), "n_offsprings": 16}, 96),
        (TerminateIfAny(by_evaluations(77), get_termination("n_gen", 5)), {}, 77),
        (TerminateIfAll(by_evaluations(77), by_evaluations(133)), {}, 133),
        (TerminationCollection(by_evaluations(77), by_evaluations(133)), {}, 77),
        (DefaultSingleObjectiveTermination(n_max_evals=151), {}, 151),
        (None, {"termination": ("n_eval", 33)}, 33),
        (("time", 1e-9), {}, 2),
    ],
)
def test_terminations(termination, options, expected):
    problem = Bowl()
    result = minimize(problem, SSPCX(**options), termination, seed=0)
    assert len(problem.seen) == result.algorithm.evaluator.n_eval == expected
    assert result.F[0] == sphere(problem.seen).min() == result.pop[0].F[0]


def test_a_new_termination_continues_the_run():
    algorithm = minimize(Bowl(), SSPCX(), ("n_eval", 51), seed=0).algorithm
    algorithm.termination = by_evaluations(600)
    assert algorithm.run().F[0] < 1e-8
    assert algorithm.evaluator.n_eval == 600


def test_inequality_and_equality_constraints():
    constraints = {"G": lambda x: 2.1 - x[:, 0], "H": lambda x: x[:, 1] - x[:, 2] - 1}
    problem = Bowl(constraints, n_ieq_constr=1, n_eq_constr=1)
    result = minimize(problem, SSPCX(), ("n_eval", 100), seed=0)
    assert result.CV[0] == 0
    assert pytest.approx([2.1, 1.6, 0.6], abs=0.01) == result.X


def test_with_no_feasible_point():
    problem = Bowl({"G": lambda x: 9 - x[:, 0]}, n_ieq_constr=1)
    assert minimize(problem, SSPCX(), ("n_eval", 200), seed=0).X is None
    least = minimize(problem, SSPCX(return_least_infeasible=True), ("n_eval", 200), seed=0)
    assert least.X[0] == 5


def test_nan_is_never_the_optimum():
    partly = Bowl({"F": lambda x: np.where(x[:, 0] < 1, np.nan, sphere(x))})
    assert minimize(partly, SSPCX(), ("n_eval", 600), seed=0).F[0] < 1e-6
    wholly = Bowl({"F": lambda x: x[:, 0] * np.nan})
    assert minimize(wholly, SSPCX(), ("n_eval", 200), seed=0, verbose=True).X is None


@pytest.mark.parametrize(
    "box", [{"xl": None, "xu": None}, {"xu": None}, {"xl": [0, 1.1, 0], "xu": [2, 1.1, 2]}]
)
def test_open_and_fixed_bounds(box):
    assert minimize(Bowl(**box), SSPCX(), ("n_eval", 700), seed=0).F[0] < 1e-6


@pytest.mark.parametrize("evaluated", [False, True])
@pytest.mark.parametrize("count", [1, 30])
def test_sampling(evaluated, count):
    start = np.random.default_rng(0).uniform(40, 50, (count, 3))
    sampling = Evaluator().eval(Bowl(), Population.new(X=start)) if evaluated else start
    problem = Bowl(xl=None, xu=None)
    result = minimize(problem, SSPCX(sampling=sampling), ("n_eval", 900), seed=0)
    assert len(problem.seen) == 900
    assert (problem.seen[:count].tolist() == start.tolist()) != evaluated
    assert result.F[0] < 1e-6


def test_repair():
    problem = Bowl(vtype=int)
    result = minimize(problem, SSPCX(repair=RoundingRepair()), ("n_eval", 200), seed=0)
    assert (problem.seen % 1 == 0).all()
    assert result.X.tolist() == [1, 1, 1]


def test_n_offsprings_sets_the_batch():
    problem = Bowl()
    assert minimize(problem, SSPCX(n_offsprings=16), ("n_eval", 800), seed=0).F[0] < 1e-5
    assert {len(batch) for batch in problem.batches} == {16}


def test_verbose_callback_and_history_come_once_a_generation(capsys):
    calls = []
    result = minimize(
        Bowl(),
        SSPCX(verbose=True),
        ("n_eval", 450),
        seed=0,
        save_history=True,
        callback=lambda algorithm: calls.append((algorithm.n_gen, algorithm.evaluator.n_eval)),
    )
    assert calls == [(1, 100), (2, 200), (3, 300), (4, 400), (5, 450)]
    assert len(capsys.readouterr().out.splitlines()) == 3 + 5
    bests = [entry.opt[0].F[0] for entry in result.history]
    assert bests == sorted(bests, reverse=True)
    assert [len(entry.pop) for entry in result.history] == [100] * 5


def test_ask_and_tell_by_hand_and_out_of_order():
    algorithm = SSPCX().setup(Bowl(), termination=("n_eval", 601), seed=0)
    algorithm.tell(infills=Population.new(X=np.zeros((1, 3)), F=np.array([[3.63]])))
    while algorithm.has_next():
        batches = [algorithm.ask(), algorithm.ask()]
        assert batches[0].get("X").tolist() != batches[1].get("X").tolist()
        for batch in reversed(batches):
            algorithm.tell(infills=batch.set("F", sphere(batch.get("X"))[:, None]))
    assert algorithm.evaluator.n_eval == 601
    assert algorithm.result().F[0] < 1e-6
    with pytest.raises(ValueError, match="evaluate it before telling"):
        algorithm.tell(infills=algorithm.ask())


def test_seeds_and_pickling_mid_run():
    algorithm = SSPCX().setup(Bowl(), termination=("n_eval", 300), seed=0)
    for _ in range(71):
        algorithm.next()
    resumed = pickle.loads(pickle.dumps(algorithm)).run()
    unbroken, other = (minimize(Bowl(), SSPCX(), ("n_eval", 300), seed=seed) for seed in (0, 1))
    assert resumed.X.tolist() == unbroken.X.tolist() != other.X.tolist()


def test_refusals():
    with pytest.raises(ValueError, match="Classic .* one objective.* objectives=2"):
        minimize(get_problem("zdt1"), SSPCX(strategy=sspcx.Classic()))
    with pytest.raises(TypeError, match="AdaptiveEpsilonConstraintHandling cannot wrap SSPCX"):
        minimize(get_problem("g6"), AdaptiveEpsilonConstraintHandling(SSPCX()), ("n_eval", 9))
    with pytest.raises(TypeError, match="'popsize'; did you mean pop_size"):
        SSPCX(popsize=10)
    with pytest.raises(TypeError, match="'sead'; did you mean seed"):
        minimize(Bowl(), SSPCX(), sead=1)
    with pytest.raises(ValueError, match="n_offsprings=0"):
        SSPCX(n_offsprings=0)


@pytest.mark.parametrize("name", ["g4", "g5", "g6", "g11"])
def test_constraints_are_learnt_by_value(name):
    problem = get_problem(name)
    result = minimize(problem, SSPCX(), ("n_eval", 40 * problem.n_var), seed=0)
    assert result.F[0] == pytest.approx(problem.pareto_front().min(), rel=0.01)


def test_a_value_that_is_missing_outside_the_constraint():
    def outside(x):
        return np.linalg.norm(x - 3, axis=1) - 2

    outputs = {"G": outside, "F": lambda x: np.where(outside(x) > 0, np.inf, x.sum(axis=1))}
    assert (
        minimize(Bowl(outputs, n_var=10, n_ieq_constr=1), SSPCX(), ("n_eval", 500), seed=0).F < 25
    )


@pytest.mark.parametrize(
    ("vtype", "options"), [(bool, {}), (int, {}), (None, {"repair": RoundingRepair()})]
)
def test_a_knapsack(vtype, options):
    weights, profits = np.random.default_rng(0).integers(1, 100, (2, 20))
    best = np.zeros(301)
    for weight, profit in zip(weights, profits, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + profit)
    outputs = {"F": lambda x: -(x @ profits), "G": lambda x: x @ weights - 300}
    problem = Bowl(outputs, n_var=20, xl=0, xu=1, vtype=vtype, n_ieq_constr=1)
    result = minimize(problem, SSPCX(noisy=False, **options), ("n_eval", 200), seed=0)
    assert (result.X.dtype, len(np.unique(problem.seen, axis=0))) == (vtype or int, 200)
    assert -result.F[0] >= 0.98 * best[-1]


def test_a_repair_that_merges_settings_brings_no_repeats():
    class Sorted(Repair):
        def _do(self, problem, x, **kwargs):
            return np.sort(x, axis=1)

    problem = Bowl(vtype=int)
    minimize(problem, SSPCX(repair=Sorted(), noisy=False), ("n_eval", 100), seed=0)
    assert len(np.unique(problem.seen, axis=0)) == 100


def test_a_real_valued_sampling_of_integers_is_rounded():
    problem = Bowl(vtype=int)
    assert minimize(problem, SSPCX(sampling=LHS()), ("n_eval", 150), seed=0).X.tolist() == [1] * 3
    assert (problem.seen % 1 == 0).all()


class Mixed(ElementwiseProblem):
    def __init__(self):
        kinds = [
            Real(bounds=(-5, 5)),
            Integer(bounds=(0, 20)),
            Binary(),
            Choice(options=list("pqr")),
        ]
        super().__init__(vars=dict(zip("xnbc", kinds, strict=True)), n_ieq_constr=1)

    def _evaluate(self, v, out, *args, **kwargs):
        out["F"] = (v["x"] - 1) ** 2 + abs(v["n"] - 13) + (not v["b"]) + (v["c"] != "r")
        out["G"] = 2 - v["x"]


@pytest.mark.parametrize("sampling", [None, MixedVariableSampling()])
def test_mixed_variables(sampling):
    algorithm = SSPCX(sampling=sampling).setup(Mixed(), termination=("n_eval", 350), seed=0)
    algorithm.next()
    found = pickle.loads(pickle.dumps(algorithm)).run().X
    assert found == {"x": pytest.approx(2, abs=1e-3), "n": 13, "b": True, "c": "r"}


def test_under_noise_the_optimum_is_the_estimate():
    rng = np.random.default_rng(0)
    outputs = {"F": lambda x: sphere(x) + rng.normal(size=len(x)), "G": lambda x: x[:, 0] - 4}
    result = minimize(Bowl(outputs, n_ieq_constr=1), SSPCX(noisy=True), ("n_eval", 350), seed=0)
    assert (sphere(result.X) < 0.2, abs(result.F[0]) < 0.9) == (True, True)  # the luckiest is -2.5
    assert result.G[0] == result.X[0] - 4


@pytest.mark.parametrize(("n_obj", "seed"), [(1, 0), (1, 1), (2, 0)])
def test_under_noise_the_constraints_are_those_that_the_optimum_was_judged_by(n_obj, seed):
    rng = np.random.default_rng(seed)

    class Edge(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            values = x if n_obj == 2 else (x**2).sum(axis=1)
            out["F"] = values + rng.normal(0, 0.01, values.shape)
            edge = 1 - x.sum(axis=1) + rng.normal(0, 0.05, len(x))
            out["G"], out["H"] = np.column_stack([x[:, 0] - 3, edge]), 0 * edge

    problem = Edge(n_var=2, n_obj=n_obj, n_ieq_constr=2, n_eq_constr=1, xl=0, xu=2)
    result = minimize(problem, SSPCX(noisy=True), ("n_eval", 200), seed=seed)
    points, rows = np.atleast_2d(result.X, result.G)
    assert not result.CV.any()
    assert rows[:, 0] == pytest.approx(points[:, 0] - 3)
    assert np.abs(rows[:, 1] - (1 - points.sum(axis=1))).mean() < 0.025  # one draw is off by 0.04


def test_a_callback_sees_the_whole_generation_and_a_result_has_its_optimum():
    problem, seen = Bowl(), []
    algorithm = SSPCX(callback=lambda algorithm: seen.append(algorithm.off.get("X")))
    algorithm.setup(problem, termination=("n_eval", 250), seed=0)
    while algorithm.has_next():
        algorithm.next()
        assert algorithm.result().pop[0] is algorithm.opt[0]
    assert [len(points) for points in seen] == [100, 100, 50]
    assert np.concatenate(seen).tolist() == problem.seen.tolist()


def test_an_evaluated_sample_from_wider_bounds_is_not_the_optimum(rng):
    points = np.vstack([rng.uniform(-5, 5, (30, 3)), [1.1] * 3])
    sample = Evaluator().eval(Bowl(), Population.new(X=points))
    result = minimize(Bowl(xl=2), SSPCX(sampling=sample), ("n_eval", 25), seed=0)
    assert pytest.approx([2, 2, 2], abs=0.05) == result.X
