"""The results in the pickles of release 0.1, which had no version, and were of bare objects."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from sspcx._engine.population import Member
from sspcx._storage.codec import Data
from sspcx._storage.older import format1, format2

_PLANS = {
    "selection": "select",
    "generation": "generation",
    "replacement": "replace",
    "update": "update",
}
_CLASSIC_SETTINGS = ("population_size", "modality", "n_parents", "n_offspring", "n_replaced")


class Relic:
    """An instance of a class that is gone: it has the attributes, and no methods."""


class MemberOfOld:
    """Users' plans may have pickled members, so each becomes one of today's."""

    def __new__(cls, *fields: Any) -> Any:
        violation, value, tiebreak, x = fields
        return Member(violation, value, tiebreak, np.frombuffer(x))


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


def results(attributes: Data) -> Data:
    """Return those of an optimizer or a replica."""
    old, search = _fields(attributes), _search(attributes["_search"])
    if "cells" in old:
        budget = search["schedule"]["budget"] if "schedule" in search else search["horizon"]
        own = {"unexplored": [], "budget": budget, "seed": old["seed"]}
        strategy = _strategy(attributes, search.get("local_size"))
        return format2.results(format1.in_format_2(own, strategy, search), len(old["cells"]))
    arguments = {name: getattr(old["space"], name) for name in ("bounds", "x0", "init_bounds")}
    return format1.optimizer_results(
        {
            "arguments": arguments | {name: old[name] for name in ("budget", "target", "seed")},
            "strategy": _strategy(attributes, old["strategy"].population_size),
            "search": search,
            "pending": old["pending"].items(),
            "outstanding": old["outstanding"],
        }
    )


def _strategy(attributes: Data, size: int | None) -> Data:
    search = _fields(attributes["_search"])
    if "phase" in search:
        return {"name": "Adaptive", "settings": {"population_size": size}}
    settings = {name: search[name] for name in _CLASSIC_SETTINGS}
    return {"name": "Classic", "settings": settings, "own_plans": tuple(own_plans(attributes))}


def _search(relic: Relic) -> Any:
    search = _fields(relic)
    parts = ("draws", "population", "schedule", "watch")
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
    return _with_old_members(search)


def _with_old_members(value: Any) -> Any:
    match value:
        case Member():
            return format1.OldMember(value.violation, value.value, -value.number, value.x)
        case list() | tuple():
            return [*map(_with_old_members, value)]
        case dict():
            return {key: _with_old_members(part) for key, part in value.items()}
    return value
