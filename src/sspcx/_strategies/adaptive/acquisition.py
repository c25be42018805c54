"""The global surrogate: a Gaussian process of the whole range, which proposes acquisitions.

It has the turns for as long as local steps cannot show a gain above the roughness:

| the function | its turns |
| is rough, by noise or jaggedness | all, until there are results enough for averaging |
| has spikes | all if their rate varies, as no local run sees that; else some, to find out |
| was measured mostly outside the space | all, until there are some results inside |
| is smooth | those that steps leave, while the population is wide or some values are discrete |

It learns how much each coordinate matters. It keeps results across runs, and so knows what each
choice has given.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.outside import Joined, Outside
from sspcx._engine.population import Member, points_of
from sspcx._engine.proposals import Judge, Kind, Proposal, Request
from sspcx._numerics.linalg import fitting
from sspcx._strategies.acquisition import BASES, Surrogates, acquire, fit_constraints
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.runs.base import AdaptiveRun
from sspcx._strategies.allowance import Allowance, is_coarse
from sspcx._strategies.archive import Archive, as_results
from sspcx._strategies.noise.measurements import Measurements
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT
from sspcx._surrogates.gaussian_process import LEAST_NOISE, GaussianProcess, Kernel, tuned
from sspcx._surrogates.results import MOST_CONSTRAINTS
from sspcx._surrogates.spikes import Spikes
from sspcx._surrogates.transforms import log_tailed, normal_scores


class GlobalSurrogate:
    _archive: Stored[Archive]
    _has_equalities: Stored[bool] = False  # for which it is too coarse
    _is_constrained: Stored[bool] = False
    _logarithms: Stored[Array]  # of each coordinate's relevance, and of the noise

    def __init__(
        self, dim: int, measurements: Measurements, outside: Outside, allowance: Allowance
    ) -> None:
        numbers = tuning.Acquisition
        self._measurements, self._outside, self._allowance = measurements, outside, allowance
        self._archive = Archive(dim, numbers.memory)
        self._logarithms = _prior(dim)
        self._cached: tuple[Array, Surrogates, Array] | None = None

    @property
    def _is_ready(self) -> bool:
        return len(self._archive) + len(self._outside) >= tuning.Acquisition.fewest

    @property
    def _is_rough(self) -> bool:
        return self._measurements.roughness > tuning.Acquisition.rough

    def _spikes(self) -> dict[int | None, Spikes]:
        """Return those of the value, under None, and of inequalities."""
        if not self._measurements.noise_matters:
            return {}
        with fitting():
            sample = self._measurements.sample
            columns = [(None, sample.spikes[0]), *sample.limits.spikes.items()]
            return {i: spikes for i, spikes in columns if spikes.matter}
        return {}

    # Its turns

    def share(self, run: AdaptiveRun) -> float:
        """Return the share of the turns that it has before the run."""
        measurements, numbers = self._measurements, tuning.Acquisition
        if self._has_equalities or not self._is_ready or run.space.dim > FULL_MATRIX_LIMIT:
            return 0.0
        if self._outside.lead(measurements.count):
            return 1.0
        length = numbers.leads_for * (1 + measurements.roughness / numbers.rougher)
        if measurements.count < min(length, numbers.longest_lead):
            return float(self._is_rough and not run.residual_model)
        if spikes := self._spikes():
            return 1.0 if any(each.varies for each in spikes.values()) else numbers.survey
        return 0.0

    def lead(self, run: AdaptiveRun, request: Request) -> Proposal | None:
        return self._acquire(self.share(run), run, request)

    def acquisition(self, run: AdaptiveRun, request: Request) -> Proposal | None:
        """Propose a point for a turn that the steps have left."""
        return self._acquire(self._share_of_the_rest(run), run, request)

    def _share_of_the_rest(self, run: AdaptiveRun) -> float:
        if run.space.grid:
            return 1.0
        # It would draw a later run back, and steps follow constraints far better.
        if run.number or run.space.feasible or self._is_constrained:
            return 0.0
        offsets = (points_of(run.members) - run.members[0].x) / run.space.scale
        width = float(np.median(np.square(offsets).mean(axis=1)))
        return 1.0 if not run.is_full else min(width / tuning.Acquisition.wide**2, 1)

    def _acquire(self, chance: float, run: AdaptiveRun, request: Request) -> Proposal | None:
        if not self._wins(chance, run, request):
            return None
        with fitting():
            surrogates, bases = self._expecting(run, request)
            x = acquire(
                self._judge(surrogates, tuning.Acquisition.beta, request), bases, run, request
            )
            best = run.space.snap(bases[0])
            if self._is_worth_a_repeat(best, x, surrogates.scores) and run.space.admits(best):
                return run.proposal(best, Kind.REPEAT)
            return None if x is None else run.proposal(x, Kind.ACQUISITION)
        return None

    def judge(self, run: AdaptiveRun, request: Request) -> Judge | None:
        """Among given candidates it has all turns, as no step could be made as it is meant."""
        if run.space.dim > FULL_MATRIX_LIMIT or not self._wins(1, run, request):
            return None
        return self._judge(self._expecting(run, request)[0], tuning.Acquisition.beta_among, request)

    def _wins(self, chance: float, run: AdaptiveRun, request: Request) -> bool:
        return bool(chance and self._is_ready and self._allowance.wins(chance, request, run.draws))

    def _judge(self, surrogates: Surrogates, beta: float, request: Request) -> Judge:
        if self._outside.lead(self._measurements.count):
            beta = min(tuning.Acquisition.beta_from_outside * len(request.out()), beta)
        return surrogates.judge(beta, np.ravel)

    def _expecting(self, run: AdaptiveRun, request: Request) -> tuple[Surrogates, Array]:
        """Return the fit as it will be with the points that are out, and the best few points."""
        (scores, constraints), bases = self._fitted(run.space, run.rng)
        if out := request.out()[-tuning.Acquisition.believed :]:
            scores = scores.expecting(np.array(out), math.exp(self._logarithms[-1]))
        return Surrogates(scores, constraints), bases

    def _is_worth_a_repeat(self, best: Array, new: Array | None, scores: GaussianProcess) -> bool:
        """Say so under noise, if its bound beats a new point's even with less benefit of doubt."""
        measurements = self._measurements
        if not measurements.noise_matters or self._spikes():
            return False
        if self._outside.lead(measurements.count):  # the best may not have been measured
            return False
        if new is None:
            return True
        means, deviations = scores.predict(np.array([best, new]))
        betas = tuning.Acquisition.beta_again, tuning.Acquisition.beta
        return bool((means[:, 0] - deviations * betas).argmin() == 0)

    # Its results

    def note_constraints(self, outcome: Outcome) -> None:
        self._has_equalities |= outcome.n_equalities > 0
        self._is_constrained |= outcome.is_constrained

    def learn(
        self, run: AdaptiveRun, member: Member, outcome: Outcome, is_acquired: bool = False
    ) -> None:
        self.note_constraints(outcome)
        is_rough = self._is_rough or self._measurements.noise_matters
        if run.number and not (is_acquired or is_rough or run.space.grid):
            return
        self._cached = None
        # It must see what became of its own point, or it would choose that again.
        if is_acquired or is_rough or self._make_room_for(member, run.space):
            row = outcome.constraints
            self._archive.add(member, None if row is None else row[:MOST_CONSTRAINTS])
        wait = 1 + len(self._archive) // tuning.Acquisition.settling
        if is_acquired and run.tally.told % wait == 0:
            self.tune(run.space, steps=1)

    def tune(self, space: Space, steps: int) -> None:
        """Learn the relevances and the noise, by Newton steps on the marginal likelihood."""
        joined, self._cached = self._outside.beside(self._archive.rows, space), None
        if len(self._logarithms) != len(prior := _prior(joined.dim)):
            self._logarithms = prior
        if self._is_ready and joined.dim <= FULL_MATRIX_LIMIT:
            with fitting():
                process_with = partial(_process, joined, space, self._targets(joined, None)[0])
                self._logarithms = tuned(process_with, self._logarithms, prior, steps)

    def _make_room_for(self, member: Member, space: Space) -> bool:
        """Drop a worse result that is very near, and say if this one is worth keeping.

        A run's last results would crowd out all others.
        """
        archive = self._archive
        with np.errstate(over="ignore"):
            offsets = (archive.results.points - member.x) / space.scale
            squares = np.einsum("ij,ij->i", offsets, offsets)
        if not squares.min(initial=math.inf) < tuning.Acquisition.near**2 * space.dim:
            return True
        i = int(squares.argmin())
        if offsets[i, space.choices].any():
            return True
        if is_better := member.standing < archive.standing(i):
            archive.remove(i)
        return is_better

    # Its fit

    def _fitted(self, space: Space, rng: np.random.Generator) -> tuple[Surrogates, Array]:
        """Return the fit, and the best few points."""
        if self._cached is None or self._cached[0] is not space.scale or self._spikes():
            joined = self._outside.beside(self._archive.rows, space)
            points, (scores, constraints) = joined.rows[:, : space.dim], self._targets(joined, rng)
            fit, order = _process(joined, space, scores, self._logarithms), self._archive.ranking()
            # The best results may be the luckiest, or be good only where they are.
            if self._is_rough or self._measurements.noise_matters or len(self._outside):
                points = space.snap(points) if len(self._outside) else points
                excesses = constraints.means(points).clip(0) if constraints else points[:, :0]
                order = np.lexsort((fit.means(points)[:, 0], excesses.sum(axis=1)))
            self._cached = space.scale, Surrogates(fit, constraints), points[order[:BASES]]
        return self._cached[1:]

    def _targets(
        self, joined: Joined, rng: np.random.Generator | None
    ) -> tuple[Array, GaussianProcess | None]:
        """Return a score for each result, and the fit of the inequalities if they have one."""
        numbers, inside = tuning.Acquisition, self._archive.results.points
        points, violations, values, told, _ = as_results(joined.rows, joined.dim, [])
        values, told = values.copy(), told.copy()
        for i, spikes in self._spikes().items():
            if i is None or i < told.shape[1]:
                column = (values if i is None else told[:, i])[: len(inside)]
                risks = spikes.drawn(inside, rng) if rng else spikes.predict(inside)[0]
                column[:] = spikes.bulk(inside, column) + risks
        noise = LEAST_NOISE + self._measurements.roughness**2 / 2
        kernel = Kernel(joined.lengths, joined.choices)
        constraints = None if self._has_equalities else fit_constraints(kernel, points, told, noise)
        if constraints:  # or else the scores have to show what is infeasible
            violations = np.zeros(len(values))
        tiers = np.append(self._archive.tiers(), np.zeros(len(self._outside)))
        keys = np.zeros(len(values), dtype=int)
        for column in (violations, tiers, values):
            keys = keys * len(values) + np.unique(column, return_inverse=True)[1]
        scores, values = normal_scores(keys), np.where(violations + tiers, np.inf, values)
        # Both ranks and flattening stress small differences among the best, which may be noise.
        trust = 1 / (1 + self._measurements.roughness / numbers.blurring)
        heights = log_tailed(values, 1 - numbers.flattened * (1 + 3 * trust) / 4)
        if heights is not None or (heights := log_tailed(values)) is not None:
            scores = heights + numbers.by_rank * trust * (scores - heights)
        return scores, constraints


def _prior(dim: int) -> Array:
    return np.log([tuning.Acquisition.relevance] * dim + [tuning.Acquisition.noise])


def _process(joined: Joined, space: Space, scores: Array, logarithms: Array) -> GaussianProcess:
    lower = None if is_coarse(space) else joined.lower  # a few values need no main effects
    kernel = Kernel(joined.lengths, joined.choices, np.exp(logarithms[:-1]), lower)
    points = joined.rows[:, : joined.dim]
    return GaussianProcess(kernel, points, scores[:, None], math.exp(logarithms[-1]))
