"""How much say the surrogates get, for one objective or several."""

from __future__ import annotations

import math

from sspcx._domain.space import Space
from sspcx._domain.types import Stored
from sspcx._engine.draws import Draws
from sspcx._engine.proposals import Kind, Origin, Request
from sspcx._engine.tally import Tally

_COARSE = 20  # values: if no coordinate has more, a quadratic is of little use


def allowance(dim: int, told: int, per_coordinate: int, lasting_share: float) -> float:
    """Return how many of the points so far a surrogate may have chosen.

    A fit takes many times as long as a child, and pays most at first. So it gets a number for each
    of 5 to 20 coordinates (D/5 of over 100), and then a share of all that falls as fits grow
    expensive.
    """
    coordinates = max(min(max(dim, 5), 20), dim / 5)
    return per_coordinate * coordinates + lasting_share * min(1, 10 / dim) * told


class Allowance:
    """The turns of the steps and acquisitions of `Adaptive`, over all its runs."""

    chosen: Stored[int] = 0  # of the results, how many a surrogate chose
    _lag: Stored[int] = 0  # the results that came between the ask and the tell of the latest

    def __init__(self, dim: int, tally: Tally, per_coordinate: int, lasting_share: float) -> None:
        self._dim, self._tally, self._shares = dim, tally, (per_coordinate, lasting_share)

    def note(self, origin: Origin) -> None:
        """Count a result."""
        self._lag = max(self._tally.evaluations - origin.asked - 1, 0)
        self.chosen += origin.kind in (Kind.STEP, Kind.ACQUISITION)

    def lasts(self) -> bool:
        return self.chosen < allowance(self._dim, self._tally.evaluations, *self._shares)

    def waiting(self, request: Request) -> int:
        """Return how many points are in flight, less those that seem never to be told."""
        return min(request.in_flight, self._lag) + request.running

    def wins(self, chance: float, request: Request, draws: Draws) -> bool:
        """Draw for a turn. The chance falls once many points are in flight, all from one fit."""
        crowding = (self.waiting(request) + request.turn) / (2 * self._dim + 16)
        return draws.uniform() * max(1, crowding) < chance


def is_coarse(space: Space) -> bool:
    return space.grid is not None and space.size < math.inf and space.grid.counts.max() <= _COARSE
