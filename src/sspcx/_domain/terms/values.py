"""Between the objectives as the user knows them and the values that the search minimises."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sspcx._domain.checks import MAX_OBJECTIVES, brief, flag, listed, whole_number
from sspcx._domain.terms.bounds import read_names, require_names
from sspcx._domain.terms.table import Table, as_mapping, is_column, reading, table_of
from sspcx._domain.told import Values, read_values
from sspcx._domain.types import Array


@dataclass(frozen=True)
class ValueTerms:
    maximize: list[bool]  # one flag an objective
    names: list[str] | None = None

    @classmethod
    def of(cls, objectives: Any, maximize: Any) -> ValueTerms:
        if isinstance(objectives, dict):
            raise TypeError(
                f"objectives={brief(objectives)} is a dict; pass their names as a list, and which "
                "of them to maximise as maximize="
            )
        names, objectives = None, [objectives] if isinstance(objectives, str) else objectives
        if is_column(objectives := listed(objectives)):
            names = read_names("objectives", [*objectives])
        count = whole_number("objectives", len(names) if names else objectives, 1, MAX_OBJECTIVES)
        if names and (by_name := as_mapping(maximize, names)) is not None:
            require_names("maximize", by_name, names, all_=False)
            maximize = [by_name.get(name, False) for name in names]
        flags = [*maximize] if is_column(maximize) else [maximize] * count
        if len(flags) != count:
            raise ValueError(
                f"maximize={brief(maximize)} has {len(flags)} flag(s) for {count} objective(s); "
                "pass one flag, or one for each"
            )
        return cls([flag("maximize", each) for each in flags], names)

    @cached_property
    def signs(self) -> Array | None:
        """Those that make all objectives ones to minimise, unless they are already."""
        return np.where(self.maximize, -1.0, 1.0) if any(self.maximize) else None

    @property
    def columns(self) -> list[str]:
        count = len(self.maximize)
        return self.names or ([f"value{i}" for i in range(count)] if count > 1 else ["value"])

    def signed(self, values: Any) -> Any:
        """Go either way, with a float, a tuple, or an array that has a column an objective."""
        if self.signs is None:
            return values
        if isinstance(values, tuple):
            return tuple(self.signed(np.array(values)).tolist())
        return 0.0 - values if isinstance(values, float) else values * self.signs + 0.0

    def in_order(self, argument: str, limits: Any) -> Any:
        """Return a target or reference that is a dict as a row, with no limit where it has none."""
        if not self.names or (given := as_mapping(limits, self.names)) is None:
            return limits
        require_names(argument, given, self.names, all_=len(self.names) == 1)
        pairs = zip(self.names, self.maximize, strict=True)
        row = [given.get(name, -math.inf if is_high else math.inf) for name, is_high in pairs]
        return row if len(row) > 1 else row[0]

    def read(self, values: Any, residuals: Any, count: int, owner: str = "") -> Values:
        """Read what is told of so many points. Named objectives may come in a dict or a table."""
        if self.signs is not None and residuals is not None:
            raise ValueError(
                "maximize=True, and residuals give a sum of squares to minimise; leave it out"
            )
        if self.names:
            with reading(owner or "values"):
                if (table := table_of(self._with_failures(values), self.names)) is not None:
                    values = self._in(table)
        elif isinstance(values, dict):
            raise TypeError(
                f"{owner or 'values'}={brief(values)} has names, and the objectives have none; "
                f"pass objectives={brief([*values])}"
            )
        return read_values(values, residuals, count, len(self.maximize), owner, self.signs)

    def _in(self, table: Table) -> Array:
        table.require_clear_marks(self.columns)
        if "violation" in table and (is_violated := table.numbers(["violation"]) > 0).any():
            remedy = "pass that as violations=, or return an sspcx.Evaluation with inequalities"
            raise table.refusal(int(is_violated.argmax()), "violation", remedy)
        return np.where(table.failures()[:, None], math.nan, table.numbers(self.columns))

    def _with_failures(self, values: Any) -> Any:
        """Among dicts, one NaN stands for all the objectives of a point."""
        if not (isinstance(values, list | tuple) and any(isinstance(v, dict) for v in values)):
            return values
        failed = dict.fromkeys(self.columns, math.nan)
        return [failed if isinstance(each, float) and math.isnan(each) else each for each in values]
