"""A file of finished runs, one JSON line each, so that a benchmark can be stopped and resumed."""

from __future__ import annotations

import argparse
import json
import multiprocessing
import statistics
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Record = dict[str, Any]
RESULTS = Path(__file__).parent / "results"


def read(path: Path) -> list[Record]:
    # What follows the last newline is nothing, or a line cut short by a kill.
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def parser_for(script: str, doc: str, names: Collection[str]) -> argparse.ArgumentParser:
    """Return the options that every benchmark with a results file takes."""
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("--results", type=Path, default=RESULTS / f"{Path(script).stem}.jsonl")
    parser.add_argument("--only", nargs="+", choices=names, default=list(names))
    parser.add_argument("--again", action="store_true", help="discard the chosen runs first")
    parser.add_argument("--workers", type=int)
    return parser


def complete(
    args: argparse.Namespace, runs: Sequence[NamedTuple], execute: Callable[[Any], Record]
) -> list[Record]:
    """Execute the runs that the file lacks, or all of them again, and return all it holds."""

    def key(record: Record) -> tuple[Any, ...]:
        return tuple(record[field] for field in runs[0]._fields)

    path = args.results
    discarded = set(runs) if args.again else set()
    records = [record for record in read(path) if key(record) not in discarded]
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text("".join(json.dumps(record) + "\n" for record in records))
    draft.replace(path)

    finished = set(map(key, records))
    with multiprocessing.Pool(args.workers) as pool, path.open("a") as file:
        for record in pool.imap_unordered(execute, [run for run in runs if run not in finished]):
            print(json.dumps(record), file=file, flush=True)
    return read(path)


def where(records: Iterable[Record], **fields: Any) -> list[Record]:
    return [r for r in records if all(r[name] == value for name, value in fields.items())]


def mean_and_error(values: Sequence[float], digits: int = 3) -> str:
    error = statistics.stdev(values) / len(values) ** 0.5
    return f"{statistics.fmean(values):.{digits}f} ± {error:.{digits}f}"


def print_table(header: Sequence[str], rows: dict[str, Sequence[str]]) -> None:
    for line in (["", *header], ["---"] * (1 + len(header)), *([k, *v] for k, v in rows.items())):
        print(f"| {' | '.join(line)} |")
