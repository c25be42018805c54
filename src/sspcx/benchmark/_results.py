"""The results file: JSON lines, a header and then one line for each finished piece of work."""

from __future__ import annotations

import json
import math
import operator
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sspcx
from sspcx._domain.checks import brief
from sspcx._storage.files import write_atomically
from sspcx.benchmark._complexity import Timing
from sspcx.benchmark._protocol import Group, Settings

FILE_NAME = "results.jsonl"
_FORMAT, _VERSION = "sspcx-results", 1
Check = Callable[[Any], bool]


@dataclass(frozen=True)
class FunctionRuns:
    """The runs of one function at one dimension."""

    marks: list[int]
    errors: NDArray[np.float64]  # (run, mark): the best error so far
    successes: list[int | None]  # by run: the evaluations taken to reach the accuracy

    def at(self, evaluations: int) -> NDArray[np.float64]:
        return self.errors[:, self.marks.index(evaluations)]


@dataclass
class ResultsFile:
    path: Path
    settings: Settings
    groups: dict[Group, dict[str, Any]] = field(default_factory=dict)
    timings: dict[Timing, dict[str, Any]] = field(default_factory=dict)
    _lines: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, given: Path) -> ResultsFile:
        """Read a results file, or the one in a folder."""
        is_file = given.is_file() or (given.suffix == ".jsonl" and not given.exists())
        path, folder = (given, given.parent) if is_file else (given / FILE_NAME, given)
        if not path.is_file():
            raise ValueError(f"{path} does not exist; make it with: sspcx run --output {folder}")
        remedy = "restore the file, or choose another folder"
        try:
            data = path.read_bytes()
            numbered = enumerate(data.decode(json.detect_encoding(data)).splitlines(), start=1)
            (number, first), *rest = [(number, line) for number, line in numbered if line.strip()]
            header = json.loads(first)
            version = {_FORMAT: operator.index(header["version"])}[header["format"]]
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{path} is not an sspcx results file; {remedy}") from None
        if version != _VERSION:
            raise ValueError(
                f"{path} has format version {version}, and this release reads {_VERSION}; "
                "upgrade sspcx"
            )
        try:
            results = cls(path, Settings(**checked_settings(header["settings"])), _lines=[first])
            for number, line in rest:  # noqa: B007 - the error names it
                results._take(line)
        except (ValueError, LookupError, TypeError) as error:
            why = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged at line {number} ({why}); {remedy}") from None
        return results

    @classmethod
    def open(cls, folder: Path, settings: Settings) -> ResultsFile:
        """Return what the folder holds for these settings, and refuse a folder made with others."""
        if not (folder / FILE_NAME).exists():
            folder.mkdir(parents=True, exist_ok=True)
            header = {"format": _FORMAT, "version": _VERSION, "settings": asdict(settings)}
            return cls(folder / FILE_NAME, settings, _lines=[json.dumps(header)])
        results = cls.read(folder)
        stored, wanted = asdict(results.settings), asdict(settings)
        del wanted["release"]  # a later one goes on, and marks the lines that it adds
        changes = [f"{k} {stored[k]}, not {wanted[k]}" for k in wanted if stored[k] != wanted[k]]
        if changes:
            raise ValueError(
                f"{results.path} was made with other settings ({'; '.join(changes)}); "
                "choose another --output, or delete that folder"
            )
        return results

    def _take(self, line: str) -> None:
        record = checked_record(json.loads(line))
        if record["kind"] == "timing":
            self.timings[Timing(*(record[name] for name in Timing._fields))] = record
        else:
            group = Group(*(record[name] for name in Group._fields))
            if any(
                k[:2] == group[:2] and r["marks"] != record["marks"] for k, r in self.groups.items()
            ):
                raise ValueError("its marks are not those of the function's other runs")
            self.groups[group] = record
        self._lines.append(line)

    def add(self, record: dict[str, Any]) -> None:
        """Keep a finished piece. The file is replaced whole, so a kill cannot leave half a line."""
        if self.path.exists():  # take in what another command has added meanwhile
            vars(self).update(vars(self.open(self.path.parent, self.settings)))
        if self.settings.release != sspcx.__version__:
            record = {**record, "release": sspcx.__version__}
        self._take(json.dumps(record, separators=(",", ":")))
        write_atomically(self.path, (f"{line}\n".encode() for line in self._lines))

    def releases(self) -> list[str]:
        records = [*self.groups.values(), *self.timings.values()]
        later = [str(record["release"]) for record in records if "release" in record]
        return list(dict.fromkeys([self.settings.release, *later]))

    def outcomes(self) -> dict[int, dict[int, FunctionRuns]]:
        """Return all runs, by dimension and function."""
        # Sorted, a group that was completed later overrides its shorter self.
        longest = {group[:3]: self.groups[group] for group in sorted(self.groups)}
        found: dict[int, dict[int, FunctionRuns]] = {}
        for dim, function in sorted({key[:2] for key in longest}):
            records = [record for key, record in longest.items() if key[:2] == (dim, function)]
            runs = [run for record in records for run in record["runs"]]
            found.setdefault(dim, {})[function] = FunctionRuns(
                records[0]["marks"],
                np.array([run["errors"] for run in runs]),
                [run["success"] for run in runs],
            )
        return found


def _whole(least: int, most: float = math.inf) -> Check:
    return lambda value: type(value) is int and least <= value <= most


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and not math.isnan(value)


def _list_of(check: Check) -> Check:
    return lambda value: isinstance(value, list) and bool(value) and all(map(check, value))


_DIM: Check = lambda value: type(value) is int and value in (2, 10, 30, 50)  # noqa: E731
_SETTINGS: dict[str, Check] = {
    "strategy": lambda value: value in ("paper", "classic", "default"),
    "options": lambda value: isinstance(value, dict),
    "bounds": lambda value: isinstance(value, bool),
    "budget": _whole(1),
    "seed": _whole(0),
    "release": lambda value: isinstance(value, str),
}
_TIMING: dict[str, Check] = {
    "dim": _DIM,
    "evaluations": _whole(1),
    "t0": lambda value: _is_number(value) and value > 0,
    "t1": _is_number,
    "t2": _is_number,
}
_GROUP: dict[str, Check] = {
    "kind": lambda value: value == "runs",
    "dim": _DIM,
    "function": _whole(1, 25),
    "first": _whole(0),
    "size": _whole(1),
    "marks": _list_of(_whole(1)),
    "runs": _list_of(lambda value: isinstance(value, dict)),
}
_RUN: dict[str, Check] = {
    "errors": _list_of(_is_number),
    "success": lambda value: value is None or _whole(1)(value),
}


def _checked(data: Any, checks: dict[str, Check]) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise ValueError(f"{brief(data)} is not a record")
    for name, check in checks.items():
        if not check(data[name]):
            raise ValueError(f"{name}={brief(data[name])} is not valid")
    return data


def checked_settings(settings: Any) -> dict[str, Any]:
    return _checked(settings, _SETTINGS)


def checked_record(record: Any) -> dict[str, Any]:
    if _checked(record, {})["kind"] == "timing":
        return _checked(record, _TIMING)
    group = _checked(record, _GROUP)
    lengths = [len(_checked(run, _RUN)["errors"]) for run in group["runs"]]
    if len(lengths) != group["size"] or set(lengths) != {len(group["marks"])}:
        raise ValueError("the runs do not match the group")
    return group
