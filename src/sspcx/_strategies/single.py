"""What the searches for one objective share: a best point."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Annotated

from sspcx._domain.outcome import Outcome
from sspcx._domain.types import Array, Lasting
from sspcx._engine.population import Member, as_member
from sspcx._engine.search import Search
from sspcx._surrogates.differences import Differences


class SingleSearch(Search):
    best: Annotated[Member | None, Lasting("best")] = None
    # Under noise: a point, with its mean value.
    estimate: Annotated[Member | None, Lasting("estimate")] = None

    @property
    @abstractmethod
    def is_examined(self) -> bool:
        """Whether there seems to be nothing to gain beside the best point."""

    @property
    def differences(self) -> Differences | None:
        """Those of the latest convergence check, if it makes any."""
        return None

    def scale_at(self, x: Array) -> Array:
        """Return the lengths that probes around a point go by."""
        return self.space.scale

    def rank(self, outcome: Outcome, number: int, is_unasked: bool = False) -> Member:
        member, best = as_member(outcome, number, is_unasked), self.best
        if member.value < math.inf and (best is None or member.standing < best.standing):
            self.best = member
        return member
