"""Checking a problem and keywords, and reading the problem's box."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm

_KEYWORDS = {
    *inspect.signature(Algorithm.__init__).parameters,
    *("strategy", "pop_size", "n_offsprings", "sampling", "repair"),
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
    if getattr(problem, "vars", None) is not None:
        raise ValueError(
            f"problem has mixed variables (vars={list(problem.vars)}), and SSPCX searches a real "
            "vector; define the problem with n_var, xl and xu, or use MixedVariableGA"
        )


def read_boxes(problem: Any, sample: Any) -> dict[str, Any]:
    """Return the `bounds` and `init_bounds` of the core. `sample` is the first points, or None."""
    bounds = np.empty((problem.n_var, 2))
    bounds[:, 0] = -np.inf if problem.xl is None else problem.xl
    bounds[:, 1] = np.inf if problem.xu is None else problem.xu
    start = getattr(problem, "init_bounds", None)
    if start is None and sample is not None and not np.isfinite(bounds).all():
        # With no box to go by, the user's own points show the place and the scale.
        inside = sample.astype(float).clip(bounds[:, 0], bounds[:, 1])
        low, high = inside.min(axis=0), inside.max(axis=0)
        margin = np.where(low == high, np.maximum(1, np.abs(low)), 0)
        start = np.column_stack([low - margin, high + margin]).clip(bounds[:, :1], bounds[:, 1:])
    return {"bounds": bounds, "init_bounds": start}
