"""Checking keywords."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterable

from pymoo.core.algorithm import Algorithm

_KEYWORDS = {
    *inspect.signature(Algorithm.__init__).parameters,
    *("strategy", "pop_size", "n_offsprings", "sampling", "repair", "noisy", "reference"),
} - {"self", "kwargs"}


def check_keywords(names: Iterable[str]) -> None:
    """Refuse what pymoo would swallow silently."""
    for name in names:
        if name not in _KEYWORDS:
            close = difflib.get_close_matches(name, _KEYWORDS, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"use {', '.join(sorted(_KEYWORDS))}"
            raise TypeError(f"SSPCX has no keyword {name!r}; {remedy}")
