"""The four plans of `Adaptive`. Selection and update are the paper's, with μ = 6 and κ = 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from sspcx._checks import Array
from sspcx._engine.pcx import pcx_steps
from sspcx._engine.plans import selection_plan, update_plan
from sspcx._engine.records import Brood, Note, Origin
from sspcx._engine.state import State
from sspcx._strategies.adaptive.state import AdaptiveState

__all__ = ["Aim", "generation_plan", "replacement_plan", "selection_plan", "update_plan"]

_MEAN_CENTRIC = 0.8
_ALONG = 1.25  # ω_ξ ÷ ω_η
_PINNED = 0.75  # the share of children that stay on the bounds which the whole elite lies on


class Aim(NamedTuple):
    """What a phase asks of its children."""

    centre: Array  # M
    width: float  # c in ω_η = c/√D
    lead: float = 0.0  # the mean of a step, in units of D⃗
    pinned: Sequence[int] = ()  # the coordinates to keep on their bounds


def generation_plan(parents: Array, state: AdaptiveState, aim: Aim) -> Brood:
    """Apply equation 1 in the metric's coordinates, with M the mean of the elite."""
    dim, draws, best = state.space.dim, state.draws, state.members[0]
    z = draws.normals((*parents.shape[:-2], state.n_offspring, dim))
    across = aim.width / math.sqrt(dim)
    whitened = state.metric.whiten(parents.reshape(-1, dim)).reshape(parents.shape)
    steps = pcx_steps(whitened, z, _ALONG * across, across, aim.lead)
    children = state.metric.colour(steps.reshape(-1, dim))
    children += [aim.centre if draws.uniform() < _MEAN_CENTRIC else best.x for _ in children]
    if aim.pinned:
        for child in children:
            if draws.uniform() < _PINNED:
                child[aim.pinned] = best.x[aim.pinned]
    notes = (Note(state.evaluations, *best.standing, draw) for draw in z.reshape(-1, dim))
    return Brood(children, [Origin(state.run, True, note) for note in notes])


def replacement_plan(state: State) -> Sequence[int]:
    """Return one rank, with a chance in proportion to it: the worse, the likelier."""
    return (int(math.sqrt(state.draws.uniform()) * state.population_size),)
