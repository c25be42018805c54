"""The runs of `Adaptive`: it hands each step to the present phase, and begins the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sspcx._engine.draws import Draws
from sspcx._engine.population import Member, Population
from sspcx._engine.records import Brood, Kind, Origin, Outcome, Request
from sspcx._engine.search import as_member
from sspcx._engine.space import Space
from sspcx._strategies.adaptive.metric import Metric
from sspcx._strategies.adaptive.phases.averaging import Averaging
from sspcx._strategies.adaptive.phases.base import Ending, Phase
from sspcx._strategies.adaptive.phases.cataclysm import Cataclysm
from sspcx._strategies.adaptive.phases.local import Local
from sspcx._strategies.adaptive.phases.plateau import Plateau
from sspcx._strategies.adaptive.phases.wide import Wide
from sspcx._strategies.adaptive.scales import Scales
from sspcx._strategies.adaptive.settings import Adaptive
from sspcx._strategies.adaptive.state import AdaptiveState
from sspcx._strategies.adaptive.stopping import Watch

_PHASES: dict[str, Callable[[AdaptiveState], Phase]] = {
    kind.name: kind for kind in (Local, Wide, Cataclysm, Plateau, Averaging)
}


class AdaptiveSearch(AdaptiveState):
    phase: Phase

    def __init__(
        self, settings: Adaptive, space: Space, budget: int | None, draws: Draws, noisy: bool
    ) -> None:
        self._scales = Scales(space)
        super().__init__(settings, space, budget, draws, noisy)
        self.begin_run()

    def set_budget(self, budget: int | None) -> None:
        self.schedule.refit(budget, self.evaluations)

    def begin_run(self) -> None:
        self.use(Population())
        self.watch = Watch(self.space.dim, self.best, self.watch.crawls)
        self._renew_metric()
        self._enter(self.schedule.kind)
        self.phase.begin_run()

    def _renew_metric(self) -> None:
        self.metric = Metric(self.space)
        if self.model:
            self.model.begin_run(self.metric)

    def _enter(self, name: str) -> None:
        self.phase, self.progress = _PHASES[name](self), 0.0
        if self.phase.plans:
            self.plans = self.phase.plans

    def can_step(self) -> bool:
        return self.phase.plans is not None and len(self.members) >= self.population_size

    def make(self, request: Request) -> Brood:
        brood = super().make(request)
        if self._scales.doubtful and self.members:
            self._scales.add_leaps(brood, self.members[0].x, self.evaluations, self.draws)
        return brood

    def fill(self, request: Request) -> Brood:
        return self.phase.fill(request)

    def inspect(self, member: Member, outcome: Outcome, origin: Origin) -> bool:
        if self._scales.doubtful and self.members:
            if member.standing >= self.members[0].standing:
                if origin.kind is Kind.LEAP:
                    return False  # as a parent, it would make every step as long as its own
            elif self._scales.widen_to(member.x):
                self._renew_metric()
        if self.model:
            self.model.learn(member, outcome, origin, self.evaluations, origin.run == self.run)
        return True

    def recall(self, outcome: Outcome) -> None:
        if self.model:
            self.model.learn(as_member(outcome, 0), outcome, Origin(self.run, 0), 0, True)

    def on_full(self) -> None:
        if ending := self.phase.on_full():
            self._follow(ending)

    def receive(self, child: Member, origin: Origin) -> None:
        if ending := self.phase.learn(child, origin):
            self._follow(ending)

    def _follow(self, ending: Ending) -> None:
        if ending.value in _PHASES:
            self._enter(ending.value)
            self.on_full()
        else:
            self.restart(self.run + 1, settled=ending is Ending.SETTLED)

    def restart(self, run: int, settled: bool = True) -> None:
        if not settled:
            self.watch.crawls += 1
            if self.best == self.members[0]:
                self.unfinished = self.best
        # Under noise the best point is a lucky one, and its mutants could only be luckier.
        is_quick = self.model is not None and self.model.follows_constraints()
        self.schedule.advance(self.evaluations, self.best, settled and not self.noisy, is_quick)
        super().restart(run)

    def state(self) -> dict[str, Any]:
        return {
            **super().state(),
            "population_size": self.population_size,
            "start": self._scales.state(),
            "schedule": self.schedule.state(),
            "watch": self.watch.state(),
            "metric": self.metric.state(),
            "model": self.model and self.model.state(),
            "unfinished": self.unfinished,
            "phase": {"name": self.phase.name, **self.phase.state()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._scales.restore(state["start"])
        self._renew_metric()
        self.metric.restore(state["metric"])
        self.schedule.restore(state["schedule"])
        self.watch.restore(state["watch"])
        self._enter(state["phase"]["name"])
        self.phase.restore(state["phase"])
        self.population_size, self.unfinished = state["population_size"], state["unfinished"]
        super().restore(state)
        if self.model and state["model"]:
            self.model.restore(state["model"])
        elif self.model:  # the search had none when it was saved
            for member in reversed(self.members):
                self.recall(Outcome(member.x, member.value, member.violation))
