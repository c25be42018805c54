"""A point is made once, by the first proposer that has one or else by the plans."""

from collections import Counter

import numpy as np
import pytest
from helpers import BOX, each_ask, rastrigin, search_of, sphere, two_bowls
from scipy.optimize import rosen

from sspcx import Optimizer
from sspcx._engine.proposals import Kind, Request
from sspcx._strategies.adaptive.runs import breeding
from sspcx._strategies.adaptive.steps.small import SmallTrustRegion


@pytest.mark.parametrize("batch", [1, 2, 5])
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (rosen, {"bounds": BOX}),
        (rosen, {"bounds": [(-1e3, 1e3)] * 3, "init_bounds": None, "x0": [2, 1e-6, -1]}),
        (sphere, {"bounds": BOX, "noisy": True}),
        (rastrigin, {"bounds": BOX, "integrality": [1, 0, 0, 0]}),
        (two_bowls, {"bounds": BOX, "objectives": 2}),
    ],
    ids=["plain", "leaps", "repeats", "integers", "front"],
)
def test_every_point_that_is_made_is_asked(fun, options, batch):
    optimizer = Optimizer(**options, seed=0)
    for _ in range(100 // batch):
        points = optimizer.ask(batch)
        optimizer.tell(points, [*map(fun, points)])
    assert search_of(optimizer).tally.made + ("x0" in options) == 100


def test_no_child_or_step_is_worked_out_and_then_thrown_away(monkeypatch):
    made, asked = Counter(), Counter()
    children, steps = breeding.pcx_steps, SmallTrustRegion.propose

    def counted_children(parents, z, *settings):
        made[Kind.CHILD] += len(z)
        return children(parents, z, *settings)

    def counted_steps(*arguments):
        step = steps(*arguments)
        made[Kind.STEP] += step is not None
        return step

    monkeypatch.setattr(breeding, "pcx_steps", counted_children)
    monkeypatch.setattr(SmallTrustRegion, "propose", counted_steps)
    optimizer = Optimizer([(-1e3, 1e3)] * 6, x0=[2, 1e-6, -1, 2, 2, 2], seed=0)
    for x in each_ask(optimizer, 120):
        asked[optimizer._ledger._asked._pending.proposals[0].origin.kind] += 1
        optimizer.tell(x, rosen(x))
    assert min(asked[kind] for kind in (Kind.CHILD, Kind.STEP, Kind.LEAP)) > 0
    assert made == {kind: asked[kind] for kind in (Kind.CHILD, Kind.STEP)}


def test_proposers_fall_through_and_their_points_are_snapped_and_kept_apart(monkeypatch):
    search = search_of(Optimizer(BOX, integrality=True, seed=0))

    def first(request):
        return None if request.turn else search.run.proposal(np.full(4, 9.0), Kind.LEAP)

    def second(request):
        return search.run.proposal(np.full(4, 0.8), Kind.PROBE) if request.turn < 3 else None

    monkeypatch.setattr(search, "proposers", lambda can_breed: (None, first, second))
    batch = search.propose(Request(5, is_unused=lambda x: True))
    assert batch.points[:2].tolist() == [[5] * 4, [1] * 4]
    assert [each.kind for each in batch.origins] == [Kind.LEAP, Kind.PROBE, *[Kind.NEWCOMER] * 3]
    assert len(np.unique(batch.points, axis=0)) == 5
