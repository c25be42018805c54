"""The runs of `Adaptive`: it hands each step to the present phase, and begins the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sspcx._checks import Array
from sspcx._engine.draws import Draws
from sspcx._engine.population import Member, Population
from sspcx._engine.records import Origin
from sspcx._engine.space import Space
from sspcx._strategies.adaptive.metric import Metric
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.phases.cataclysm import Cataclysm
from sspcx._strategies.adaptive.phases.local import Local
from sspcx._strategies.adaptive.phases.wide import Wide
from sspcx._strategies.adaptive.settings import Adaptive
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import Watch

_PHASES: dict[str, Callable[[AdaptiveState], Phase]] = {
    kind.name: kind for kind in (Local, Wide, Cataclysm)
}


class AdaptiveSearch(AdaptiveState):
    phase: Phase

    def __init__(self, settings: Adaptive, space: Space, budget: int | None, draws: Draws) -> None:
        super().__init__(settings, space, budget, draws)
        self.begin_run()

    def begin_run(self) -> None:
        self.population = Population()
        self.metric = Metric(self.space.scale)
        self.watch = Watch(self.space.dim, self.best, self.watch.crawls)
        self._enter(self.schedule.kind)
        self.phase.begin_run()

    def _enter(self, name: str) -> None:
        self.phase, self.progress = _PHASES[name](self), 0.0
        if self.phase.plans:
            self.plans = self.phase.plans

    def can_step(self) -> bool:
        return self.phase.plans is not None and super().can_step()

    def newcomers(self, count: int) -> Array:
        return self.phase.fill(count)

    def on_full(self) -> None:
        self.phase.on_full()

    def receive(self, child: Member, origin: Origin) -> None:
        ending = self.phase.learn(child, origin)
        if ending is Ending.GO_LOCAL:
            self._enter(Local.name)
            self.phase.on_full()
        elif ending:
            self.restart(self.run + 1, settled=ending is Ending.SETTLED)

    def restart(self, run: int, settled: bool = True) -> None:
        if not settled:
            self.watch.crawls += 1
            if self.best == self.members[0]:
                self.unfinished = self.best
        self.schedule.advance(self.evaluations, self.best, settled)
        super().restart(run)

    def state(self) -> dict[str, Any]:
        return {
            **super().state(),
            "population_size": self.population_size,
            "schedule": self.schedule.state(),
            "watch": self.watch.state(),
            "metric": self.metric.state(),
            "unfinished": self.unfinished,
            "phase": {"name": self.phase.name, **self.phase.state()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.schedule.restore(state["schedule"])
        self.watch.restore(state["watch"])
        self.metric.restore(state["metric"])
        self._enter(state["phase"]["name"])
        self.phase.restore(state["phase"])
        self.population_size, self.unfinished = state["population_size"], state["unfinished"]
        super().restore(state)
