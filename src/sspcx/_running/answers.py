"""What a worker sent back, as the arguments of a tell."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.terms.values import ValueTerms
from sspcx._domain.told import Rows, Values, no_rows, read_rows, with_given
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

    def arguments(
        self, ledger: Ledger, violations: Any = None
    ) -> tuple[Any, Array | None, Array | None]:
        """Return the violations, inequalities and equalities to tell. `violations` are of `own`."""
        before = ledger.constraint_counts, ledger.tolerance
        return with_given(self.values, violations, self.own, self.given, *before)


def read_answer(
    answer: Answer | Failure, given: Rows, terms: ValueTerms, name: str = "fun(x)"
) -> Told:
    count = len(given.inequalities)
    none = no_rows(count)
    if isinstance(answer, Failure):
        values = terms.read([math.nan] * count, None, count)
        return Told(values, none, given, answer.reason)
    returned, own, residuals = answer.returned, none, None
    if isinstance(returned, Evaluation):
        g = read_rows(f"{name}.inequalities", returned.inequalities, count)
        own = Rows(g, read_rows(f"{name}.equalities", returned.equalities, count))
        residuals = returned.residuals
        returned = returned.value
    return Told(terms.read(returned, residuals, count, name), own, given)
