"""A CSV file in the form in which a spreadsheet or an editor has saved it."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from sspcx._domain.terms.cells import folded, unguarded
from sspcx._domain.terms.table import Table, Unreadable

_DELIMITERS = ",;\t|"
_TITLE_LINES = 100  # at most, above the header
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_END = "\x1a"  # of a file, in DOS


class Form(NamedTuple):
    encoding: str = "utf-8"
    byte_order_mark: bytes = b""
    delimiter: str = ","
    newline: str = "\n"

    def text(self, rows: Iterable[Sequence[object]]) -> str:
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=self.delimiter, lineterminator=self.newline).writerows(rows)
        return buffer.getvalue()

    def encoded(self, text: str) -> bytes:
        """Bytes that a kill has cut from their character come back as they were."""
        errors = "surrogateescape" if self.encoding == "utf-8" else "backslashreplace"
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
        """A row may leave its last cells out."""

        @lru_cache(maxsize=1)  # a column is often looked at, and then read
        def column(place: int) -> Sequence[str]:
            return [cells[place] if place < len(cells) else "" for _, cells in lines]

        return Table(self.names, column, [each.number for each in lines], self.form.delimiter)

    def filled(self) -> list[Line]:
        """Return the lines that are neither empty nor the header again, as in joined files."""
        return [
            each for each in self.lines if "".join(each.cells).strip() and each.cells != self.header
        ]


def read_sheet(data: bytes, wanted: Collection[str]) -> Sheet | None:
    """The header is the first line with most of the `wanted` names. Without any, return None."""
    form, text = _decoded(data)
    lines = io.StringIO(text.rstrip(_END + "\0"), newline="").readlines()
    try:
        words = {*map(folded, wanted)}
        places = [*product(range(min(len(lines), _TITLE_LINES)), _DELIMITERS)]
        start, delimiter = _header(lines, places, words)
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


def _decoded(data: bytes) -> tuple[Form, str]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Unreadable("it is a workbook; save it as CSV")
    mark = next(filter(data.startswith, _MARKS), b"")
    encoding, data = _MARKS.get(mark, "utf-8"), data[len(mark) :]
    if not mark and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    for each in (encoding, "cp1252") if encoding == "utf-8" else (encoding,):
        with suppress(UnicodeError):
            decoder = codecs.getincrementaldecoder(each)()
            text = decoder.decode(data)  # it may end in mid-character
            if each == "utf-8":
                text += decoder.getstate()[0].decode(each, "surrogateescape")
            return Form(each, mark), text
    return Form("latin-1", mark), data.decode("latin-1")


def _name(cell: str) -> str:
    return unguarded(cell.strip().lstrip("\ufeff"))


def _header(lines: list[str], places: list[tuple[int, str]], words: set[str]) -> tuple[int, str]:
    best, most = (-1, ""), 0
    for start, delimiter in places:
        with suppress(csv.Error):  # with the wrong delimiter, a long line is one huge cell
            cells = next(csv.reader([lines[start]], delimiter=delimiter, skipinitialspace=True), [])
            if (count := len({folded(_name(cell)) for cell in cells} & words)) > most:
                best, most = (start, delimiter), count
    return best


def _rows(lines: list[str], start: int, delimiter: str) -> list[Line]:
    """A cell in quotes may go on over lines, but not over the rows that follow."""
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
