"""Comparing costs on a machine whose speed wanders."""

from __future__ import annotations

import statistics
from collections.abc import Callable


def in_turns(jobs: dict[str, Callable[[], float]], rounds: int) -> dict[str, list[float]]:
    """Run the jobs one after another, again and again. Each returns its own cost."""
    costs: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            costs[name].append(job())
    return costs


def ratio(costs: dict[str, list[float]], name: str, base: str) -> float:
    """Return the median ratio within a round, which slow spells of the machine cancel out of."""
    return statistics.median(a / b for a, b in zip(costs[name], costs[base], strict=True))


def show(title: str, costs: dict[str, list[float]], base: str) -> None:
    print(f"\n{title}")
    for name, seconds in costs.items():
        micro = 1e6 * statistics.median(seconds)
        print(f"  {name:<32}{micro:9.1f} µs {ratio(costs, name, base):8.2f} × {base}", flush=True)
