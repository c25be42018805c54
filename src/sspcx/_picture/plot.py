"""A picture of a run."""

import os
from typing import TYPE_CHECKING

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.extras import require_extra
from sspcx._domain.result import Result
from sspcx._storage.checkpoint import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(source: Result | PathLike) -> "Figure":
    """Return a matplotlib figure of a `Result`, or of the record at a path, which may be growing.

    That of a record shows whether the search has converged, where it has looked and failed, and
    which parameters matter. A `Result` holds only the improvements, and the best point or front.
    """
    if not isinstance(source, Result | str | os.PathLike):
        raise TypeError(
            f"source={brief(source)} cannot be drawn; pass a Result, such as optimizer.result, or "
            "the path of a file that record= wrote"
        )
    require_extra("matplotlib", "plot")
    from sspcx._picture import evaluations, of_record, of_result

    with np.errstate(all="ignore"):  # values may be infinite, or as far apart as doubles can be
        if isinstance(source, Result):
            return of_result.draw(source)
        return of_record.draw(evaluations.read(source))
