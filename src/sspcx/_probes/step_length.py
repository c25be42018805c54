"""The length of a move that changes a function by a wanted amount, from the moves tried so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

_BLIND = 100.0  # the factor on a length whose change shows no way: none, a failure, or a plateau
_LEAST_FACTOR = 3.0
_CLOSED = 4.0  # a bracket whose ends differ by less than this factor holds no better length


class Trial(NamedTuple):
    length: float
    change: float  # its size; inf if the evaluation failed


def next_length(
    short: Sequence[Trial], long: Sequence[Trial], wanted: float, power: float
) -> float | None:
    """Return the length to try, or None if those that were too short and too long have met.

    The change is taken to be c·lengthᵖ. Two trials give p, and with one it is `power`.
    """
    above = sorted(long)
    below = sorted(each for each in short if not above or each.length < above[0].length)[::-1]
    if not below:
        return _extrapolated(above, wanted, power, way=-1)
    if not above:
        return _extrapolated(below, wanted, power, way=1)
    ratio = above[0].length / below[0].length
    if ratio < _CLOSED:
        return None
    share = 0.5
    if 0 < below[0].change < wanted < above[0].change < math.inf:
        share = _log(wanted, below[0].change) / _log(above[0].change, below[0].change)
    return float(below[0].length * ratio ** min(max(share, 0.2), 0.8))


def _extrapolated(trials: Sequence[Trial], wanted: float, power: float, way: int) -> float:
    """Go on from the first trial, to longer moves if `way` is 1 and to shorter ones if it is −1."""
    (length, change), *others = trials
    if others and 0 < change < math.inf and 0 < others[0].change < math.inf:
        power = _log(change, others[0].change) / _log(length, others[0].length)
    if not (0 < change < math.inf and wanted > 0 and power > 0.5):
        return length * _BLIND**way
    factor = max(way * _log(wanted, change) / power, math.log(_LEAST_FACTOR))
    return length * math.exp(way * min(factor, 30))


def _log(above: float, below: float) -> float:
    return math.log(above) - math.log(below) or 1e-300
