"""The four plans of `Adaptive`. Selection and update are the paper's, with μ = 6 and κ = 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sspcx._domain.types import Array
from sspcx._engine.mutation import mix_discrete
from sspcx._engine.pcx import pcx_steps
from sspcx._engine.plans import selection_plan, update_plan
from sspcx._engine.proposals import Batch, Kind, Note, Origin
from sspcx._engine.state import State
from sspcx._strategies.adaptive.state import AdaptiveState

__all__ = ["ChildSettings", "generation_plan", "replacement_plan", "selection_plan", "update_plan"]

_MEAN_CENTRIC = 0.8  # the share of children around M, which averages out small dips
# Parents on one line, as on a bound, have d = 0, and their children could never leave it.
_LEAST = 0.6  # d ÷ |D⃗|
_ALONG = 1.25  # ω_ξ ÷ ω_η
_PINNED = 0.75  # the share of children that stay on the bounds which the whole elite lies on


@dataclass(slots=True)
class ChildSettings:
    """What a phase asks of its children."""

    centre: Array  # M
    width: float  # c in ω_η = c/√D
    lead: float = 0.0  # the mean of a step, in units of D⃗
    pinned: Sequence[int] = ()  # the coordinates to keep on their bounds


def generation_plan(
    parents: Array, count: int, state: AdaptiveState, settings: ChildSettings
) -> Batch:
    """Return `count` children. Choices, which PCX cannot make, come from the parents."""
    batch = _pcx_children(parents, count, state, settings)
    if state.space.grid:
        batch.is_clear = False
        mix_discrete(batch, parents, state.space, state.rng)
    return batch


def _pcx_children(
    parents: Array, count: int, state: AdaptiveState, settings: ChildSettings
) -> Batch:
    """Apply equation 1 in whitened coordinates, with M the mean of the elite."""
    covariance, draws, best = state.covariance, state.draws, state.members[0]
    across = settings.width / math.sqrt(covariance.dim or 1)
    z = draws.normals((*parents.shape[:-2], min(state.n_offspring, count), covariance.dim))
    steps = pcx_steps(covariance.whiten(parents), z, _ALONG * across, across, settings.lead, _LEAST)
    if z.ndim == 3:
        steps, z = np.concatenate(steps)[:count], np.concatenate(z)[:count]
    bases, origins, run, now, kind = [], [], state.run, state.evaluations, Kind.CHILD
    for i in range(len(z)):
        bases.append(settings.centre if draws.uniform() < _MEAN_CENTRIC else best.x)
        origins.append(Origin(run, now, kind, Note(best.violation, best.caveat, best.value, z[i])))
    children = covariance.colour(steps) + np.array(bases)
    for child in children if settings.pinned else ():
        if draws.uniform() < _PINNED:
            child[settings.pinned] = best.x[settings.pinned]

    inside = state.space.clip(children)
    is_clear = inside.tobytes() == children.tobytes() and not settings.pinned
    return Batch(inside, origins, is_clear=is_clear)


def replacement_plan(state: State) -> Sequence[int]:
    """Return one rank, with a chance in proportion to it: the worse, the likelier."""
    return (int(math.sqrt(state.draws.uniform()) * state.population_size),)
