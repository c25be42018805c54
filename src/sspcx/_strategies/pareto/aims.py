"""Which member the next step sets out from, and what it is to achieve."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from sspcx._domain.types import Array
from sspcx._strategies.pareto.challengers import challenger
from sspcx._strategies.pareto.run import ParetoRun
from sspcx._strategies.pareto.steps import Score

_CHALLENGES, _UNCHALLENGED = 0.6, 10  # the share of steps, after so many results a coordinate
_ENDS = 0.2  # the share of the others that improve one objective's own best
_GREED = 3  # the power of its contribution to the hypervolume, by which a member is chosen


def aims(run: ParetoRun) -> Iterator[tuple[int, Score]]:
    """Yield the place of a member and the score of a step, until one has a new point."""
    pool, draws = run.pool, run.draws
    if pool.front_violation:  # nothing is feasible yet
        yield int(pool.violations.argmin()), lambda scaled: -np.nan_to_num(scaled).sum(axis=1)
        return
    is_due = run.tally.told > _UNCHALLENGED * run.space.dim and draws.uniform() < _CHALLENGES
    if is_due and (place := challenger(run)) is not None:
        yield place, run.leads
    if draws.uniform() < _ENDS:
        score = partial(_lowers, run, int(draws.uniform() * run.goal.objectives))
        yield int(pool.front[score(run.scaled_front()).argmax()]), score
    else:
        yield _beside_a_gap(run), run.gains


def _lowers(run: ParetoRun, end: int, scaled: Array) -> Array:
    """Score one objective, and a little of the others. Only a user's reference limits those."""
    scores: Array = -scaled[:, end] - 1e-3 * scaled.sum(axis=1)
    if (reference := run.goal.reference) is not None:
        beyond = scaled - run.normalisation.scaled(reference)
        scores -= 10 * np.maximum(beyond, 0).sum(axis=1)  # steep: it would add no volume there
    return scores


def _beside_a_gap(run: ParetoRun) -> int:
    if run.goal.objectives > 2:  # contributions would be dear
        return run.choose_member(avoids_failures=True)[0]
    front, areas = run.pool.front, run.normalisation.contributions(run.scaled_front())
    weights = (areas / (areas.max() or 1) + 1e-9) ** _GREED
    return int(front[run.draw_among(front, weights, avoids_failures=True)])
