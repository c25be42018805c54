"""A CSV file in the form in which a spreadsheet or an editor has saved it."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

from sspcx._domain.terms.table import Table, Unreadable, folded, unguarded

_DELIMITERS = ",;\t|"
_TITLE_LINES = 100  # at most, above the header
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_CUT = bytes(range(128, 256))  # at the very end, these may be a character that a kill has cut
_END = "\x1a"  # of a file, in DOS


class Form(NamedTuple):
    encoding: str = "utf_8"
    byte_order_mark: bytes = b""
    delimiter: str = ","
    newline: str = "\n"

    @classmethod
    def of(cls, data: bytes) -> Form:
        from charset_normalizer import from_bytes

        whole = data.rstrip(_CUT).ljust(len(data) + len(data) % 2)
        # One character is its whole sample, so it takes the first encoding that decodes the file.
        # With more it would judge by language, of which a table has too little.
        options: dict[str, Any] = {"steps": 1, "chunk_size": 1, "preemptive_behaviour": False}
        match = from_bytes(whole, threshold=99, cp_isolation=_ENCODINGS, **options).best()
        assert match  # as Latin-1 decodes any bytes
        if not match.bom:
            return cls(match.encoding)
        order = "" if match.encoding == "utf_8" else "_le" if data[0] == 0xFF else "_be"
        return cls(match.encoding + order, "\ufeff".encode(match.encoding + order))

    def text(self, rows: Iterable[Sequence[object]]) -> str:
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=self.delimiter, lineterminator=self.newline).writerows(rows)
        return buffer.getvalue()

    def decoded(self, data: bytes) -> str:
        """Return a file's text. A kill may have cut the last character."""
        errors = "surrogateescape" if self.encoding == "utf_8" else "ignore"
        return data[len(self.byte_order_mark) :].decode(self.encoding, errors)

    def encoded(self, text: str) -> bytes:
        """Bytes that a kill has cut from their character come back as they were."""
        errors = "surrogateescape" if self.encoding == "utf_8" else "backslashreplace"
        return text.encode(self.encoding, errors)


class Line(NamedTuple):
    number: int
    cells: list[str]


@dataclass
class Sheet:
    form: Form
    title: str  # all above the header
    header: list[str]
    lines: list[Line]  # under it, empty ones too
    whole: str  # the text up to the end of the last row that has a newline
    unended: str  # the rest

    @property
    def names(self) -> list[str]:
        return [*map(_name, self.header)]

    def table(self, lines: Sequence[Line]) -> Table:
        """Return some lines as a table. A row may leave its last cells out."""

        @lru_cache(maxsize=1)  # a column is often looked at, and then read
        def column(index: int) -> Sequence[str]:
            return [cells[index] if index < len(cells) else "" for _, cells in lines]

        return Table(self.names, column, [each.number for each in lines], self.form.delimiter)

    def filled(self) -> list[Line]:
        """Return the lines that are neither empty nor the header again, as in joined files."""
        return [
            each for each in self.lines if "".join(each.cells).strip() and each.cells != self.header
        ]


def read_sheet(data: bytes, wanted: Collection[str] | None) -> Sheet | None:
    """Read a CSV file's bytes as a sheet.

    The header is the first line with most of the `wanted` names. Without any, return None.
    If those are not known, it is the first with most words.
    """
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Unreadable("it is a workbook; save it as CSV")
    if data[:2].count(0) == 1:
        raise Unreadable("it is binary, or UTF-16 with no byte order mark; save it as CSV in UTF-8")
    form = Form.of(data)
    lines = io.StringIO(form.decoded(data).rstrip(_END + "\0"), newline="").readlines()
    try:
        words = wanted and {*map(folded, wanted)}
        candidates = [*product(range(min(len(lines), _TITLE_LINES)), _DELIMITERS)]
        start, delimiter = _header(lines, candidates, words)
        if start < 0:
            return None
        newline = re.search(r"\r\n|\r|\n|$", lines[start])
        form = form._replace(delimiter=delimiter, newline=(newline and newline[0]) or "\n")
        header, *rows = _rows(lines, start, delimiter)
    except csv.Error as error:
        raise Unreadable(f"it is no CSV file ({error})") from None
    end = rows[-1].number - 1 if rows and not lines[-1].endswith(("\n", "\r")) else len(lines)
    title, whole, unended = map("".join, (lines[:start], lines[:end], lines[end:]))
    return Sheet(form, title, header.cells, rows, whole, unended)


def _name(cell: str) -> str:
    return unguarded(cell.strip().lstrip("\ufeff"))


def _header(
    lines: list[str], candidates: list[tuple[int, str]], words: Collection[str] | None
) -> tuple[int, str]:
    best, most = (-1, ""), 0
    for start, delimiter in candidates:
        with suppress(csv.Error):  # with the wrong delimiter, a long line is one huge cell
            cells = next(csv.reader([lines[start]], delimiter=delimiter, skipinitialspace=True), [])
            names = {folded(_name(cell)) for cell in cells}
            count = sum(name in words if words else any(map(str.isalpha, name)) for name in names)
            if count > most:
                best, most = (start, delimiter), count
    return best


def _rows(lines: list[str], start: int, delimiter: str) -> list[Line]:
    """Return the rows from line `start` on.

    A cell in quotes may go on over lines, but not over the rows that follow.
    """
    reader = csv.reader([*lines[start:], _END], delimiter=delimiter, skipinitialspace=True)
    rows, number = [], start + 1
    holds_a_row = re.compile(r"[\r\n].*?\d{0}[+-]?[\d.,]+{0}".format(re.escape(delimiter)))
    for cells in reader:
        rows.append(Line(number, cells))
        first, number = number, start + reader.line_num + 1
        is_open = first <= len(lines) < number - 1 and lines[-1].endswith(("\n", "\r"))
        if is_open or (number > first + 1 and any(map(holds_a_row.search, cells))):
            raise Unreadable(
                f"line {first} opens a quote that it does not close; close or delete it"
            )
    last = rows.pop()
    if last.cells != [_END]:  # a kill has cut it inside quotes
        rows.append(Line(last.number, [*last.cells[:-1], last.cells[-1].removesuffix(_END)]))
    return rows
