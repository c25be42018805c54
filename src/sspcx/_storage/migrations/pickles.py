"""Pickles that name private modules which are gone, above all the unversioned ones of release 0.1.

Stand-ins for those modules let pickle build bare objects, from which format 1 is read off.
"""

from __future__ import annotations

import sys
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

import numpy as np

from sspcx._domain.grid import Levels
from sspcx._engine.population import Member
from sspcx._storage.migrations import format1
from sspcx._storage.migrations.format1 import Data
from sspcx._strategies.classic import Classic
from sspcx._strategies.settings import Adaptive

_PLANS = {
    "selection": "select",
    "generation": "generation",
    "replacement": "replace",
    "update": "update",
}
_CLASSIC_SETTINGS = ("population_size", "modality", "n_parents", "n_offspring", "n_replaced")


class Relic:
    """An instance of a class that is gone: it has the attributes, and no methods."""


class _MemberOfOld:
    def __new__(cls, *fields: Any) -> Any:
        violation, value, tiebreak, x = fields
        return Member(violation, value, tiebreak, np.frombuffer(x))


def _stand_in(module: str, *relics: str, **others: object) -> None:
    """Make a module that is gone importable, with these names for pickle to find."""
    shell = sys.modules[module] = module_from_spec(ModuleSpec(module, loader=None))
    vars(shell).update(dict.fromkeys(relics, Relic), **others)


def install(**faces: Any) -> None:
    """Stand in for the core's old modules. `faces` are the classes that lie above this folder."""
    _stand_in("sspcx._adaptive", "_AdaptiveSearch", "local_replacement_plan", Adaptive=Adaptive)
    _stand_in("sspcx._classic", "_ClassicSearch", Classic=Classic)
    _stand_in("sspcx._draws", "Draws")
    _stand_in("sspcx._engine.grid", Levels=Levels)
    _stand_in("sspcx._metric", "Metric")
    _stand_in("sspcx._minimize", **faces)
    _stand_in("sspcx._own_plans", *(f"checked_{name}" for name in _PLANS))
    _stand_in("sspcx._population", "Population", Member=_MemberOfOld)
    _stand_in("sspcx._schedule", "Schedule")
    _stand_in("sspcx._space", "Space")
    _stand_in("sspcx._stopping", "Watch")


def _fields(relic: Any) -> Data:
    attributes = relic if isinstance(relic, dict) else vars(relic)
    return {name.lstrip("_"): value for name, value in attributes.items()}


def own_plans(attributes: Data) -> Data:
    search = _fields(attributes["_search"])
    found = {name: search.get(attribute) for name, attribute in _PLANS.items()}
    return {name: plan.args[0] for name, plan in found.items() if isinstance(plan, partial)}


def extras(attributes: Data) -> Data:
    """Return the attributes that were not the search's: a subclass's, and a replica's cells."""
    ours = "space budget target seed strategy search pending outstanding discrete unordered"
    return {key: value for key, value in attributes.items() if key[1:] not in ours.split()}


def in_format_2(attributes: Data) -> Any:
    """Return the state of an optimizer or a replica."""
    old, search = _fields(attributes), _search(attributes["_search"])
    if "cells" in old:
        return _replica_state(attributes, search)
    arguments = {name: getattr(old["space"], name) for name in ("bounds", "x0", "init_bounds")}
    return format1.optimizer_state(
        {
            "arguments": arguments | {name: old[name] for name in ("budget", "target", "seed")},
            "strategy": _strategy(attributes, old["strategy"].population_size),
            "search": search,
            "pending": old["pending"].items(),
            "outstanding": old["outstanding"],
        }
    )


def _replica_state(attributes: Data, search: Data) -> Any:
    strategy = _strategy(attributes, search.get("local_size"))
    if "phase" in search and attributes["_unordered"]:  # the metric had coordinates for choices
        dim = len(attributes["_cells"]) - len(attributes["_unordered"])
        unit = np.eye(dim) if search["metric"]["is_full"] else np.ones(dim)
        search |= {
            "metric": {"matrix": unit, "inverse": unit, "path": np.zeros(dim)},
            "lessons": [],
        }
    budget = search["schedule"]["budget"] if "schedule" in search else search["horizon"]
    own = {"unexplored": [], "budget": budget, "seed": attributes["_seed"]}
    return format1.shared_state(own, strategy, search)


def _strategy(attributes: Data, size: int | None) -> Data:
    search = _fields(attributes["_search"])
    if "phase" in search:
        return {"name": "Adaptive", "settings": {"population_size": size}}
    settings = {name: search[name] for name in _CLASSIC_SETTINGS}
    return {"name": "Classic", "settings": settings, "own_plans": tuple(own_plans(attributes))}


def _search(relic: Relic) -> Data:
    search = _fields(relic)
    parts = ("draws", "population", "schedule", "watch", "metric")
    search |= {name: _fields(search[name]) for name in parts if name in search}
    draws, population = search["draws"], search["population"]
    search["draws"] = {
        "generator": draws["rng"].bit_generator.state,
        "uniforms": np.array(draws["uniforms"]),
        "normals": draws["normals"][draws["used"] :],
    }
    population["sum"] = population["sum"] + sum(
        entered.x - left.x if entered else -left.x for left, entered in population["unsummed"]
    )
    return search
