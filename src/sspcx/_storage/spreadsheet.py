"""Reading the results in a record, also after a spreadsheet or an editor has saved it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspcx._domain.checks import brief
from sspcx._domain.types import Array
from sspcx._storage.record import VERSION, value_names, widths_of

_DELIMITERS = ",;\t|"
_TITLE_LINES = 100  # at most, above the header
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")  # 1,234 may be either of two numbers
_STAMP = re.compile(r"p(\d+)-[0-9a-f]{8}")

Line = tuple[int, list[str]]  # its number, and its cells


class Table(NamedTuple):
    points: Array
    values: Array  # a column for each objective
    inequalities: Array  # those that the objective returned
    equalities: Array


class _Unreadable(Exception):
    """Says what is wrong with a file, and the remedy."""


def read_table(path: Path) -> Table:
    try:
        names, lines = _parse(_decode(path.read_bytes()))
        return _table(names, _in_order(names, _whole(names, lines)))
    except (_Unreadable, csv.Error, UnicodeError) as error:
        raise ValueError(f"earlier='{path}' cannot be read: {error}") from None


def _decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise _Unreadable("it is a workbook; save it as CSV")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # all that is read is ASCII, so the code page does not matter
        return data.decode("latin-1")


def _parse(text: str) -> tuple[list[str], list[Line]]:
    """Find the header and its delimiter, and return its names and the rows under it."""
    stream = io.StringIO(text.rstrip("\x1a\0"), newline=None)
    for number in range(1, _TITLE_LINES):
        line = stream.readline()
        for delimiter in _DELIMITERS:
            names = _names(line, delimiter)
            if {"value", "value0"} & set(names) and "x0" in names:
                rows = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
                lines = [(number + rows.line_num, row) for row in rows if "".join(row).strip()]
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                return names, [each for each in lines if each[1] != header]  # of joined files
    raise _Unreadable('no line names the columns "x0" and "value"; pass a file that record= wrote')


def _names(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().lstrip("\ufeff").lower() for cell in cells]


def _whole(names: list[str], lines: list[Line]) -> list[Line]:
    """Drop a last row that a kill has cut short, and refuse a format that is not known."""
    if "problem" not in names or not lines:
        return lines
    column = names.index("problem")
    for _, cells in lines:
        stamp = _STAMP.fullmatch("".join(cells[column : column + 1]).strip())
        if stamp and int(stamp[1]) > VERSION:
            raise _Unreadable(f"it has record format {stamp[1]}; upgrade sspcx to open it")
    last = lines[-1][1]
    return lines[:-1] if len(last) <= column and last[0].isdecimal() else lines


def _in_order(names: list[str], lines: list[Line]) -> list[Line]:
    """Undo any sorting, so that it does not change the search."""
    try:
        run, evaluation = names.index("run"), names.index("evaluation")
        return sorted(lines, key=lambda line: (float(line[1][run]), float(line[1][evaluation])))
    except (ValueError, IndexError):
        return lines


def _table(names: list[str], lines: list[Line]) -> Table:
    dim = next(i for i in range(len(names) + 1) if f"x{i}" not in names)
    n_g, n_h, *_ = widths_of(names)
    count = next(i for i in range(len(names) + 1) if f"value{i}" not in names) or 1
    wanted = [*_numbered("x", dim), *value_names(count), *_numbered("g", n_g), *_numbered("h", n_h)]
    for name in wanted:
        if names.count(name) != 1:
            raise _Unreadable(f'it has {names.count(name)} columns "{name}"; keep exactly one')
    columns = [names.index(name) for name in wanted]
    for number, cells in lines:
        if len(cells) <= max(columns) or "".join(cells[len(names) :]).strip():
            raise _Unreadable(
                f"line {number} has {len(cells)} cells under {len(names)} names; mend or delete it"
            )
    cells_of = [[cells[i] for i in columns] for _, cells in lines]
    read = _number_reader(cells_of, lines)
    numbers = np.empty((len(lines), len(wanted)))
    for i, (number, _) in enumerate(lines):
        try:
            numbers[i] = [*map(read, cells_of[i])]
            if not np.isfinite(numbers[i, :dim]).all():
                raise ValueError("a coordinate is missing or infinite")
        except ValueError as error:
            raise _Unreadable(
                f"line {number} is not a result ({error}); write plain numbers, or delete the line"
            ) from None
    points, values, g, h = np.split(numbers, np.cumsum([dim, count, n_g]), axis=1)
    return Table(points, values, g, h)


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{i}" for i in range(count)]


def _number_reader(rows: list[list[str]], lines: list[Line]) -> Callable[[str], float]:
    """Settle the decimal mark for the whole file, and do not guess."""
    commas = [(i, cell) for i, row in enumerate(rows) for cell in row if "," in cell]
    if commas:
        points = [(i, cell) for i, row in enumerate(rows) for cell in row if "." in cell]
        unclear = [each for each in commas + points if _GROUPED.fullmatch(each[1].strip())]
        if unclear and (points or len(unclear) == len(commas)):
            i, example = unclear[0]
            raise _Unreadable(
                f"the mark in {brief(example)} in line {lines[i][0]} may be a decimal mark or "
                "part thousands; save it with one decimal mark, and no separators of thousands"
            )

    def read(cell: str) -> float:
        try:
            return float(cell.replace(",", ".") if commas else cell)
        except ValueError:
            plain = cell.strip().replace("\N{MINUS SIGN}", "-").replace(",", ".")
            return math.nan if plain.lower() in _MISSING else float(plain)

    return read
