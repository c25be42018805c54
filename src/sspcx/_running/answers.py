"""What a worker sent back, as the arguments of a tell."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.told import Rows, Values, read_rows, read_values, total_violations
from sspcx._domain.types import Array
from sspcx._running.evaluation import Answer, Evaluation, Failure


class Told(NamedTuple):
    """The results of a batch, with a row of constraints for each point."""

    values: Values
    own: Rows  # what the objective returned
    given: Rows  # what `constraints=` gave
    reason: str = ""  # of a failure, where that is more than a value of NaN

    def rows(self) -> Rows:
        return Rows(*map(np.hstack, zip(self.own, self.given, strict=True)))

    def arguments(self, ledger: Ledger) -> tuple[list[float] | None, Array | None, Array | None]:
        """Return the violations, inequalities and equalities to tell."""
        if not any(each.size for each in (*self.own, *self.given)):
            return None, None, None
        g, h = self.rows()
        # A simulation that fails may give up before it has its constraints.
        has_given_up = not any(each.size for each in self.own) and not any(
            value < math.inf for value in self.values.numbers
        )
        if has_given_up and ledger.constraint_counts != (g.shape[1], h.shape[1]):
            return total_violations(g, h, ledger.tolerance), None, None
        return None, g, h


def no_rows(count: int) -> Rows:
    return Rows(np.empty((count, 0)), np.empty((count, 0)))


def read_answer(
    answer: Answer | Failure, count: int, objectives: int, name: str = "fun(x)"
) -> Told:
    none = no_rows(count)
    if isinstance(answer, Failure):
        return Told(
            read_values([math.nan] * count, None, count, objectives), none, none, answer.reason
        )
    returned, own, residuals = answer.returned, none, None
    if isinstance(returned, Evaluation):
        g = read_rows(f"{name}.inequalities", returned.inequalities, count)
        own = Rows(g, read_rows(f"{name}.equalities", returned.equalities, count))
        residuals = returned.residuals
        returned = returned.value
    given = (
        Rows(*map(np.array, zip(*answer.constraints, strict=True))) if answer.constraints else none
    )
    return Told(read_values(returned, residuals, count, objectives, name), own, given)
