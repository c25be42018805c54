"""List the suites, run one, or run all of them on a tiny budget."""

from __future__ import annotations

import argparse
import ast
import importlib
import os
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

from benchmarks import provenance, records

_PROGRAM = "python -m benchmarks"
SUITES = {path.stem: path for path in sorted(Path(__file__).parent.glob("suites/[!_]*.py"))}
_ON_DEFAULT_THREADS = ("model_cost", "workers")  # they time sspcx as a user would run it


def main(argv: Sequence[str] | None = None) -> None:
    argv = sys.argv[1:] if argv is None else argv
    name = argv[0] if argv and argv[0] in SUITES else None
    if name not in _ON_DEFAULT_THREADS:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # one process a core; set before NumPy loads
    if name:
        run(name, argv[1:])
        return
    parser = argparse.ArgumentParser(
        _PROGRAM, usage="%(prog)s [--tiny | SUITE [options]]", description=__doc__
    )
    parser.add_argument(
        "--tiny", action="store_true", help="run each suite that needs no outside data"
    )
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        parser.error(f"begin with a suite, not with '{argv[0]}'; `{_PROGRAM}` lists them")
    if args.tiny:
        run_all_tiny()
    else:
        print_suites()


def print_suites() -> None:
    """Print each suite's first line. None is imported, so no rival has to be installed."""
    for name, path in SUITES.items():
        doc = ast.get_docstring(ast.parse(path.read_text("utf-8"))) or ""
        print(f"{name:<14}{doc.splitlines()[0]}")


def load(name: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.suites.{name}")


def parser_for(name: str, suite: ModuleType) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"{_PROGRAM} {name}",
        description=suite.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--tiny", action="store_true", help="use a tiny budget, and store nothing")
    if hasattr(suite, "CHOICES"):
        names = list(suite.CHOICES)
        listed = ", ".join(map(repr, names))
        parser.add_argument(
            "--only", nargs="+", choices=names, default=names, metavar="NAME", help=f"of {listed}"
        )
    if hasattr(suite, "Run"):
        records.add_options(parser, name)
    if hasattr(suite, "add_options"):
        suite.add_options(parser)
    return parser


def run(name: str, options: Sequence[str]) -> None:
    suite = load(name)
    parser = parser_for(name, suite)
    args = parser.parse_args(options)
    code = provenance.imported()
    print(f"{name}: sspcx at commit {code.commit}, source {code.source}", file=sys.stderr)
    if not args.tiny:
        suite.main(args)
        return
    if getattr(args, "report", False):
        parser.error("--tiny reads no stored results, so it does not go with --report")
    parser.set_defaults(**getattr(suite, "TINY_OPTIONS", {}))
    args = parser.parse_args(options)
    with tempfile.TemporaryDirectory() as folder, patch.multiple(suite, **suite.TINY):
        args.results = Path(folder, "tiny.jsonl")
        args.workers = 1  # a worker that is spawned would have the full budgets
        suite.main(args)


def run_all_tiny() -> None:
    """Run the suites in one process, which imports each rival once, and go on after a failure."""
    failed = []
    for name in SUITES:
        print(f"\n== {name}", flush=True)
        start = time.perf_counter()
        try:
            if getattr(load(name), "NEEDS_OUTSIDE_DATA", False):
                print("Skipped: it needs outside data")
                continue
            with warnings.catch_warnings():  # some suites change the filters
                run(name, ["--tiny"])
        except Exception:
            traceback.print_exc()
            failed.append(name)
        print(f"== {name} took {time.perf_counter() - start:.1f} s", flush=True)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")
