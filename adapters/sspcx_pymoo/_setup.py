"""Checking a problem and keywords."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterable
from typing import Any

from pymoo.core.algorithm import Algorithm

_KEYWORDS = {
    *inspect.signature(Algorithm.__init__).parameters,
    *("strategy", "pop_size", "n_offsprings", "sampling", "repair", "noisy"),
} - {"self", "kwargs"}


def check_keywords(names: Iterable[str]) -> None:
    """Refuse what pymoo would swallow silently."""
    for name in names:
        if name not in _KEYWORDS:
            close = difflib.get_close_matches(name, _KEYWORDS, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"use {', '.join(sorted(_KEYWORDS))}"
            raise TypeError(f"SSPCX has no keyword {name!r}; {remedy}")


def check_problem(problem: Any) -> None:
    if problem.n_obj != 1:
        raise ValueError(
            f"problem has n_obj={problem.n_obj}, and SSPCX optimises one objective; "
            "combine them into one, or use a multi-objective algorithm such as NSGA2"
        )
