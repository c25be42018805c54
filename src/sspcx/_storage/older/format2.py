"""The results in checkpoint formats 2 and 3. The latter has more fields, and is else the same."""

from __future__ import annotations

from typing import Any

from sspcx._domain.grid import Levels
from sspcx._domain.space import Space
from sspcx._storage.codec import ARRAY, Data, term
from sspcx._storage.older.common import (
    close_looks,
    proposals,
    result,
    search_results,
    table,
    take,
    unlisted_rows,
)

_TOLERANCE = ARRAY.write([1e-4])
_USUAL = {
    "objectives": 1,
    "reference": None,
    "equality_tolerance": _TOLERANCE,
}  # what format 2 lacks
_ROLES = {"stepper": "run", "large_stepper": "run", "screen": "any", "overview": "any"}


def results(old: Data, n_cells: int = 0) -> Data:
    """Return the results in a state of this format.

    A replica's state does not say how many cells it has.
    """
    is_replica = "problem" not in old
    dim, estimator = n_cells if is_replica else _dim_of(old["problem"]), old["estimator"]
    new: Data = {"strategy": old["strategy"]} | _search(old["search"], dim)
    if estimator:
        new |= take(estimator, "measurements=results confirmations=confirmed")
        if kept := estimator["kept"]:
            new["earlier_estimate"] = {"member": result(kept["member"]), "error": kept["doubt"]}
    if not is_replica:
        return {**_ledger(old), **new}
    settings = take(_USUAL | {"noisy": bool(estimator)} | old, "budget seed noisy objectives")
    problem = settings | {"reference": old.get("reference")}
    return {**_with_caveats(new, dim), "problem": problem, "unexplored": old["unexplored"]}


def _dim_of(problem: Data) -> int:
    bounds, start = ARRAY.read(problem["bounds"]), ARRAY.read(problem["init_bounds"])
    levels = term(list[Levels | None] | None).read(problem["levels"])
    return Space(bounds, start, integrality=levels).dim


def _ledger(old: Data) -> Data:
    history = [[each["evaluations"], each["value"]] for each in old["history"]]
    new: Data = {"history": history, "gained_at": history[-1][0] if history else 0}
    new |= take(old, "outstanding tried constraints earlier residuals=n_residuals failures")
    new |= take(old, "gained_at") | {"last_gain": result(old.get("marked"))}
    if old.get("told_at_best"):
        new |= take(old, "told_at_best")
    if notes := old.get("notes"):
        new |= take(notes, "record_run given_constraints=given_counts longest")
        new["suspects"] = ARRAY.write([*map(ARRAY.read, notes["suspects"])])
    new |= {"pending": proposals(old["pending"]), "problem": _problem(old["problem"])}
    return new | unlisted_rows(new.get("earlier", 0), old["strategy"])


def _problem(old: Data) -> Data:
    old = _USUAL | old
    return {
        **take(old, "bounds x0 budget seed noisy equality_tolerance objectives reference"),
        "init_bounds": None if old.get("start_is_guessed") else old["init_bounds"],
        "target": ARRAY.read(old["targets"]).tolist() if old.get("targets") else old["target"],
        "integrality": old["levels"],
        "categorical": None,
        "points": {"parameters": None, "names": None},
        "values": {"maximize": [False] * int(old["objectives"]), "names": None},
    }


def _search(old: Data, dim: int) -> Data:
    new, looks = search_results(old, old["random"]), old.get("scrutiny")
    if old["name"] == "Front":
        return new | _pool(old["population"], dim)
    if old["name"] == "Classic":
        sums = take(old["population"]["sum"] or {}, "population_sum=total swaps")
        return new | sums | close_looks(looks or {})
    for name, role in _ROLES.items():
        if archive := ((old["model"] or {}).get(name) or {}).get("archive"):
            new["held_tables"].append(table(role, {"rows": archive} | archive))
    return new | {"is_examined": int(looks["looks"] if looks else 0) >= 2 * dim}


def _pool(old: Data, dim: int) -> Data:
    marks, former = ARRAY.read(old["marks"]).T, ARRAY.read(old["former"]["rows"])
    former[:, dim + 1] = former[:, dim + 1].clip(0)  # it was minus their age, or inf for a failure
    names = ("pool_repeats", "pool_numbers", "pool_is_on_front")
    return dict(zip(names, map(ARRAY.write, marks[2:]), strict=True)) | {
        "pool": old["rows"],
        "pool_caveats": [None] * marks.shape[1],
        "held_tables": [table("any", {"rows": ARRAY.write(former)})],
    }


def _caveat(violation: float) -> Data | None:
    """Return the caveat that a violation stood for, if any.

    A replica marked a result as outdated or pruned by a tiny violation.
    """
    if not 0 < violation < 1e-100:
        return None
    reason, unit = ("outdated", 1e-250) if violation < 1e-225 else ("pruned", 1e-200)
    return {"reason": reason, "weight": violation / unit}


def _with_caveats(data: Any, dim: int) -> Any:
    match data:
        case {"violation": violation} if caveat := _caveat(float(violation)):
            return data | {"violation": 0.0, "caveat": caveat}
        case {"role": _, "rows": rows}:
            return data | dict(zip(("rows", "caveats"), _split(rows, dim), strict=True))
        case dict():
            if "pool" in data:
                pool, caveats = _split(data["pool"], dim)
                data = data | {"pool": pool, "pool_caveats": caveats}
            return {key: _with_caveats(part, dim) for key, part in data.items()}
        case list():
            return [_with_caveats(item, dim) for item in data]
    return data


def _split(stored: Data, dim: int) -> tuple[Data, list[Data | None]]:
    rows = ARRAY.read(stored)
    caveats = [*map(_caveat, rows[:, dim].tolist())]
    rows[[each is not None for each in caveats], dim] = 0
    return ARRAY.write(rows), caveats
