"""The algorithm."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.initialization import Initialization
from pymoo.core.population import Population
from pymoo.util.display.single import SingleObjectiveOutput

import sspcx
from sspcx.hosting import resolve_strategy, whole_number
from sspcx_pymoo._setup import check_keywords, check_problem, read_boxes
from sspcx_pymoo._termination import NoMoreProgress, limit

_GENERATION = 100  # evaluations, as in pymoo's own algorithms, where no population size is given
_FAILED = (math.inf, math.inf)


class SSPCX(Algorithm):
    """Steady-state, parent-centric search for a problem with one objective.

    The search moves on after every batch. A generation, at whose end pymoo checks the termination,
    prints, calls back and saves history, is `pop_size` evaluations, or 100.

    Args:
        strategy: `sspcx.Adaptive()`, the default, or an `sspcx.Classic`.
        pop_size: the strategy's population size, in place of its own.
        n_offsprings: the points in a batch; set it to the number of workers. By default λ.
        sampling: the first points: a sampling operator, an array or a `Population`.
        repair: a repair operator, applied to every point before it is evaluated.
        termination: by default, stop when several restarts have found nothing better.
        **kwargs: the keywords of every pymoo algorithm, such as `callback` and `seed`.
    """

    opt: Population | None

    def __init__(
        self,
        *,
        strategy: sspcx.Adaptive | sspcx.Classic | None = None,
        pop_size: int | None = None,
        n_offsprings: int | None = None,
        sampling: Any = None,
        repair: Any = None,
        termination: Any = None,
        **kwargs: Any,
    ) -> None:
        check_keywords(kwargs)
        kwargs.setdefault("output", SingleObjectiveOutput())
        super().__init__(termination=termination or NoMoreProgress(), **kwargs)
        self.strategy, self.pop_size, self.n_offsprings = strategy, pop_size, n_offsprings
        self.sampling, self.repair = sampling, repair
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
        check_problem(problem)
        return super().setup(problem, verbose=verbose or self.verbose, progress=progress, **kwargs)

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        strategy, self._batch = self._settings()
        self._kept = strategy.population_size or _GENERATION
        self._generation = math.ceil(self._kept / self._batch) * self._batch
        self._sample = None
        if self.sampling is not None:
            first = Initialization(self.sampling, repair=self.repair)
            self._sample = first.do(problem, self._kept, random_state=self.random_state)
        budget = min(
            limit(self.termination, "n_max_evals"),
            limit(self.termination, "n_max_gen") * self._generation,
        )
        self._core = sspcx.Optimizer(
            **read_boxes(problem, None if self._sample is None else self._sample.get("X")),
            budget=max(math.ceil(budget), 1) if budget < math.inf else None,
            strategy=strategy,
            seed=int(self.random_state.integers(2**63)),
        )
        self._ranked: list[tuple[tuple[float, float], Individual]] = []  # the best, and the latest
        self._best = _FAILED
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
        return evaluations - self.evaluator.n_eval, seconds - (time.time() - self.start_time)

    def _initialize_infill(self) -> Population:
        sample, self._sample = self._sample, None
        if sample is None:
            return self._infill()
        is_new = np.array(["F" not in individual.evaluated for individual in sample])
        self._spent -= np.count_nonzero(~is_new)  # these cost nothing
        return sample[~is_new | (is_new.cumsum() <= max(self._room()[0], 1))]

    def _infill(self) -> Population:
        room, _ = self._room()
        points = self._core.ask(math.ceil(room) if 0 < room < self._batch else self._batch)
        infills = Population([Individual(self._config, X=x.copy()) for x in points])
        if self.repair is not None:
            infills = self.repair(self.problem, infills, random_state=self.random_state)
        return infills

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        if infills is None:
            raise ValueError("infills=None; pass the evaluated population, as in tell(infills=pop)")
        individuals = [infills] if isinstance(infills, Individual) else list(infills)
        ranks = [self._rank(individual) for individual in individuals]
        self._core.tell(
            [individual.X for individual in individuals],
            [value for _, value in ranks],
            [violation for violation, _ in ranks] if self.problem.n_constr else None,
        )
        for rank, individual in zip(ranks, individuals, strict=True):
            self._ranked.append((rank, individual))
            if rank < self._best or self.opt is None:
                self._best, self.opt = rank, Population([individual])
        self._told += len(individuals)
        # Values that were set by hand have not passed the evaluator, and must count all the same.
        self._spent += len(individuals)
        self.evaluator.n_eval = max(self.evaluator.n_eval, int(self._spent))

    _initialize_advance = _advance

    def _rank(self, individual: Individual) -> tuple[float, float]:
        values = np.asarray(individual.F)
        if values.size != 1:
            raise ValueError(
                f"infills holds an individual with F={individual.F}; evaluate it before telling, "
                "with algorithm.evaluator.eval(problem, infills)"
            )
        value = float(values.item())
        violation = float(individual.CV[0]) if self.problem.n_constr else 0.0
        return (violation, value) if value < math.inf and not math.isnan(violation) else _FAILED

    def _post_advance(self) -> None:
        """End the generation, if it is complete or a limit cuts it short."""
        cut_short = min(self._room()) <= 0 or self.termination.force_termination
        if self._told >= self._generation or cut_short:
            self._told = 0
            self._ranked = sorted(self._ranked, key=lambda pair: pair[0])[: self._kept]
            self.pop = Population([individual for _, individual in self._ranked])
            super()._post_advance()

    def _set_optimum(self) -> None:
        """Do nothing: `_advance` keeps the optimum, and pymoo's own rule would pick a NaN."""

    def result(self) -> Any:
        result = super().result()
        if self._best == _FAILED:
            result.opt = result.X = result.F = result.CV = result.G = result.H = None
        return result
