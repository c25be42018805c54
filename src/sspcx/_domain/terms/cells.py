"""The cells of a table that people and spreadsheets have handled: their numbers and their text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from sspcx._domain.checks import is_pandas_na

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "<na>"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")  # 1,234 may be either of two numbers
_DECIMAL = re.compile(r"[+-]?\d*([,.])\d+(e[+-]?\d+)?", re.IGNORECASE)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
# What a spreadsheet takes for a formula, a flag, a number, a date or a time.
_ALTERED = re.compile(
    rf"""[=+\-@'"#\s].*|.*\s|true|false|inf(inity)?|(?=.*\d)(?:{_MONTH}|[ap]m|[\d\Wet])++""",
    re.IGNORECASE,
)


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet or pandas would take for something else."""
    return f"'{text}" if _ALTERED.fullmatch(text) or is_missing(text) else text


def unguarded(cell: str) -> str:
    return cell.removeprefix("'")


def folded(text: str) -> str:
    """Drop what differs by keyboard or by care: case, outer spaces, the way an accent is coded."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def _is_masked(cell: Any) -> bool:
    return type(cell).__name__ == "MaskedConstant"


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in _MISSING
    is_nan = isinstance(cell, float) and math.isnan(cell)
    return cell is None or is_nan or is_pandas_na(cell) or _is_masked(cell)


def number_in(cell: Any) -> float:
    """Return NaN for an empty cell, and raise ValueError if it holds no number."""
    try:
        return math.nan if _is_masked(cell) else float(cell)
    except (ValueError, TypeError):
        if is_missing(cell):
            return math.nan
        return float(str(cell).replace("\N{MINUS SIGN}", "-").replace(",", "."))


def decimal_mark(cell: str) -> str | None:
    found = _DECIMAL.fullmatch(cell.strip())
    return found[1] if found else None


def unclear_mark(cells: Iterable[str], point_may_group: bool) -> str | None:
    """Return a cell such as 1,250, if the others do not show whether its mark parts thousands."""
    marked = {cell: mark for cell in cells if (mark := decimal_mark(cell))}
    unclear = [cell for cell in marked if _GROUPED.fullmatch(cell.strip())]
    marks = set(marked.values())
    is_settled = len(marks) == 1 and len(unclear) < len(marked)
    return unclear[0] if unclear and not is_settled and ("," in marks or point_may_group) else None
