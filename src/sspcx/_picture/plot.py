"""A picture of a run: `sspcx.plot`, and the command `sspcx plot`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sspcx._domain.checks import require_extra
from sspcx._domain.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    source: Any,
    *,
    objectives: str | Sequence[str] | None = None,
    maximize: bool | Sequence[bool] | Mapping[str, bool] | None = None,
) -> Figure:
    """Return a matplotlib figure of a `Result`, a table, or a CSV file such as a growing record.

    That of a table shows whether the search has converged, where it has looked and failed, and
    which parameters matter. A `Result` holds only the improvements, and the best point or front.

    Args:
        objectives: the columns of a table that hold the values; by default the last with numbers.
        maximize: as for `Optimizer`. A record says this itself. Without it, a table that has names
            of your own is drawn with no best point.
    """
    require_extra("matplotlib", "plot")
    from sspcx._picture import of_record, of_result, reading

    with np.errstate(all="ignore"):  # values may be infinite, or as far apart as doubles can be
        if isinstance(source, Result):
            return of_result.draw(source)
        return of_record.draw(reading.read(source, objectives, maximize))


def add_command(commands: Any) -> None:
    """Add it to the subparsers of `sspcx`."""
    command = commands.add_parser(
        "plot", help="draw a picture of a record, which may still be growing"
    )
    command.add_argument("record", type=Path, help="a file that record= writes, or a CSV table")
    command.add_argument("--objectives", nargs="+", help="the columns that hold the values")
    signs = command.add_mutually_exclusive_group()
    for flag, is_high in (("--maximize", True), ("--minimize", False)):
        said = f"{'higher' if is_high else 'lower'} values are better, in a table of your own"
        signs.add_argument(flag, dest="maximize", action="store_const", const=is_high, help=said)
    where = "a .png, .pdf or .svg file (default: the record's, as .png)"
    command.add_argument("-o", "--output", type=Path, help=where)
    command.set_defaults(act=_draw)


def _draw(args: argparse.Namespace) -> Path:
    output: Path = args.output or args.record.with_suffix(".png")
    if output.resolve() == args.record.resolve():
        raise ValueError(f"--output {output} is the record itself; pass another path")
    output = output if output.suffix else output.with_suffix(".png")
    plot(args.record, objectives=args.objectives, maximize=args.maximize).savefig(output)
    return output
