"""What a search has found."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from sspcx._domain.types import Array, Stored

_LONGEST_HISTORY = 1000


@dataclass(frozen=True, eq=False)
class Front:
    """The feasible points that none beats in every objective, one a row, by the first objective."""

    x: Array
    fun: Array


@dataclass(frozen=True, eq=False)
class Result:
    """The best point told so far. Until an evaluation succeeds, `x` is None and `fun` is inf.

    Attributes:
        x, fun: the point and its value. With `noisy=True` both are estimates.
        nfev: the number of results told.
        violation: 0 if the point is feasible.
        message: why the search is done, or that it is not.
        history: (evaluations, value) for each feasible result that beat all before it.
        front: with several objectives. `x` is then a balanced point of it, and `history` has the
            least value of each objective so far.
        nfail: how many of the results were failures.
        idle: the results since the latest one that gained more than rounding.
        inequalities, equalities, residuals: those at `x`, if they were told.
        is_examined: a check around `x`, at the function's own scale, has found nothing to gain.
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
    front: Front | None = field(default=None, repr=False)
    idle: int = field(default=0, repr=False)
    inequalities: Array | None = field(default=None, repr=False)
    equalities: Array | None = field(default=None, repr=False)
    residuals: Array | None = field(default=None, repr=False)
    is_examined: bool = field(default=False, repr=False)
    covariance: Array | None = field(default=None, repr=False)
    stderr: Array | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """Whether a feasible point was found."""
        return self.x is not None and self.violation == 0


class History:
    """The improvements. Of too many, those closest on a log scale of time are dropped."""

    entries: Stored[list[tuple[int, float | tuple[float, ...]]]]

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
