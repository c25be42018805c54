"""The global surrogate: a Gaussian process of the whole range, which proposes acquisitions.

It learns how much each coordinate matters. It keeps results across runs, and so knows what each
choice has given.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.space import Space
from sspcx._domain.types import Array, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Origin, Proposal, Request
from sspcx._numerics.linalg import fitting
from sspcx._strategies.acquisition import BASES, Surrogates, acquire, fit_constraints
from sspcx._strategies.adaptive import tuning
from sspcx._strategies.adaptive.runs.base import AdaptiveRun
from sspcx._strategies.allowance import Allowance
from sspcx._strategies.archive import Archive
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel, newton_step
from sspcx._surrogates.results import MOST_CONSTRAINTS
from sspcx._surrogates.transforms import log_tailed, normal_scores


class GlobalSurrogate:
    _archive: Stored[Archive]
    _has_equalities: Stored[bool] = False  # for which it is too coarse
    _logarithms: Stored[Array]  # of each coordinate's relevance, and of the noise
    _misses: Stored[int] = 0  # among reals: acquisitions in a row that the run had no use for

    def __init__(self, dim: int, noisy: bool, allowance: Allowance) -> None:
        self._noisy, self._allowance, self._archive = (
            noisy,
            allowance,
            Archive(dim, tuning.Acquisition.memory),
        )
        self._prior = np.log(
            [tuning.Acquisition.relevance] * dim
            + [tuning.Acquisition.more_noise if noisy else tuning.Acquisition.noise]
        )
        self._logarithms = self._prior
        self._cached: tuple[Array, Surrogates, Array] | None = None

    @property
    def _is_ready(self) -> bool:
        return len(self._archive) >= tuning.Acquisition.fewest

    def acquisition(self, run: AdaptiveRun, request: Request) -> Proposal | None:
        """Propose a point, ever more seldom. Among reals, steps soon outdo it."""
        space, age = run.space, run.tally.told / run.space.dim
        beta, chance = tuning.Acquisition.beta, 1 / (1 + age / tuning.Acquisition.fades)
        if not space.grid:
            fading = 1 + (age / tuning.Acquisition.fades_if_smooth) ** 2
            beta, chance = (
                tuning.Acquisition.beta_if_smooth,
                tuning.Acquisition.backing_off**self._misses / fading,
            )
        if self._is_ready and self._allowance.wins(chance, request, run.draws):
            with fitting():
                surrogates, bases = self._fitted(space)
                x = acquire(surrogates, beta, np.ravel, bases, run, request)
                return None if x is None else run.proposal(x, Kind.ACQUISITION)
        return None

    def has_served(self, outcome: Outcome, origin: Origin) -> bool:
        """Say whether the first run is over, has no use for it, or can step along constraints."""
        return bool(
            origin.run or outcome.is_constrained or self._misses == tuning.Acquisition.most_misses
        )

    def learn(
        self, run: AdaptiveRun, member: Member, outcome: Outcome, is_acquired: bool = False
    ) -> None:
        self._has_equalities |= outcome.n_equalities > 0
        self._cached = None
        # It must see what became of its own point, or it would choose that again.
        if is_acquired or self._noisy or self._make_room_for(member, run.space):
            row = outcome.constraints
            self._archive.add(member, None if row is None else row[:MOST_CONSTRAINTS])
        if is_acquired:
            self.tune(run.space, tuning.Acquisition.tunings)
        if is_acquired and not run.space.grid:
            self._misses = (
                min(self._misses + 1, tuning.Acquisition.most_misses) if run.is_poor(member) else 0
            )

    def tune(self, space: Space, steps: int) -> None:
        """Learn the relevances and the noise, by Newton steps on the marginal likelihood."""
        if self._is_ready and space.dim <= FULL_MATRIX_LIMIT:
            with fitting():
                for _ in range(steps):
                    scores = self._fit(space).scores
                    self._logarithms = newton_step(scores, self._logarithms, self._prior)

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

    def _fitted(self, space: Space) -> tuple[Surrogates, Array]:
        """Return the fit, and the best few points."""
        if self._cached is None or self._cached[0] is not space.scale:
            fit, points = self._fit(space), self._archive.results.points
            order = self._archive.ranking()
            if self._noisy:  # the best results are the luckiest
                order = fit.scores.predict(points)[0][:, 0].argsort(kind="stable")
            self._cached = space.scale, fit, points[order[:BASES]]
        return self._cached[1:]

    def _fit(self, space: Space) -> Surrogates:
        points, violations, values, told, _ = self._archive.results
        constraints = None if self._has_equalities else fit_constraints(space, points, told)
        if constraints:  # or else the scores have to show what is infeasible
            violations = np.zeros(len(values))
        tiers, keys = self._archive.tiers(), np.zeros(len(values), dtype=int)
        for column in (violations, tiers, values):
            keys = keys * len(values) + np.unique(column, return_inverse=True)[1]
        scores = normal_scores(keys)
        if (heights := log_tailed(np.where(violations + tiers, np.inf, values))) is not None:
            scores = (
                tuning.Acquisition.by_rank * scores + (1 - tuning.Acquisition.by_rank) * heights
            )
        kernel = Kernel(space.scale, space.choices, np.exp(self._logarithms[:-1]))
        noise = math.exp(self._logarithms[-1])
        return Surrogates(GaussianProcess(kernel, points, scores[:, None], noise), constraints)
