"""The `sspcx` command."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

import sspcx
from sspcx._picture import plot as picture
from sspcx.benchmark import _command as benchmark


def main(arguments: Sequence[str] | None = None) -> None:
    description = "Draw a picture of a run, or benchmark sspcx on CEC-05."
    parser = argparse.ArgumentParser(prog="sspcx", description=description)
    parser.add_argument("--version", action="version", version=sspcx.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    picture.add_command(commands)
    benchmark.add_commands(commands)
    args = parser.parse_args(arguments)
    try:
        print(args.act(args))
    except (ValueError, OSError, ImportError, BrokenExecutor) as error:
        parser.exit(2, f"sspcx: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\nsspcx: interrupted; the same command goes on from the finished work\n")


if __name__ == "__main__":
    main()
