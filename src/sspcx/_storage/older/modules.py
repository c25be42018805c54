"""The private modules that old pickles name. Each is made up when one of those asks for it."""

from __future__ import annotations

from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

_PICKLES = "sspcx._storage.older.pickles"


def _relics(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, f"{_PICKLES}:Relic")


# No new module may take one of these names.
GONE = {
    "sspcx._adaptive": _relics("_AdaptiveSearch", "local_replacement_plan")
    | {"Adaptive": "sspcx:Adaptive"},
    "sspcx._classic": _relics("_ClassicSearch") | {"Classic": "sspcx:Classic"},
    "sspcx._draws": _relics("Draws"),
    "sspcx._engine.grid": {"Levels": "sspcx.hosting:Levels"},
    "sspcx._metric": _relics("Metric"),
    "sspcx._minimize": {"minimize": "sspcx:minimize"},
    "sspcx._own_plans": _relics(
        "checked_selection", "checked_generation", "checked_replacement", "checked_update"
    ),
    "sspcx._population": _relics("Population") | {"Member": f"{_PICKLES}:MemberOfOld"},
    "sspcx._schedule": _relics("Schedule"),
    "sspcx._space": _relics("Space"),
    "sspcx._stopping": _relics("Watch"),
}


class StandIns(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in GONE else None

    def exec_module(self, module: ModuleType) -> None:
        for name, target_name in GONE[module.__name__].items():
            setattr(module, name, resolve_name(target_name))
