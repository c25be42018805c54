"""Keep finished runs in a file, one JSON line each, with the code that made them.

A suite can be stopped and resumed. A result of sspcx is stale once the source differs.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import provenance

Record = dict[str, Any]
RESULTS = Path(__file__).parent / "results"


def add_options(parser: argparse.ArgumentParser, suite: str) -> None:
    """Add the options that `complete` reads."""
    parser.add_argument(
        "--results", type=Path, default=RESULTS / f"{suite}.jsonl", help="the file of results"
    )
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--again", action="store_true", help="discard the chosen runs first")
    mode.add_argument("--report", action="store_true", help="print what is stored, and run nothing")


def read(path: Path) -> list[Record]:
    # What follows the last newline is nothing, or a line cut short by a kill.
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def write(path: Path, records: Iterable[Record]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text("".join(json.dumps(record) + "\n" for record in records))
    draft.replace(path)


def is_ours(record: Record) -> bool:
    """Tell whether sspcx made it. A rival is an optimizer or sampler not named after sspcx."""
    return "sspcx" in record.get("optimizer", record.get("sampler", "sspcx")).lower()


def is_stale(record: Record) -> bool:
    return is_ours(record) and record.get("source") != provenance.imported().source


def complete(
    args: argparse.Namespace, runs: Sequence[NamedTuple], execute: Callable[[Any], Record]
) -> list[Record]:
    """Execute the runs that are missing or stale, and return the file's results that are not stale.

    With `--report`, execute nothing and return the stale ones too. Either way, print their commits.
    """

    def key(record: Record) -> tuple[Any, ...]:
        return tuple(record[field] for field in runs[0]._fields)

    path = args.results
    stored = {key(record): record for record in read(path)}  # of two lines, the later counts
    if args.report:
        _print_what_is_missing(sum(run not in stored for run in runs), len(runs), path)
        print_commits(stored.values())
        return list(stored.values())

    if args.again:
        for run in runs:
            stored.pop(run, None)
    due = [run for run in runs if run not in stored or is_stale(stored[run])]
    if stale := sum(run in stored for run in due):
        print(f"Measuring {stale:,} stale results again; --report shows them", file=sys.stderr)
    if due:
        # A stale line stays until its successor is written, so that an interruption loses nothing.
        write(path, stored.values())
        code = provenance.imported()
        with path.open("a") as file:
            for result in _executed(execute, due, args.workers):
                line = json.dumps(result | code._asdict())
                print(line, file=file, flush=True)
                stored[key(result)] = json.loads(line)  # as a later reader will find it
        write(path, stored.values())

    current = [record for record in stored.values() if not is_stale(record)]
    if left_out := len(stored) - len(current):
        print(f"Left out: {left_out:,} stale results of runs that were not chosen")
    print_commits(current)
    return current


def print_commits(records: Iterable[Record], title: str = "Results") -> None:
    """Print how many results each commit has made: of this sspcx, of another, and of rivals."""
    ours, stale, rivals = Counter[str](), Counter[str](), Counter[str]()
    for record in records:
        counts = stale if is_stale(record) else ours if is_ours(record) else rivals
        counts[record.get("commit", "unknown")] += 1
    for whose, counts in {"this sspcx": ours, "another sspcx": stale, "rivals": rivals}.items():
        if counts:
            commits = ", ".join(f"{commit} ({count:,})" for commit, count in counts.most_common())
            print(f"{title} of {whose}, by commit: {commits}")
    print()


def _print_what_is_missing(missing: int, chosen: int, path: Path) -> None:
    if missing == chosen:
        sys.exit(f"{path} has none of the chosen runs; leave out --report to measure them")
    if missing:
        print(f"Not stored: {missing:,} of the {chosen:,} chosen runs")


def _executed(
    execute: Callable[[Any], Record], runs: Sequence[NamedTuple], workers: int | None
) -> Iterator[Record]:
    if workers == 1:
        yield from map(execute, runs)
    else:
        with multiprocessing.Pool(workers) as pool:
            yield from pool.imap_unordered(execute, runs)
