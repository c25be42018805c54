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
    _mean: Stored[float] = 0.0  # of the earlier batches' spans, fading

    @property
    def count(self) -> float:
        span = min(self._span, _STRAGGLER * self._mean + self._size)
        weight = min(self._size / max(self._mean, 1), 1)
        return self._mean + weight * (span - self._mean)

    def begins_a_batch(self, asked: int) -> bool:
        return asked != self._asked

    def note(self, asked: int, now: int) -> None:
        """Count the result that has made `now` of them."""
        if self.begins_a_batch(asked):
            self._mean, self._asked, self._size = self.count, asked, 0
        self._size, self._span = self._size + 1, now - asked
