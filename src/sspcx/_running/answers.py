"""What a worker sent back, as the arguments of a tell."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sspcx._checks import Array
from sspcx._ledger import Ledger
from sspcx._running.evaluation import Answer, Evaluation, Failure
from sspcx._told import read_numbers, read_rows, total_violations


class Told(NamedTuple):
    values: list[float]
    violations: list[float] | None = None
    inequalities: Array | None = None
    equalities: Array | None = None


def read_answer(answer: Answer | Failure, count: int, ledger: Ledger) -> Told:
    if isinstance(answer, Failure):
        return Told([math.nan] * count)
    returned = answer.returned
    own = returned if isinstance(returned, Evaluation) else Evaluation(returned)
    values = read_numbers("fun(x)", own.value, count)
    if own is not returned and not answer.constraints[0]:
        return Told(values)
    g = read_rows("fun(x).inequalities", own.inequalities, count)
    h = read_rows("fun(x).equalities", own.equalities, count)
    for parts in zip(*answer.constraints, strict=True):  # one constraint, at each point
        more_g, more_h = zip(*parts, strict=True)
        g, h = np.hstack([g, more_g]), np.hstack([h, more_h])
    # A simulation that fails may give up before it has its constraints.
    has_given_up = own.inequalities is own.equalities is None and not any(
        v < math.inf for v in values
    )
    if has_given_up and ledger.constraint_counts != (g.shape[1], h.shape[1]):
        return Told(values, total_violations(g, h, ledger.tolerance))
    return Told(values, None, g, h)
