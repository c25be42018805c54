"""The algorithm."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.initialization import Initialization
from pymoo.core.population import Population
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

import sspcx
from sspcx._running.judged import is_a_repeat, is_noisy, judged_inequalities
from sspcx.hosting import flag, resolve_strategy, whole_number
from sspcx_pymoo._coding import Coding
from sspcx_pymoo._front import FrontOutput, Individuals, population_of
from sspcx_pymoo._memory import ask_for_new, estimate_of, forget_the_old, note_results
from sspcx_pymoo._outcomes import FAILED, constraints_of, rank_of, standing_of, values_of
from sspcx_pymoo._setup import check_keywords
from sspcx_pymoo._termination import NoMoreProgress, limit

_GENERATION = 100  # evaluations, as in pymoo's own algorithms, where no population size is given
# Late in the search for a front, larger batches cost no evaluations and save pymoo's time.
_LONG_RUN, _LATE_BATCH = 2000, 25


class SSPCX(Algorithm):
    """Steady-state, parent-centric search, for one objective or several.

    The search moves on after every batch. A generation, at whose end pymoo checks the termination,
    prints, calls back and saves history, is `pop_size` evaluations, or 100.

    Args:
        strategy: `sspcx.Adaptive()`, the default, or an `sspcx.Classic`.
        pop_size: the strategy's population size, in place of its own.
        n_offsprings: the points in a batch; set it to the number of workers. By default λ.
        sampling: the first points: a sampling operator, an array or a `Population`.
        repair: a repair operator, applied to every point before it is evaluated.
        termination: by default, stop when several restarts have found nothing better.
        noisy: whether one point gives another value each time, so that the optimum is an estimate.
            By default that is found out.
        reference: the worst value of interest for each of several objectives.
        **kwargs: the keywords of every pymoo algorithm, such as `callback` and `seed`.
    """

    opt: Population | None
    output: Any
    noisy: bool | None = False
    reference: Any = None
    _individuals: Individuals | None = None  # if there are several objectives
    _is_coded = False  # whether the core was told which variables are discrete

    def __init__(
        self,
        *,
        strategy: sspcx.Adaptive | sspcx.Classic | None = None,
        pop_size: int | None = None,
        n_offsprings: int | None = None,
        sampling: Any = None,
        repair: Any = None,
        termination: Any = None,
        noisy: bool | None = None,
        reference: Any = None,
        **kwargs: Any,
    ) -> None:
        check_keywords(kwargs)
        kwargs.setdefault("output", SingleObjectiveOutput())
        super().__init__(termination=termination or NoMoreProgress(), **kwargs)
        self.strategy, self.pop_size, self.n_offsprings = strategy, pop_size, n_offsprings
        self.sampling, self.repair = sampling, repair
        self.noisy = None if noisy is None else flag("noisy", noisy)
        self.reference = reference
        self._settings()

    def _settings(self) -> tuple[sspcx.Adaptive | sspcx.Classic, int]:
        """Return the strategy and the batch size. `minimize` can overwrite what they come from."""
        strategy = resolve_strategy(self.strategy)
        if self.pop_size is not None:
            strategy = replace(strategy, population_size=whole_number("pop_size", self.pop_size, 3))
        if self.n_offsprings is None:
            return strategy, getattr(strategy, "n_offspring", 2)
        return strategy, whole_number("n_offsprings", self.n_offsprings, 1, 1_000_000)

    def setup(
        self, problem: Any, verbose: bool = False, progress: bool = False, **kwargs: Any
    ) -> Any:
        check_keywords(kwargs)
        # pymoo builds its display before `_setup`.
        if type(self.output) in (SingleObjectiveOutput, MultiObjectiveOutput, FrontOutput):
            self.output = FrontOutput() if problem.n_obj > 1 else SingleObjectiveOutput()
        self.__dict__.pop("_core", None)
        super().setup(problem, verbose=verbose or self.verbose, progress=progress, **kwargs)
        if not hasattr(self, "_core"):
            raise TypeError(
                f"{type(self).__name__} cannot wrap SSPCX: it skips the algorithm's setup, and a "
                "result's feasibility must not change once it is told; use SSPCX() alone, which "
                "learns the constraints and passes through infeasible points by itself"
            )
        return self

    @cached_property
    def _coding(self) -> Coding:
        return Coding(self.problem, self.repair, self._is_coded)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_coding"}

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        strategy, self._batch = self._settings()
        self._kept = strategy.population_size or _GENERATION
        self._generation = math.ceil(self._kept / self._batch) * self._batch
        self._sample, self._is_coded = None, True
        self.__dict__.pop("_coding", None)
        if self.sampling is not None:
            first = Initialization(self.sampling, repair=self.repair)
            self._sample = first.do(problem, self._kept, random_state=self.random_state)
            self._coding.round_new(self._sample)
        budget = min(
            limit(self.termination, "n_max_evals"),
            limit(self.termination, "n_max_gen") * self._generation,
        )
        self._core = sspcx.Optimizer(
            **self._coding.space(self._sample),
            noisy=self.noisy,
            objectives=problem.n_obj,
            reference=self.reference,
            budget=max(math.ceil(budget), 1) if budget < math.inf else None,
            strategy=strategy,
            seed=int(self.random_state.integers(2**63)),
        )
        self._ranked: list[tuple[tuple[float, float], Individual]] = []  # the best, and the latest
        self._best = FAILED
        self._individuals = Individuals() if problem.n_obj > 1 else None
        self._settings_seen: set[bytes] = set()
        self._latest: dict[bytes, Individual] = {}
        self._config = Individual.default_config()  # one for all, as making it is slow
        self._limits: tuple[Any, float, float] = (None, math.inf, math.inf)
        self._told = 0  # in this generation
        self._spent = self.evaluator.n_eval
        self.start_time = time.time()  # pymoo sets it at the first ask, which a tell may precede

    def _room(self) -> tuple[float, float]:
        """Return the evaluations and the seconds that are left."""
        if self._limits[0] is not self.termination or not self._told:  # users change it mid-run
            evaluations, seconds = (limit(self.termination, n) for n in ("n_max_evals", "max_time"))
            self._limits = (self.termination, evaluations, seconds)
        _, evaluations, seconds = self._limits
        if seconds < math.inf:
            seconds -= time.time() - self.start_time
        return evaluations - self.evaluator.n_eval, seconds

    def _initialize_infill(self) -> Population:
        sample, self._sample = self._sample, None
        if sample is None:
            return self._infill()
        is_new = np.array(["F" not in individual.evaluated for individual in sample])
        self._spent -= np.count_nonzero(~is_new)  # these cost nothing
        return sample[~is_new | (is_new.cumsum() <= max(self._room()[0], 1))]

    def _infill(self) -> Population:
        room, _ = self._room()
        batch = self._batch
        if self._individuals and self.n_offsprings is None and self._spent > _LONG_RUN:
            batch = min(_LATE_BATCH, max(self._generation - self._told, 1))
        count = math.ceil(room) if 0 < room < batch else batch
        if self.repair is None or self.noisy or not self._coding.is_discrete:
            return self._ask(count)
        is_wanted = partial(is_a_repeat, self._core)
        return ask_for_new(self._ask, count, self._coding, self._settings_seen, is_wanted)

    def _ask(self, count: int) -> Population:
        points, individuals = self._core.ask(count), []
        for i in range(count):  # pymoo's own ways to do this take twice as long
            individuals.append(Individual(self._config))
            individuals[i].X = self._coding.design(points[i])
        infills = population_of(individuals)
        if self.repair is not None:
            infills = self.repair(self.problem, infills, random_state=self.random_state)
        return infills

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        if infills is None:
            raise ValueError("infills=None; pass the evaluated population, as in tell(infills=pop)")
        individuals = [infills] if isinstance(infills, Individual) else np.asarray(infills).tolist()
        standings = [standing_of(individual, self.problem) for individual in individuals]
        points = np.array([self._coding.point(individual.X) for individual in individuals])
        values = np.array([values_of(each, self.problem) for each in individuals])
        if self.problem.n_constr:
            rows = constraints_of(individuals, self.problem)
            self._core.tell(points, values, [violation for violation, _ in standings], **rows)
        else:
            self._core.tell(points, values)
        for i, individual in enumerate(individuals):
            rank = rank_of(standings[i]) if self._coding.holds(points[i]) else FAILED
            self._ranked.append((rank, individual))
            if rank < self._best or self.opt is None:
                self._best, self.opt = rank, Population([individual])
        if self._individuals:
            self._individuals.add(points, individuals)
        elif self.noisy is not False and self.problem.n_constr:
            note_results(self._latest, map(np.ndarray.tobytes, points), individuals)
            forget_the_old(self._latest)
        self._set_optimum()  # which pymoo returns from every tell
        self._told += len(individuals)
        # Values that were set by hand have not passed the evaluator, and must count all the same.
        self._spent += len(individuals)
        if self.evaluator.n_eval < self._spent:
            self.evaluator.n_eval = int(self._spent)

    _initialize_advance = _advance

    def _post_advance(self) -> None:
        """End the generation, if it is complete or a limit cuts it short."""
        evaluations, seconds = self._room()
        cut_short = evaluations <= 0 or seconds <= 0 or self.termination.force_termination
        if self._told >= self._generation or cut_short:
            latest = self._ranked[len(self._ranked) - self._told :]
            self.off = Population([individual for _, individual in latest])
            self._told, self._ranked = 0, self._the_best()
            self.pop = Population([individual for _, individual in self._ranked])
            super()._post_advance()

    def _the_best(self) -> list[tuple[tuple[float, float], Individual]]:
        return sorted(self._ranked, key=lambda pair: pair[0])[: self._kept]

    def _set_optimum(self) -> None:
        """Under noise, take the estimate. Else `_advance` has it: pymoo's rule would pick a NaN."""
        if self._individuals:
            front = self._core.result.front
            if front and len(front.x):
                judged = judged_inequalities(self._core) if is_noisy(self._core) else None
                self.opt = self.pop = self._individuals.of(front, self._coding, judged)
            return
        result = self._core.result if is_noisy(self._core) else None
        if result is not None and result.x is not None:
            (judged,) = judged_inequalities(self._core)
            self.opt = Population([estimate_of(result, self._coding, judged, self._latest)])

    def result(self) -> Any:
        self._set_optimum()
        result = super().result()
        if not self._individuals or self._core.result.violation:
            result.pop = Population([individual for _, individual in self._the_best()])
        if self._best == FAILED:
            result.opt = result.X = result.F = result.CV = result.G = result.H = None
        return result
