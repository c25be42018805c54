"""Checking a strategy, starting its search, and describing it as plain data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sspcx._domain.checks import brief
from sspcx._domain.problem import Objectives
from sspcx._domain.space import Space
from sspcx._engine.draws import Draws
from sspcx._strategies.adaptive.search import AdaptiveSearch
from sspcx._strategies.classic import PLAN_NAMES, Classic, ClassicSearch
from sspcx._strategies.noise.measurements import Measurements
from sspcx._strategies.pareto.search import ParetoSearch
from sspcx._strategies.settings import Adaptive
from sspcx._strategies.single import SingleSearch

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


def start_search(
    strategy: Strategy,
    space: Space,
    budget: int | None,
    draws: Draws,
    measurements: Measurements,
    goal: Objectives,
) -> SingleSearch | ParetoSearch:
    if goal.objectives > 1:
        if isinstance(strategy, Classic):
            raise ValueError(
                f"strategy=Classic is the paper's procedure for one objective, and there are "
                f"objectives={goal.objectives}; pass sspcx.Adaptive(), the default"
            )
        return ParetoSearch(strategy, space, draws, measurements, goal)
    if isinstance(strategy, Classic):
        return ClassicSearch(strategy, space, budget, draws)
    return AdaptiveSearch(strategy, space, budget, draws, measurements)


def own_plans(strategy: Strategy) -> dict[str, Any]:
    return {name: plan for name in PLAN_NAMES if (plan := getattr(strategy, name, None))}


def describe(strategy: Strategy) -> dict[str, Any]:
    """Return the settings. Of a user's own plans, which are code, only the names can be kept."""
    if isinstance(strategy, Adaptive):
        size, model = strategy.population_size, strategy.model
        return {"name": "Adaptive", "population_size": size, "model": model}
    settings = {key: value for key, value in vars(strategy).items() if key not in PLAN_NAMES}
    return {"name": "Classic", **settings, "own_plans": list(own_plans(strategy))}


def from_description(description: dict[str, Any], plans: dict[str, Any]) -> Strategy:
    settings = {k: v for k, v in description.items() if k not in ("name", "own_plans")}
    kind: Callable[..., Strategy] = Classic if description["name"] == "Classic" else Adaptive
    return kind(**settings, **plans)


def rebuild(description: dict[str, Any], given: Strategy | None) -> Strategy:
    """Return the described strategy: `given` if there is one, which must then match."""
    plain = from_description(description, {})
    plans = " and ".join(description.get("own_plans", ()))
    if given is None and not plans:
        return plain
    if given is None or describe(resolve_strategy(given)) != description:
        saved = f"{plain} with your own {plans} plan" if plans else plain
        raise ValueError(
            f"strategy={given} does not match the checkpoint, which was saved with {saved}; "
            "pass that strategy"
        )
    return given
