"""What a search has found."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Annotated, Any

import numpy as np

from sspcx._domain.types import Array, Lasting

_LONGEST_HISTORY = 1000


@dataclass(frozen=True, eq=False)
class Front:
    """The feasible points that none beats in every objective, one a row, by the first objective."""

    x: Array
    fun: Array
    _: KW_ONLY
    params: list[dict[str, Any]] | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point told so far. Until an evaluation succeeds, `x` is None and `fun` is inf.

    Attributes:
        x, fun: the point and its value. Under noise both are estimates.
        fun_stderr: the standard error of `fun`, if that is an estimate.
        params: the point as a dict, if the parameters have names.
        nfev: the number of results told.
        violation: 0 if the point is feasible.
        message: why the search is done, or that it is not.
        history: (evaluations, value) for each feasible result that beat all before it.
        front: with several objectives. `x` is then a balanced point of it, and `history` has the
            least value of each objective so far.
        nfail: how many of the results were failures.
        idle: the results since the latest one that gained more than rounding.
        inequalities, equalities, residuals: those at `x`, if they were told.
        is_examined: a check around `x`, at the function's own scale, has ruled out a gain.
        covariance, stderr: of the parameters of a fit, from `minimize(covariance=True)`.
    """

    x: Array | None
    fun: Any  # a float, or a row of several objectives
    nfev: int
    violation: float
    message: str
    history: tuple[tuple[int, Any], ...] = field(default=(), repr=False)
    _: KW_ONLY
    nfail: int = 0
    fun_stderr: Any = field(default=None, repr=False)  # shaped as `fun`
    front: Front | None = field(default=None, repr=False)
    idle: int = field(default=0, repr=False)
    inequalities: Array | None = field(default=None, repr=False)
    equalities: Array | None = field(default=None, repr=False)
    residuals: Array | None = field(default=None, repr=False)
    is_examined: bool = field(default=False, repr=False)
    covariance: Array | None = field(default=None, repr=False)
    stderr: Array | None = field(default=None, repr=False)
    params: dict[str, Any] | None = field(default=None, repr=False)
    _objectives: list[str] | None = field(default=None, repr=False)  # their names
    _is_endless: bool = field(default=False, repr=False)  # the value is −inf, or on its way there
    _has_found_noise: bool = field(default=False, repr=False)

    @property
    def success(self) -> bool:
        """Whether a feasible point was found, and the value does not fall without end."""
        return self.x is not None and self.violation == 0 and not self._is_endless

    def __repr__(self) -> str:
        """Show names in place of arrays, and each parameter with its error bar."""
        shown = {each.name: repr(getattr(self, each.name)) for each in fields(self) if each.repr}
        if self.params and self.stderr is not None:
            shown["x"] = _braced(self.params, [*map(with_error, self.params.values(), self.stderr)])
        elif self.x is not None and self.stderr is not None:
            shown["x"] = f"[{', '.join(map(with_error, self.x.tolist(), self.stderr))}]"
        elif self.params:
            shown["x"] = repr(self.params)
        errors = 0.0 if self.fun_stderr is None else self.fun_stderr
        values = [
            *map(with_error, np.ravel(self.fun).tolist(), np.resize(errors, np.size(self.fun)))
        ]
        if self._objectives:
            shown["fun"] = _braced(self._objectives, values)
        elif self.fun_stderr is not None:
            shown["fun"] = f"[{', '.join(values)}]" if self.front else values[0]
        if self.fun_stderr is not None:
            shown["fun"] += " (an estimate, as noise was found)" * self._has_found_noise
        if self.front:
            shown["front"] = f"<{len(self.front.x)} points>"
        names = ("params" if name == "x" and self.params else name for name in shown)
        return f"Result({', '.join(map('{}={}'.format, names, shown.values()))})"


def objectives_of(result: Result) -> list[str]:
    """Return their names, as a record's columns have them."""
    numbered = [f"value{i}" for i in range(result.front.fun.shape[1])] if result.front else []
    return vars(result).get("_objectives") or numbered or ["value"]


def _braced(names: Iterable[str], texts: list[str]) -> str:
    return "{" + ", ".join(map("{!r}: {}".format, names, texts)) + "}"


def with_error(value: Any, error: float) -> str:
    """Show the digits that the error has. A discrete value has no error, and a fixed one 0."""
    if not (isinstance(value, float) and error > 0):
        return repr(value)
    digits = (
        math.log10(abs(value) / error) + 3 if value and 0 < abs(value) / error < math.inf else 6
    )
    return f"{value:.{min(max(int(digits), 4), 17)}g} ± {error:.2g}"


class History:
    """The improvements. Of too many, those closest on a log scale of time are dropped."""

    entries: Annotated[list[tuple[int, float | tuple[float, ...]]], Lasting("history")]

    def __init__(self) -> None:
        self.entries = []

    def add(self, evaluations: int, value: Any) -> None:
        entries = self.entries
        if entries and not evaluations:  # of results from before the search, the best will do
            entries.pop()
        if len(entries) >= _LONGEST_HISTORY:
            inner = range(1, len(entries) - 1, 2)
            crowded = sorted(inner, key=lambda i: entries[i + 1][0] / max(entries[i - 1][0], 1))
            dropped = set(crowded[: len(crowded) // 2])
            entries[:] = [entry for i, entry in enumerate(entries) if i not in dropped]
        entries.append((evaluations, value))
