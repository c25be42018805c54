"""A parameter as JSON data. A file holds no code, so a choice that is any object is only named."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from sspcx._domain.terms.choice import Choice
from sspcx._domain.terms.points import Parameter, PointTerms
from sspcx._domain.terms.ranges import Integer, Real


class _Named(NamedTuple):
    """Stands in for a choice that a file could not hold."""

    text: str

    def __str__(self) -> str:
        return self.text


def write_parameter(parameter: Parameter) -> dict[str, Any]:
    if isinstance(parameter, Choice):
        marks = {"marks": [*parameter.marks]} if any(parameter.marks) else {}
        return {"texts": parameter.texts, "literals": [*parameter.literals], **marks}
    own = {"step": parameter.step} if isinstance(parameter, Real) else {}
    return {"low": str(parameter.low), "high": str(parameter.high), "log": parameter.log, **own}


def read_parameter(data: dict[str, Any]) -> Parameter:
    if "texts" in data:
        pairs = zip(data["texts"], data["literals"], strict=True)
        return Choice([ast.literal_eval(code) if code else _Named(text) for text, code in pairs])
    low, high = float(data["low"]), float(data["high"])
    if "step" in data:
        return Real(low, high, log=data["log"], step=data["step"])
    return Integer(low, high, log=data["log"])


def moved_choices(terms: PointTerms, stored: list[dict[str, Any]]) -> Iterator[str]:
    """Yield the names of parameters whose choices read as before, but have changed places."""
    for i, choice in terms.choices.items():
        marks = zip(stored[i]["texts"], stored[i].get("marks", ()), strict=False)
        indices = (choice.number_by_mark(text, mark) if mark else None for text, mark in marks)
        has_moved = any(index not in (None, old) for old, index in enumerate(indices))
        if has_moved or _are_reordered(stored[i]["literals"], choice.literals):
            yield terms.columns(i + 1)[i]


def _are_reordered(old: list[str | None], new: list[str | None]) -> bool:
    return old != new and Counter(old) == Counter(new)


def require_literals(terms: PointTerms, remedy: str) -> None:
    """Refuse named choices that a file cannot give back. Any other point has only their numbers."""
    for i, choice in terms.choices.items() if terms.names else ():
        for literal, text in zip(choice.literals, choice.texts, strict=True):
            if literal is None:
                raise ValueError(
                    f"bounds[{terms.columns(0)[i]!r}] has the choice {text}, and a file holds only "
                    f"text, numbers, flags, None and collections of those; {remedy}"
                )
