"""How long a failure is held back before it is saved for good.

A scheduler signals the processes of a job one by one. An outside program may so be killed a moment
before the run is, and its point has not failed: it must stay pending.
"""

from __future__ import annotations

from sspcx._running.evaluation import Answer, Failure, has_failed

_LONGEST = 0.5  # seconds
_SHARE = 0.25  # of the time of all evaluations may go to such waits
_HEAD_START = 2  # waits for each worker, beyond that share
_INSTANT = 0.002  # seconds: a quicker evaluation has started no program


class Grace:
    def __init__(self, workers: int) -> None:
        self._credit = _HEAD_START * _LONGEST * workers

    def of(self, answer: Answer | Failure) -> float:
        """Return the seconds to wait. Show it each answer once."""
        if not answer.seconds > _INSTANT:
            return 0.0
        self._credit += _SHARE * answer.seconds
        seconds = min(self._credit, _LONGEST) if has_failed(answer) else 0.0
        self._credit -= seconds
        return seconds
