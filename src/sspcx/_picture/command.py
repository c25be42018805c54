"""The command `sspcx plot`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from sspcx._picture.plot import plot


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
