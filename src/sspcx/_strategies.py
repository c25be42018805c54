"""Checking a strategy, and describing it as plain data."""

from __future__ import annotations

from typing import Any

from sspcx._adaptive import Adaptive
from sspcx._checks import brief
from sspcx._classic import PLAN_NAMES, Classic

Strategy = Adaptive | Classic


def resolve_strategy(strategy: Strategy | None) -> Strategy:
    """Return the strategy, or the default for None; refuse anything else."""
    if strategy is None:
        return Adaptive()
    if not isinstance(strategy, Strategy):
        raise TypeError(
            f"strategy={brief(strategy)} is not a strategy; pass an instance, "
            "such as sspcx.Adaptive() or sspcx.Classic(), or None"
        )
    return strategy


def describe(strategy: Strategy) -> dict[str, Any]:
    """Return the settings. Of a user's own plans, which are code, only the names can be kept."""
    settings = {key: value for key, value in vars(strategy).items() if key not in PLAN_NAMES}
    own_plans = tuple(name for name in PLAN_NAMES if getattr(strategy, name, None))
    name = "Classic" if isinstance(strategy, Classic) else "Adaptive"
    return {"name": name, "settings": settings, "own_plans": own_plans}


def rebuild(description: dict[str, Any], given: Strategy | None) -> Strategy:
    """Return the described strategy: `given` if there is one, which must then match."""
    kind = Classic if description["name"] == "Classic" else Adaptive
    plain: Strategy = kind(**description["settings"])
    own_plans = " and ".join(description["own_plans"])
    if given is None and not own_plans:
        return plain
    if given is None or describe(resolve_strategy(given)) != description:
        saved = f"{plain} with your own {own_plans} plan" if own_plans else plain
        raise ValueError(
            f"strategy={given} does not match the checkpoint, which was saved with {saved}; "
            "pass that strategy"
        )
    return given
