"""A picture of a run: `sspcx.plot`, and the command `sspcx plot`."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sspcx._domain.checks import brief, require_extra
from sspcx._domain.result import Result
from sspcx._storage.checkpoint import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(source: Result | PathLike) -> Figure:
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


def add_command(commands: Any) -> None:
    """Add it to the subparsers of `sspcx`."""
    command = commands.add_parser(
        "plot", help="draw a picture of a record, which may still be growing"
    )
    command.add_argument("record", type=Path, help="a file that minimize(record=...) writes")
    where = "a .png, .pdf or .svg file (default: the record's, as .png)"
    command.add_argument("-o", "--output", type=Path, help=where)
    command.set_defaults(act=_draw)


def _draw(args: argparse.Namespace) -> Path:
    output: Path = args.output or args.record.with_suffix(".png")
    if output.resolve() == args.record.resolve():
        raise ValueError(f"--output {output} is the record itself; pass another path")
    output = output if output.suffix else output.with_suffix(".png")
    plot(args.record).savefig(output)
    return output
