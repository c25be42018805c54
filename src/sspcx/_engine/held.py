"""The results that a search holds beside its population, in a form that every release reads."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sspcx._domain.outcome import Caveat, Outcome
from sspcx._domain.types import Array, Fixed
from sspcx._engine.population import Member, as_member

# What a table's results are to the search. A release may pass over a role, but not its results.
OF_THIS_RUN = "run"  # the latest and the best of the present run
OF_A_CLOUD = "cloud"  # drawn around one centre, for a regression
OF_ANY_RUN = "any"

Ranked = tuple[Member, Outcome]


@dataclass(eq=False)
class ResultTable:
    """A row is a point, its violation, its value and its constraints. The oldest comes first."""

    role: str
    rows: Array
    caveats: list[Caveat | None] = field(default_factory=list)  # one a row, or none at all
    residuals: list[Fixed | None] = field(default_factory=list)  # the same


@dataclass(eq=False)
class Held:
    results: list[Ranked]
    tables: list[ResultTable]
    n_equalities: int  # of the constraints, of which they are the first

    def rows(self, role: str) -> Array:
        """Return those of the largest table that has a role."""
        own = (each.rows for each in self.tables if each.role == role)
        return max(own, key=len, default=np.empty((0, 0)))

    def ranked(self, role: str, dim: int) -> list[Ranked]:
        """Return the results of the tables that have a role, numbered from 1 in their order."""
        found: list[Ranked] = []
        for table in (each for each in self.tables if each.role == role):
            for i, row in enumerate(table.rows):
                outcome = Outcome(row[:dim], float(row[dim + 1]), float(row[dim]))
                if not np.isnan(row[dim + 2 :]).all():
                    outcome.constraints, outcome.n_equalities = row[dim + 2 :], self.n_equalities
                outcome.caveat = table.caveats[i] if table.caveats else None
                outcome.residuals = table.residuals[i] if table.residuals else None
                found.append((as_member(outcome, len(found) + 1), outcome))
        return found
