"""The results file: JSON lines, a header and then one line for each finished piece of work."""

from __future__ import annotations

import json
import operator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sspcx._storage.files import write_atomically
from sspcx.benchmark._complexity import Timing
from sspcx.benchmark._protocol import Group, Settings

FILE_NAME = "results.jsonl"
_FORMAT, _VERSION = "sspcx-results", 1


@dataclass(frozen=True)
class Outcome:
    """The runs of one function at one dimension."""

    marks: list[int]
    errors: NDArray[np.float64]  # (run, mark): the best error so far
    successes: list[int | None]  # by run: the evaluations taken to reach the accuracy

    def at(self, evaluations: int) -> NDArray[np.float64]:
        return self.errors[:, self.marks.index(evaluations)]


@dataclass
class Results:
    path: Path
    settings: Settings
    groups: dict[Group, dict[str, Any]] = field(default_factory=dict)
    timings: dict[Timing, dict[str, Any]] = field(default_factory=dict)
    _lines: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path) -> Results:
        path = folder / FILE_NAME
        if not path.is_file():
            raise ValueError(f"{path} does not exist; make it with: sspcx run --output {folder}")
        remedy = "restore the file, or choose another folder"
        try:
            data = path.read_bytes()
            lines = [line for line in data.decode(json.detect_encoding(data)).splitlines() if line]
            header = json.loads(lines[0])
            version = {_FORMAT: operator.index(header["version"])}[header["format"]]
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{path} is not an sspcx results file; {remedy}") from None
        if version != _VERSION:
            raise ValueError(
                f"{path} has format version {version}, and this release reads {_VERSION}; "
                "upgrade sspcx"
            )
        number = 1
        try:
            results = cls(path, Settings(**header["settings"]), _lines=lines[:1])
            for line in lines[1:]:
                number += 1
                if line.strip():
                    results._take(line)
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{path} is damaged at line {number}; {remedy}") from None
        return results

    @classmethod
    def open(cls, folder: Path, settings: Settings) -> Results:
        """Return what the folder holds for these settings, and refuse a folder made with others."""
        if not (folder / FILE_NAME).exists():
            folder.mkdir(parents=True, exist_ok=True)
            header = {"format": _FORMAT, "version": _VERSION, "settings": asdict(settings)}
            return cls(folder / FILE_NAME, settings, _lines=[json.dumps(header)])
        results = cls.read(folder)
        stored, wanted = asdict(results.settings), asdict(settings)
        changes = [f"{k} {stored[k]}, not {wanted[k]}" for k in wanted if stored[k] != wanted[k]]
        if changes:
            raise ValueError(
                f"{results.path} was made with other settings ({'; '.join(changes)}); "
                "choose another --output, or delete that folder"
            )
        return results

    def _take(self, line: str) -> None:
        record = json.loads(line)
        if record["kind"] == "timing":
            self.timings[Timing(*(record[name] for name in Timing._fields))] = record
        else:
            group = Group(*(record[name] for name in Group._fields))
            lengths = [len(run["errors"]) for run in record["runs"]]
            if lengths != [len(record["marks"])] * group.size:
                raise ValueError("the runs do not match the group")
            self.groups[group] = record
        self._lines.append(line)

    def add(self, record: dict[str, Any]) -> None:
        """Keep a finished piece. The file is replaced whole, so a kill cannot leave half a line."""
        if self.path.exists():  # take in what another command has added meanwhile
            vars(self).update(vars(self.open(self.path.parent, self.settings)))
        self._take(json.dumps(record, separators=(",", ":")))
        write_atomically(self.path, "\n".join(self._lines) + "\n")

    def outcomes(self) -> dict[int, dict[int, Outcome]]:
        """Return all runs, by dimension and function."""
        # Sorted, a group that was completed later overrides its shorter self.
        longest = {group[:3]: self.groups[group] for group in sorted(self.groups)}
        found: dict[int, dict[int, Outcome]] = {}
        for dim, function in sorted({key[:2] for key in longest}):
            records = [record for key, record in longest.items() if key[:2] == (dim, function)]
            runs = [run for record in records for run in record["runs"]]
            found.setdefault(dim, {})[function] = Outcome(
                records[0]["marks"],
                np.array([run["errors"] for run in runs]),
                [run["success"] for run in runs],
            )
        return found
