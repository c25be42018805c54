"""The optimizers that several suites compare, each run through its own package.

A contender takes `(objective, dim, budget, seed)` and evaluates until the objective stops it.
One for several objectives takes `(problem, seed)`, and the problem stops it.
"""

from __future__ import annotations

import contextlib
import heapq
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from benchmarks.problems.fronts import Counted

Objective = Callable[[np.ndarray], float]

LOWER, UPPER = -5.0, 5.0
WORKERS = 16


class Finished(Exception):
    """Raised by an objective when the budget is spent or the last target is reached."""


def values_of(
    contender: Callable[..., None],
    function: Objective,
    dim: int,
    budget: int,
    seed: int,
    target: float = -np.inf,
) -> list[float]:
    """Return the values that a contender finds, in order, up to the budget or the target."""
    values: list[float] = []

    def objective(x: np.ndarray) -> float:
        if len(values) == budget or (values and values[-1] <= target):
            raise Finished
        values.append(float(function(np.asarray(x, dtype=float))))
        return values[-1]

    with contextlib.suppress(Finished):
        contender(objective, dim, budget, seed)
    return values


def to_unit(x: np.ndarray) -> np.ndarray:
    """Map the common box onto the unit cube."""
    return (x - LOWER) / (UPPER - LOWER)


def duration(rng: np.random.Generator) -> float:
    """Draw the simulated time of one evaluation: log-uniform from 1 to 10."""
    return float(10 ** rng.random())


MEAN_DURATION = 9 / np.log(10)


def sspcx_serial(
    objective: Objective, dim: int, budget: int | None, seed: int, model: bool = True
) -> None:
    import sspcx

    strategy = sspcx.Adaptive(model=model)
    optimizer = sspcx.Optimizer([(LOWER, UPPER)] * dim, budget=budget, strategy=strategy, seed=seed)
    while not optimizer.done:
        (point,) = optimizer.ask(1)
        optimizer.tell(point, objective(point))


def sspcx_by_rank(objective: Objective, dim: int, budget: int, seed: int) -> None:
    sspcx_serial(objective, dim, budget, seed, model=False)


def sspcx_in_pairs(objective: Objective, dim: int, budget: int, seed: int) -> None:
    """Ask for the default batch of two, as the pymoo plugin does."""
    import sspcx

    def of_a_batch(points: np.ndarray) -> list[float]:
        return [objective(x) for x in points]

    sspcx.minimize(of_a_batch, [(LOWER, UPPER)] * dim, budget=budget, seed=seed, vectorized=True)


def sspcx_untold(objective: Objective, dim: int, budget: int, seed: int) -> None:
    sspcx_serial(objective, dim, None, seed)


def sspcx_in_flight(objective: Objective, dim: int, budget: int, seed: int) -> None:
    """Keep 16 evaluations in flight, which finish in the order of their simulated times."""
    import sspcx

    optimizer = sspcx.Optimizer([(LOWER, UPPER)] * dim, budget=budget, seed=seed)
    rng = np.random.default_rng([seed, 1])
    running: list[tuple[float, int, np.ndarray]] = []
    now, asked = 0.0, 0
    while not optimizer.done:
        while len(running) < WORKERS and asked < budget:
            heapq.heappush(running, (now + duration(rng), asked, optimizer.ask(1)))
            asked += 1
        now, _, points = heapq.heappop(running)
        optimizer.tell(points, [objective(points[0])])


def starts(dim: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the centre, then random points to restart from."""
    rng = np.random.default_rng(seed)
    yield np.zeros(dim)
    while True:
        yield rng.uniform(-4, 4, dim)


def bobyqa(objective: Objective, dim: int, budget: int, seed: int) -> None:
    """Run nlopt's BOBYQA with a first step of a fifth of the box, and restart when it ends."""
    import nlopt

    for start in starts(dim, seed):
        solver = nlopt.opt(nlopt.LN_BOBYQA, dim)
        solver.set_min_objective(lambda x, gradient: objective(x))
        solver.set_lower_bounds(LOWER)
        solver.set_upper_bounds(UPPER)
        solver.set_initial_step(0.2 * (UPPER - LOWER))
        solver.set_xtol_abs(1e-11)
        try:
            solver.optimize(start)
        except nlopt.RoundoffLimited:
            pass
        except SystemError as error:  # nlopt wraps some of the objective's exceptions in this
            raise error.__cause__ or error from None


def lq_cmaes(objective: Objective, dim: int, budget: int, seed: int) -> None:
    """Run pycma's surrogate-assisted CMA-ES, started and restarted as in `ipop_cmaes`."""
    import cma

    options = {"bounds": [LOWER, UPPER], "seed": seed, "verbose": -9}
    with warnings.catch_warnings(action="ignore"):
        cma.fmin_lq_surr2(objective, starts(dim, seed).__next__, 2.0, options, restarts=20)


def ipop_cmaes(
    objective: Objective, dim: int, budget: int, seed: int, popsize: int | None = None
) -> None:
    """Run pycma as COCO recommends: sigma 2, first from the centre, then from random points."""
    import cma

    options = {"bounds": [LOWER, UPPER], "maxfevals": budget, "seed": seed, "verbose": -9}
    if popsize:
        options["popsize"] = popsize
    cma.fmin2(objective, starts(dim, seed).__next__, 2.0, options, restarts=20, incpopsize=2)


def cmaes_on_workers(objective: Objective, dim: int, budget: int, seed: int) -> None:
    """Run pycma with 16 points a generation, for the time that 16 busy workers need for `budget`.

    A generation lasts as long as its slowest evaluation. The one under way at the end counts whole.
    """
    rng = np.random.default_rng([seed, 1])
    now, generations = 0.0, 0
    while now < budget * MEAN_DURATION / WORKERS:
        now += max(duration(rng) for _ in range(WORKERS))
        generations += 1
    ipop_cmaes(objective, dim, generations * WORKERS - 1, seed, popsize=WORKERS)


def scipy_de(objective: Objective, dim: int, budget: int, seed: int) -> None:
    """Run scipy's defaults, but without the early stop, which would leave budget unused."""
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    while True:
        differential_evolution(
            objective, [(LOWER, UPPER)] * dim, maxiter=budget, tol=0, polish=False, rng=rng
        )


def scipy_direct(objective: Objective, dim: int, budget: int, seed: int) -> None:
    """Run scipy's defaults, but without the early stops."""
    from scipy.optimize import direct

    def until_finished(x: np.ndarray) -> float:  # scipy's C code does not pass an exception on
        with contextlib.suppress(Finished):
            return objective(x)
        return 0.0

    limits = {"maxfun": budget, "maxiter": budget, "vol_tol": 0, "len_tol": 0}
    direct(until_finished, [(LOWER, UPPER)] * dim, **limits)


def scipy_dual_annealing(objective: Objective, dim: int, budget: int, seed: int) -> None:
    from scipy.optimize import dual_annealing

    dual_annealing(objective, [(LOWER, UPPER)] * dim, rng=seed)


def pymoo_g3pcx(objective: Objective, dim: int, budget: int, seed: int) -> None:
    from pymoo.algorithms.soo.nonconvex.g3pcx import G3PCX
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], **_: object) -> None:
            out["F"] = np.array([objective(row) for row in x])

    minimize(Wrapped(n_var=dim, xl=LOWER, xu=UPPER), G3PCX(), ("n_eval", budget), seed=seed)


def ngopt(objective: Objective, dim: int, budget: int, seed: int) -> None:
    import nevergrad as ng
    from nevergrad.optimization import metamodel

    # nevergrad 1.0.12 calls float() on a one-element array, which NumPy 2.4 refuses.
    metamodel.float = lambda value: float(np.asarray(value).item())
    np.random.seed(seed)  # noqa: NPY002 - some of NGOpt's parts draw from the global state
    space = ng.p.Array(shape=(dim,), lower=LOWER, upper=UPPER)
    space.random_state.seed(seed)
    with warnings.catch_warnings(action="ignore"):
        ng.optimizers.NGOpt(space, budget=budget).minimize(objective)


def optuna_tpe(objective: Objective, dim: int, budget: int, seed: int) -> None:
    import optuna

    def trial_value(trial: optuna.Trial) -> float:
        return objective(np.array([trial.suggest_float(f"x{i}", LOWER, UPPER) for i in range(dim)]))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(trial_value, n_trials=budget)


def sspcx_for_a_front(problem: Counted, seed: int, model: bool = True, in_flight: int = 1) -> None:
    import sspcx

    bounds, strategy = np.column_stack([problem.xl, problem.xu]), sspcx.Adaptive(model=model)
    options = {"x0": problem.x0, "objectives": problem.n_obj, "strategy": strategy, "seed": seed}
    optimizer = sspcx.Optimizer(bounds, **options)
    waiting = list(optimizer.ask(in_flight - 1))
    while True:
        waiting.append(optimizer.ask(1)[0])
        x = waiting.pop(0)
        values, constraints = problem.at(x[None])
        optimizer.tell(x, values, inequalities=constraints)


def nsga2(problem: Counted, seed: int, size: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    minimize(problem, NSGA2(size), ("n_eval", problem.budget + size), seed=seed)
