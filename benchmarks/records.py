"""A file of finished runs, one JSON line each, so that a benchmark can be stopped and resumed."""

from __future__ import annotations

import json
import multiprocessing
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Record = dict[str, Any]
RESULTS = Path(__file__).parent / "results"


def read(path: Path) -> list[Record]:
    # What follows the last newline is nothing, or a line cut short by a kill.
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def complete(
    path: Path,
    runs: Sequence[NamedTuple],
    execute: Callable[[Any], Record],
    workers: int | None,
    again: bool,
) -> list[Record]:
    """Execute the runs that the file lacks, or all of them `again`, and return all it holds."""

    def key(record: Record) -> tuple[Any, ...]:
        return tuple(record[field] for field in runs[0]._fields)

    discarded = set(runs) if again else set()
    records = [record for record in read(path) if key(record) not in discarded]
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text("".join(json.dumps(record) + "\n" for record in records))
    draft.replace(path)

    finished = set(map(key, records))
    with multiprocessing.Pool(workers) as pool, path.open("a") as file:
        for record in pool.imap_unordered(execute, [run for run in runs if run not in finished]):
            print(json.dumps(record), file=file, flush=True)
    return read(path)
