"""A parameter that is one of several things, and how to know each of them again in a table."""

from __future__ import annotations

import ast
import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from sspcx._domain.checks import MAX_CHOICES, brief
from sspcx._domain.grid import Levels
from sspcx._domain.terms.fingerprint import fingerprints, is_a_function
from sspcx._domain.terms.table import dotted, folded, guarded, is_missing, unguarded

MARKED, _INDEX = re.compile(r"\s*(.+) #([0-9a-f]{8})\s*"), re.compile(r" \(\d+\)$")
_TIMES = np.datetime64 | np.timedelta64


@dataclass(frozen=True)
class Choice:
    """One of `values`, which are in no order. In an array it is its number, from 0."""

    values: Any

    def __post_init__(self) -> None:
        given, remedy = self.values, 'pass a list, such as ["steel", "oak"]'
        is_unordered = isinstance(given, set | frozenset)  # and so another each time Python starts
        if is_unordered or isinstance(given, str | bytes) or not isinstance(given, Iterable):
            raise TypeError(f"values={brief(given)} is not a sequence of choices; {remedy}")
        object.__setattr__(self, "values", tuple(map(_plain, islice(given, MAX_CHOICES + 1))))
        if not 0 < len(self.values) <= MAX_CHOICES:
            raise ValueError(f"values={brief(given)} is not 1 to {MAX_CHOICES:,} choices; {remedy}")
        (most, count), *_ = Counter(map(_exactly, self.values)).most_common(1)
        if count > 1:
            twin = next(each for each in self.values if _exactly(each) == most)
            raise ValueError(
                f"values={brief(given)} has {brief(twin)} twice; list each choice once"
            )

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, len(self.values) - 1

    @property
    def levels(self) -> Levels:
        return Levels(ordered=False)

    def value(self, number: float) -> Any:
        return self.values[round(number)]

    @cached_property
    def fit_an_array(self) -> bool:
        """Whether they are all numbers, or all of one other type that NumPy has."""
        kinds = {*map(type, self.values)}
        return kinds <= {int, float} or (len(kinds) == 1 and np.isscalar(self.values[0]))

    @cached_property
    def texts(self) -> list[str]:
        """One line for each. Of two that would read the same, the second ends in "(2)"."""
        texts, seen = [], Counter[str]()
        for text in map(_text_of, self.values):
            seen[text] += 1
            texts.append(f"{text} ({seen[text]})" if seen[text] > 1 else text)
        return texts

    @cached_property
    def cells(self) -> list[str]:
        """Their texts, as a record has them."""
        marked = zip(self.texts, self.marks, strict=True)
        texts = (f"{text} #{mark}" if mark else text for text, mark in marked)
        pairs = zip(self.values, texts, strict=True)
        return [text if isinstance(each, int | float) else guarded(text) for each, text in pairs]

    @cached_property
    def _namesakes(self) -> dict[str, list[int]]:
        """The numbers of those that a file cannot hold, by their text."""
        numbers: dict[str, list[int]] = {}
        for i in (i for i, literal in enumerate(self.literals) if literal is None):
            numbers.setdefault(_text_of(self.values[i]), []).append(i)
        return numbers

    @cached_property
    def marks(self) -> list[str | None]:
        """A fingerprint for each of several that read the same, as lambdas do."""
        marks: dict[int, str | None] = {}
        for numbers in (each for each in self._namesakes.values() if len(each) > 1):
            counts = Counter(mark for i in numbers for mark in {*self._fingerprints(i)})
            for i in numbers:  # the first that no other has
                marks[i] = next((each for each in self._fingerprints(i) if counts[each] == 1), None)
        return [*map(marks.get, range(len(self.values)))]

    def _fingerprints(self, number: int) -> list[str]:
        """They are taken once, as a run may change what an object holds."""
        taken: dict[int, list[str]] = vars(self).setdefault("_taken", {})
        if number not in taken:
            taken[number] = fingerprints(self.values[number])
        return taken[number]

    def number_by_mark(self, text: str, mark: str) -> int | None:
        """Return the number of the one choice that had this text and fingerprint, if any has."""
        namesakes = self._namesakes.get(_INDEX.sub("", text), ())
        found = [i for i in namesakes if mark in self._fingerprints(i)]
        return found[0] if len(found) == 1 else None

    @cached_property
    def literals(self) -> list[str | None]:
        """As a checkpoint has them; None for one that it cannot hold."""
        return [*map(_literal, self.values)]

    @cached_property
    def _numbers(self) -> dict[Hashable, set[int]]:
        numbers: dict[Hashable, set[int]] = {}
        for number, (value, text) in enumerate(zip(self.values, self.texts, strict=True)):
            for key in (_exactly(value), *_likenesses(value, text), *_roundings(value)):
                numbers.setdefault(key, set()).add(number)
        return numbers

    def number_by_index(self, cell: str, cells: Iterable[Any]) -> int | None:
        """Return the index of an object whose state has changed, unless `cells` show a move."""
        marked = MARKED.fullmatch(cell)
        number = self.number_of(marked[1], is_text=True) if marked else None
        if not marked or number is None or is_a_function(self.values[number]):
            return None
        others = (MARKED.fullmatch(str(each)) for each in {*map(str, cells)})
        moved = (
            self.number_by_mark(*each.groups()) for each in others if each and each[1] != marked[1]
        )
        return None if number in moved else number

    def __reduce__(self) -> tuple[Any, ...]:
        return Choice, (self.values,)  # the cache has addresses, which another process has not

    def number_of(self, value: Any, is_text: bool = False) -> int | None:
        """Return the number of the one choice that is most like a value, or like a cell's text."""
        value = _plain(value)
        text = unguarded(value) if isinstance(value, str) else _text_of(value)
        if self._namesakes and (marked := MARKED.fullmatch(text)) and text not in self.texts:
            return self.number_by_mark(*marked.groups())
        keys = [*_likenesses(value, text)]
        if not is_text:  # 3.1 may have been "3.10" as well as "3.1"
            keys = [_exactly(value), *keys[type(value) in (int, float) :]]
        found: Set[int] = next(filter(None, map(self._numbers.get, keys)), set())
        return min(found) if len(found) == 1 else None


def _plain(value: Any) -> Any:
    """Python has no type for NumPy's finest times, so they would become whole numbers."""
    is_plain = not isinstance(value, np.generic) or isinstance(value, _TIMES)
    return value if is_plain else value.item()


def _text_of(value: Any) -> str:
    """Return the text that stands for a value of a choice.

    A function has its name, and no object has its address, which is another in each run.
    """
    if isinstance(value, _TIMES) and not isinstance(value.item(), int):
        value = value.item()
    text = value
    if type(value) is not str:
        text = re.sub(" at 0x[0-9a-fA-F]+", "", str(getattr(value, "__name__", value)))
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _literal(value: Any) -> str | None:
    """Return Python's own notation of a value, if that gives it back."""
    if type(value) is float:
        return repr(value).replace("inf", "1e999") if value == value else None
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        read = ast.literal_eval(repr(value))
        return repr(value) if type(read) is type(value) and read == value else None
    return None


def _exactly(value: Any) -> Any:
    """1, 1.0 and True are three choices."""
    try:
        return type(value), hash(value), value
    except TypeError:
        return type(value), id(value)


def _likenesses(value: Any, text: str) -> Iterator[Hashable]:
    """Yield ever looser keys, for what code pages, pandas, spreadsheets and typists make of it."""
    yield "text", text.encode("ascii", "backslashreplace")
    with suppress(ArithmeticError):
        if not (number := Decimal(value if type(value) is bool else dotted(text))).is_nan():
            yield "number", number
            if number % 1:  # as pandas may miss the last digit
                yield "fraction", Decimal(f"{number:.14g}")
    with suppress(ValueError):
        yield "date", datetime.fromisoformat(text)
    if isinstance(value, timedelta | np.timedelta64):
        yield "duration", np.timedelta64(value).astype("m8[ns]").item()
    yield "word", folded(text)
    if is_missing(value):
        yield "missing"


def _roundings(value: Any) -> Iterator[Hashable]:
    """Yield the keys of a fraction that a spreadsheet has cut. A serial number is never cut."""
    if type(value) is float and math.isfinite(value) and value % 1:
        yield from (("fraction", Decimal(f"{value:.{digits}g}")) for digits in range(9, 14))
