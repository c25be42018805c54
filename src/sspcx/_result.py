"""What a search has found."""

from dataclasses import dataclass

from sspcx._checks import Array


@dataclass(frozen=True, eq=False)
class Result:
    """The best point told so far. Until an evaluation succeeds, `x` is None and `fun` is inf."""

    x: Array | None
    fun: float
    nfev: int
    violation: float
    message: str
