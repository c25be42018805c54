"""How many evaluations run at once, as the results show it.

Points that are asked and never told do not count, and every replica comes to the same number.
"""

from __future__ import annotations

from sspcx._domain.types import Stored

_STRAGGLER = 4  # times the count: a result that is later says no more


class Workers:
    """A batch is a row of results that were asked at one time. A single one is a batch too.

    The results from its ask to its end are as many as the workers: exactly in whole rounds, and on
    average if each is busy all the time (Little's law).
    """

    _asked: Stored[int] = -1  # of the latest batch
    _size: Stored[int] = 0  # of that, so far
    _span: Stored[int] = 1  # the results since its ask
    # Fading means over the results of earlier batches.
    _mean_span: Stored[float] = 0.0
    _mean_size: Stored[float] = 0.0

    @property
    def count(self) -> float:
        span = min(self._span, _STRAGGLER * self._mean_span + self._size)
        return self._with_the_latest(self._mean_span, span)

    @property
    def batch(self) -> float:
        """How many results come between two asks."""
        return self._with_the_latest(self._mean_size, self._size)

    def _with_the_latest(self, mean: float, latest: float) -> float:
        return mean + min(self._size / max(self._mean_span, 1), 1) * (latest - mean)

    def begins_a_batch(self, asked: int) -> bool:
        return asked != self._asked

    def note(self, asked: int, now: int) -> None:
        """Count the result that has made `now` of them."""
        if self.begins_a_batch(asked):
            self._mean_span, self._mean_size = self.count, self.batch
            self._asked, self._size = asked, 0
        self._size, self._span = self._size + 1, now - asked
