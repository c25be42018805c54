"""JSON with large arrays, written and read one array at a time.

A fit may hold a gigabyte of residuals. As one text, they would take several times that.
"""

from __future__ import annotations

import base64
import json
import re
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sspcx._domain.types import Array

LARGE = 10_000  # numbers in an array
_MARK = uuid.uuid4().hex  # stands for a large array's text, with its number
_MARKED = re.compile(rf'"{_MARK}(\d+)"')
_LARGE_TEXT = re.compile(rb'(?<="float64":)\s*"([^"\\]{%d,}+)"' % (10 * LARGE))


@dataclass(frozen=True, eq=False)
class Doubles:
    """In JSON data, it stands for the base64 text of an array that nobody changes."""

    numbers: Array

    @classmethod
    def of(cls, text: str | bytes) -> Doubles:
        return cls(np.frombuffer(base64.b64decode(text), "<f8"))

    def text(self) -> bytes:
        return base64.b64encode(self.numbers.astype("<f8", copy=False).tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.text().decode(),)


def outline(data: Any, **options: Any) -> tuple[str, list[Doubles]]:
    """Return the JSON text with a mark for each large array, and those."""
    held: list[Doubles] = []

    def mark(doubles: Doubles) -> str:
        held.append(doubles)
        return f"{_MARK}{len(held) - 1}"

    return json.dumps(data, default=mark, **options), held


def filled(text: str, held: list[Doubles], after_each: bytes = b"") -> Iterator[bytes]:
    """Yield the whole of an outline, in pieces."""
    for i, piece in enumerate(_MARKED.split(text)):
        yield from (b'"', held[int(piece)].text(), b'"', after_each) if i % 2 else [piece.encode()]


def load(lines: Iterable[bytes]) -> Any:
    """Read JSON data from its lines.

    It takes least memory if each large array has a line of its own.
    """
    held: dict[str, Doubles] = {}

    def mark(found: re.Match[bytes]) -> bytes:
        held[name := f"{_MARK}{len(held)}"] = Doubles.of(found[1])
        return f'"{name}"'.encode()

    def put_back(data: dict[str, Any]) -> dict[str, Any]:
        return (
            data | {"float64": held[name]} if (name := str(data.get("float64"))) in held else data
        )

    return json.loads(b"".join(_LARGE_TEXT.sub(mark, line) for line in lines), object_hook=put_back)
