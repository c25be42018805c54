"""The surrogates of a search for a front: its steps and how they fare, and acquisitions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array, Stored
from sspcx._engine.outside import Outside
from sspcx._engine.proposals import Judge, Kind, Origin, Prediction, Proposal, Request
from sspcx._numerics.linalg import eigenpairs, fitting
from sspcx._strategies.acquisition import Surrogates, acquire, fit_constraints
from sspcx._strategies.allowance import allowance, is_coarse
from sspcx._strategies.archive import as_results
from sspcx._strategies.pareto import tuning
from sspcx._strategies.pareto.aims import aims, variation
from sspcx._strategies.pareto.population import ParetoMember
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._strategies.pareto.steps import ParetoStep, Score
from sspcx._surrogates.covariance import FULL_MATRIX_LIMIT, Covariance
from sspcx._surrogates.gaussian_process import GaussianProcess, Kernel
from sspcx._surrogates.transforms import from_scores, normal_scores
from sspcx._trust_region.radius import FAIR


class ParetoModels:
    """A step's merit is by how much its centre lags behind the front: 0, but for a challenger."""

    _chosen: Stored[int] = 0  # of the results, how many a model chose
    _covariance: Stored[Covariance]  # the shape of the steps' trust regions
    _success: Stored[float] = 0.5  # of the steps: a fading mean
    slacks: Stored[Array] = np.empty(0)  # the tolerances of the equalities

    def __init__(self, run: ParetoRun, outside: Outside) -> None:
        self._run, self._outside, space = run, outside, run.space
        self._covariance = Covariance(space.scale, space.ordered)
        can_fit = self._covariance.dim > 0 and space.dim <= FULL_MATRIX_LIMIT
        self.has_steps = can_fit and not is_coarse(space)
        self.acquired = (tuning.Acquisition.share if self.has_steps else 1.0) * bool(space.grid)

    def is_available(self) -> bool:
        run, numbers = self._run, tuning.Allowance
        each = numbers.per_coordinate if run.goal.objectives == 2 else numbers.for_more
        most = allowance(run.space.dim, run.tally.told, each, numbers.lasting_share)
        most *= numbers.for_equalities if len(self.slacks) else 1
        return bool(self.has_steps or self.acquired) and self._chosen < most

    def acquisition(self, request: Request) -> Proposal | None:
        with fitting():
            x = acquire(*self.fitted(), self._run, request)
            return None if x is None else self._run.proposal(x, Kind.ACQUISITION)
        return None

    def fitted(self, out: Sequence[Array] = ()) -> tuple[Judge, Array]:
        """Return the rank by hoped gains, and members that the fit is centred on.

        It keeps away from the points that are `out`.
        """
        run, numbers = self._run, tuning.Acquisition
        pool, space, count = run.pool, run.space, run.goal.objectives
        chosen = [run.choose_member(avoids_failures=False)[0] for _ in range(numbers.bases)]
        bases = pool.points[chosen]
        rows, kernel = pool.all_rows(), Kernel(space.scale, space.choices)
        distances = kernel.squared_distances(rows[:, : space.dim], bases)[0].min(axis=1)
        rows = rows[distances.argsort(kind="stable")[: numbers.memory]]
        joined = self._outside.beside(rows, space)
        points, _, values, outputs, _ = as_results(joined.rows, joined.dim, [])
        # A failure counts as the worst in every objective.
        scaled = np.fmin(run.normalisation.scaled(outputs[:, :count] + values[:, None]), np.inf).T
        scores = np.array([*map(normal_scores, scaled)])

        def loss(bounds: Array) -> Array:
            hoped = np.column_stack([*map(from_scores, bounds.T, scores, scaled)])
            return -run.gains(hoped)

        kernel, has_equalities = Kernel(joined.lengths, joined.choices), len(self.slacks) > 0
        limits = None if has_equalities else fit_constraints(kernel, points, outputs[:, count:])
        process = GaussianProcess(kernel, points, scores.T, numbers.noise)
        process = process.expecting(np.array(out), numbers.noise)
        return Surrogates(process, limits).judge(numbers.beta, loss), bases

    def step(self, request: Request) -> Proposal | None:
        with fitting():
            return next(filter(None, self._steps(request.is_new)), None)
        return None

    def _steps(self, is_new: Callable[[Array], bool]) -> Iterator[Proposal | None]:
        run = self._run
        if (x := variation(run)) is not None and is_new(x):
            yield run.proposal(x, Kind.MUTANT)
        for centre, score in aims(run):
            yield self._step(centre, score, is_new)

    def _step(self, centre: int, score: Score, is_new: Callable[[Array], bool]) -> Proposal | None:
        run, pool = self._run, self._run.pool
        around = ParetoStep.around(run, centre, self._covariance, self.slacks)
        if around is None or (x := around.best(score, is_new)) is None:
            return None
        if pool.violations[centre]:
            return self._proposal(x, centre, 0.0, 0.0)
        own = run.normalisation.scaled(pool.bounded([centre]))
        lag = 0.0 if pool.is_on_front[centre] else -float(run.leads(own)[0])
        return self._proposal(x, centre, lag, self._gain(around.expected(x), lag))

    def _gain(self, scaled: Array, lag: float) -> float:
        """Return what one row of objectives adds to the front, or makes up of a lag."""
        run = self._run
        return float(run.leads(scaled)[0] + lag if lag else run.gains(scaled)[0])

    def _proposal(self, x: Array, centre: int, lag: float, gain: float) -> Proposal:
        run, pool = self._run, self._run.pool
        length = float(np.linalg.norm(self._covariance.whiten(x - pool.points[centre])))
        proposal = run.proposal(x, Kind.STEP, Prediction(length, lag, gain, 0.0))
        proposal.origin.number = int(pool.numbers[centre])
        return proposal

    def learn(self, child: ParetoMember, outcome: Outcome, origin: Origin) -> None:
        """See a result before the population does, and give it its first radius."""
        pool = self._run.pool
        is_modelled = origin.kind in (Kind.STEP, Kind.ACQUISITION)
        self.slacks = outcome.slacks if outcome.n_equalities else self.slacks
        self._chosen += is_modelled
        indices = pool.front if len(pool.front) else pool.violations.argsort(kind="stable")[:1]
        if not (len(indices) and self.is_available()):
            return
        centres = np.flatnonzero(pool.numbers == origin.number)
        prediction = origin.prediction if len(centres) else None  # unless that has been replaced
        indices = centres if prediction else indices
        lengths = np.linalg.norm(self._covariance.whiten(pool.points[indices] - child.x), axis=1)
        parent, child.radius = indices[lengths.argmin()], pool.radii[indices[lengths.argmin()]]
        if is_modelled:
            self._judge(child, int(parent), float(lengths.min()), prediction)
        if prediction:
            self._success += tuning.Steps.fading * ((not child.is_beaten) - self._success)
            if self._chosen % tuning.Steps.adapt_every == 0:
                with fitting():
                    self._adapt_the_covariance(int(parent))

    def _adapt_the_covariance(self, centre: int) -> None:
        """Adapt it as a local run does: to the Hessian, as fast as steps show that to be right."""
        if around := ParetoStep.around(self._run, centre, self._covariance, self.slacks):
            pace = tuning.Steps.curvature_pace / (self._covariance.dim + 5) * self._success
            self._covariance.adapt_to_hessian(*eigenpairs(around.hessian()), pace)

    def _judge(
        self, child: ParetoMember, parent: int, length: float, prediction: Prediction | None
    ) -> None:
        """Resize the radius by the ratio of the gain to that predicted, and count failures."""
        run, pool = self._run, self._run.pool
        lag, gain = prediction.merit if prediction else 0.0, 0.0
        are_feasible = not (child.violation or pool.violations[parent])
        if are_feasible and not (child.value or pool.front_violation):
            gain = self._gain(run.scaled_member(child), lag)
        ratio = float(not child.is_beaten or child.violation < pool.violations[parent])
        if prediction and are_feasible and (gain > 0 or ratio):
            ratio = _ratio(gain, prediction)
        child.radius = tuning.Steps.rule.resized(child.radius or length, length, ratio)
        if ratio <= FAIR:
            pool.radii[parent] = child.radius
        is_success = gain > tuning.Aims.closing_in * lag if lag else ratio > 0
        pool.failures[parent] = 0 if is_success else pool.failures[parent] + 1
        if prediction and child.is_beaten:
            child.failures = pool.failures[parent]
        if lag and gain > 0:  # the child takes its challenge over
            pool.failures[parent] = tuning.Aims.patience


def _ratio(gain: float, prediction: Prediction) -> float:
    """Return a step's gain as a share of the predicted one.

    Gains are lengths, so their ratio is squared for one of hypervolumes.
    """
    if not prediction.reduction > 0:
        return 0.5  # fair, as no gain was expected
    share = min(max(gain, 0) / prediction.reduction, 1)
    return share if prediction.merit else share**2
