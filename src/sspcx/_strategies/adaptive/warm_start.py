"""The warm start: the state of a run, worked out from results that it did not ask for.

They may be random points, another optimizer's, or those of our own earlier batches in any order.
A run goes on from the best. If that has converged, the search does what follows a run: a cataclysm,
and then runs in other basins. So a new search for each batch does much as one search would have.
"""

from __future__ import annotations

import math

import numpy as np

from sspcx._engine.held import Ranked
from sspcx._engine.proposals import Origin
from sspcx._strategies.adaptive.old_results import OldResults
from sspcx._strategies.adaptive.schedule import CATACLYSM, CATACLYSM_PATIENCE, LOCAL
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import CLOSE, HOPE, LAST_DIGITS, gap
from sspcx._strategies.adaptive.unasked import well_apart
from sspcx._strategies.settings import Negligible
from sspcx._surrogates.local_fit import sample_size

_IN_VAIN = 3  # tries times D + 2, after which the model is no longer believed
_FAIR_TRIAL = 2  # results times D + 2, before a basin is left


def take_in(old: OldResults, search: AdaptiveState) -> None:
    if search.members or old.best.caveat or old.are_narrow:
        _join_the_run(old, search)
        return
    search.convergence.cancel()  # they are no sign that this run has stalled
    _begin_the_run(old, search)
    if search.evaluations or not _have_converged(old, search):
        return
    if sides := old.untried_sides():  # they may have converged on a bound that is gone
        search.ask_first(sides)
    else:
        _move_on(old, search)


def _enrol(results: list[Ranked], search: AdaptiveState) -> None:
    for member, _ in results:
        if member not in search.members:
            search.enrol(member, Origin(search.run, search.evaluations))


def _join_the_run(old: OldResults, search: AdaptiveState) -> None:
    """A cluster would blind the model, and more than a few members leave no room to explore."""
    space, models = search.space, search.models
    chosen = well_apart(old.ranked, sample_size(space.dim), space.scale, CLOSE)
    if models:
        for result in reversed(chosen):
            models.add_to_local(*result)
    _enrol(chosen[: search.local_size // 3], search)


def _begin_the_run(old: OldResults, search: AdaptiveState) -> None:
    if search.models:
        search.models.replay(old)
    _enrol(well_apart(old.ranked, search.local_size, search.space.scale), search)


def _have_converged(old: OldResults, search: AdaptiveState) -> bool:
    """Say so if the best three are as one, and the model has no more to offer or keeps failing."""
    best, region, few = old.best, search.trust_region, search.space.dim + 2
    if search.noisy or best.violation or len(old.ranked) <= _FAIR_TRIAL * few:
        return False
    last_digit = 0.0 if search.space.grid else old.last_digit
    if not (math.isfinite(best.value) and (last_digit or old.have_closed_in)):
        return False
    if (is_in_vain := old.tries_in_vain >= _IN_VAIN * few) or not region:
        return is_in_vain
    step = region.propose(0, lambda x: True, search.draws)
    if step is None or step.prediction is None:
        return step is None
    least = max(Negligible().beside(best.value), LAST_DIGITS * search.gained, last_digit)
    is_rounded_away = (np.abs(step.x - best.x) < old.resolution / 2).all()
    return bool(step.prediction.reduction <= least or is_rounded_away)


def _move_on(old: OldResults, search: AdaptiveState) -> None:
    """Begin the run that would be under way, had these results been the search's own."""
    schedule, mutants = search.schedule, old.mutants()
    ended = search.members, search.covariance, search.start_range.is_near
    if len(mutants) >= CATACLYSM_PATIENCE * search.space.dim:
        schedule.mutated = old.best
    search.restart(search.run + 1)
    search.parking.park(*ended, idle=search.review_size, now=0)
    if search.models:
        search.models.drop_the_global()
    if schedule.kind == CATACLYSM:
        schedule.length -= len(mutants)
        for member in mutants:
            search.enrol(member, Origin(search.run, 0))
        return
    for basin in old.other_basins():
        if not (basin.have_closed_in or _is_hopeless(basin, old, search.space.dim)):
            search.basins.choose_start(basin.best.x[None])
            search.is_focused = schedule.kind == LOCAL  # else it is in a gap, around that start
            _begin_the_run(basin, search)
            return
        search.basins.add_end(basin.best)


def _is_hopeless(basin: OldResults, old: OldResults, dim: int) -> bool:
    """Say whether its best results differ by far less than they are behind."""
    if len(basin.ranked) <= _FAIR_TRIAL * (dim + 2):
        return False
    return gap(basin.best, basin.ranked[dim + 2][0]) < HOPE * gap(old.best, basin.best)
