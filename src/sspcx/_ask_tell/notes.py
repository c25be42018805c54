"""What one call of `minimize` leaves for the next."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from sspcx._domain.types import Array, Lasting


class Witness(NamedTuple):
    """The best result that the objective itself has given, by which a resume knows it again."""

    x: Array
    values: Array  # one for each objective, as they are minimised
    violation: float


class Notes:
    suspects: Annotated[list[Array], Lasting("suspects")]  # in flight when a worker died
    longest: Annotated[float, Lasting("longest")] = 0.0  # of the evaluations, in seconds
    # Of the record: the run's number, one digest of its own rows, and one of each typed row.
    record_run: Annotated[int | None, Lasting("record_run")] = None
    record_digest: Annotated[int | None, Lasting("record_digest")] = None
    typed_rows: Annotated[list[int], Lasting("typed_rows")]
    # The run's results that have no row: those that the search has, and those that it has let go.
    n_lost: Annotated[int, Lasting("lost_rows")] = 0
    n_deleted: Annotated[int, Lasting("deleted_rows")] = 0
    # Of `earlier=`: a digest of each row of the last table, and of others that have been put away;
    # and how many first rows have none.
    earlier_rows: Annotated[Array, Lasting("earlier_rows")] = np.empty(0)
    put_away: Annotated[Array, Lasting("put_away_rows")] = np.empty(0)
    n_unlisted: Annotated[int, Lasting("unlisted_earlier_rows")] = 0
    # Of the objective: its witness, the fingerprint of its code, and what resumes have spent on it.
    witness: Annotated[Witness | None, Lasting("witness")] = None
    code: Annotated[str | None, Lasting("objective_code")] = None
    rechecks: Annotated[int, Lasting("rechecks")] = 0

    def __init__(self) -> None:
        self.suspects, self.typed_rows = [], []
