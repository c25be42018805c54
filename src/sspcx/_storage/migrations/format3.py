"""From checkpoint format 3 to format 4, whose keys are the attributes that the classes declare.

Four meanings that were hidden in numbers get fields. In a replica, a tiny violation was a caveat. A
tiebreak above 0 was of a result that was not asked for. A step of length 0 was no test of the
radius. And the value of a former member of a front was its age.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from sspcx._domain.grid import Levels
from sspcx._domain.outcome import Caveat, split_violation
from sspcx._domain.space import Space
from sspcx._storage.codec import ARRAY, FRESH, REAL, term

Data = dict[str, Any]

_KINDS = {"modelled": "step", "pick": "acquisition"}
_BREEDING = "centre elite_changes child_draws=lessons"
_CHECK = """is_stranded is_final residuals differences margin since idle level_steps is_constrained
    is_blocked found next has_returned descent first_value"""
_PHASES = {
    "local": f"{_BREEDING} boost reviewed pinned bad_looks",
    "wide": _BREEDING,
    "cataclysm": "lines",
    "plateau": "start",
    "averaging": "start rival centre mean radius age cloud last values differences level looks",
}
_NEW_IN_PHASES = {
    "wide": "first_size",
    "cataclysm": "coupling jumps gained_at",
    "averaging": "trend seeks_a_trend",
}


class _Rows(NamedTuple):
    """Converts rows of a point, its violation, its value and its constraints."""

    dim: int
    in_replica: bool

    def with_caveats(self, old: Data) -> Data:
        rows, caveats = ARRAY.read(old["rows"]), []
        for row in rows:
            ranked = _ranked({"violation": row[self.dim]}, self.in_replica)
            row[self.dim] = float(ranked["violation"])
            caveats.append(ranked["caveat"])
        return {"rows": ARRAY.write(rows), "caveats": caveats}

    def archive(self, old: Data) -> Data:
        new = self.with_caveats(old)
        return new | {"residuals": old["residuals"] or [None] * len(new["caveats"])}


def _take(old: Data, keys: str) -> Data:
    """Return some entries. `new=old` renames one."""
    return {key.split("=")[0]: old[key.split("=")[-1]] for key in keys.split()}


def _ranked(old: Data, in_replica: bool) -> Data:
    violation, caveat = float(old["violation"]), None
    if in_replica:
        violation, caveat = split_violation(violation)
    return {"violation": REAL.write(violation), "caveat": term(Caveat | None).write(caveat)}


def origin(old: Data, in_replica: bool = True) -> Data:
    note, prediction = old["note"], old["forecast"]
    if prediction:
        prediction = _take(prediction, "length merit reduction=gain penalty")
        prediction["tests_radius"] = bool(float(prediction["length"]))
    own = {"kind": _KINDS.get(old["kind"], old["kind"]), "prediction": prediction, "number": 0}
    own["kind"] = "child" if own["kind"] == "probe" else own["kind"]  # of no check that goes on
    return _take(old, "run asked") | own | {"note": note and note | _ranked(note, in_replica)}


def _with_members(data: Any, in_replica: bool) -> Any:
    """Convert each member and origin."""
    match data:
        case {"tiebreak": tiebreak}:
            own = {"tiebreak": -abs(int(tiebreak)), "is_unasked": int(tiebreak) > 0}
            return _take(data, "value x") | _ranked(data, in_replica) | own
        case {"forecast": _}:
            return origin(data, in_replica)
        case dict():
            return {key: _with_members(part, in_replica) for key, part in data.items()}
        case list():
            return [_with_members(item, in_replica) for item in data]
    return data


def next_state(state: Data) -> Data:
    """The state of a replica must come with its `dim`."""
    old = _with_members(state, in_replica := "problem" not in state)
    rows = _Rows(old["dim"] if in_replica else _dim_of(old["problem"]), in_replica)
    new = {"strategy": old["strategy"], "search": _search(old["search"], old["strategy"], rows)}
    if estimator := old["estimator"]:
        kept = estimator["kept"] and _take(estimator["kept"], "member error=doubt")
        estimator = _take(estimator, "rows=results confirmed") | {
            "kept": kept,
            "constraints": FRESH,
        }
    if in_replica:
        problem = _take(old, "budget seed noisy objectives reference")
        return new | {"problem": problem, "unexplored": old["unexplored"], "estimator": estimator}
    history = [[each["evaluations"], each["value"]] for each in old["history"]]
    best = {"history": {"entries": history}, "failures": old["failures"]}
    if old["search"]["name"] != "Front":
        best |= _take(old, "last_gain=marked gained_at")
        best |= {"estimator": estimator, "told": old["told_at_best"] or FRESH}
    asked = {"pending": {"proposals": old["pending"]}, "tried": {"in_hex": old["tried"]}}
    suspects = ARRAY.write([*map(ARRAY.read, old["notes"]["suspects"])])
    notes = old["notes"] | {"suspects": suspects, "typed_rows": [], "gaps": []}
    # `keep_feasible` had no effect, so the search has seen all rows, and goes on seeing them.
    hidden = {"inequalities": 0, "equalities": 0}
    return new | {
        "given": {"needed": 0, "counts": notes.pop("given_counts"), "hidden": hidden},
        **_take(old, "constraint_counts=constraints n_residuals n_earlier=earlier"),
        "problem": _problem(old["problem"]),
        "asked": asked | {"outstanding": old["outstanding"], "old": FRESH},
        "best": best,
        "error_bars": FRESH,
        "notes": notes,
    }


def _dim_of(problem: Data) -> int:
    bounds, start = ARRAY.read(problem["bounds"]), ARRAY.read(problem["init_bounds"])
    levels = term(list[Levels | None] | None).read(problem["levels"])
    return Space(bounds, start, integrality=levels).dim


def _problem(old: Data) -> Data:
    return {
        **_take(old, "bounds x0 budget seed noisy equality_tolerance objectives reference"),
        "init_bounds": None if old["start_is_guessed"] else old["init_bounds"],
        "target": ARRAY.read(old["targets"]).tolist() if old["targets"] else old["target"],
        "integrality": old["levels"],
        "categorical": None,
        "points": {"parameters": None, "names": None},
        "values": {"maximize": [False] * int(old["objectives"]), "names": None},
    }


def _search(old: Data, strategy: Data, rows: _Rows) -> Data:
    random, population = old["random"], old["population"]
    new = _take(old, "evaluations unasked run made progress spares")
    new["draws"] = _take(random, "uniforms normals")
    new["draws"]["rng"] = _take(random, "state increment half_word")
    if old["name"] == "Front":
        return new | _pareto(old, rows)
    new |= _take(old, "best estimate")
    new["population"] = {"members": population["members"]}
    if old["name"] == "Adaptive":
        return new | _adaptive(old, strategy, rows) | {"convergence": _check(old, rows.dim)}
    if strategy["modality"] > 1 or strategy["own_plans"]:
        new["population"] |= _take(population["sum"], "sum=total swaps")
    looks = old["scrutiny"] and old["scrutiny"] | {"first": FRESH}
    return new | _take(old, "steps offspring") | {"convergence": looks or FRESH}


def _adaptive(old: Data, strategy: Data, rows: _Rows) -> Data:
    waiting, unknown = old["waiting"], ("trusted", "found", "passing")
    if old["model"] is None and strategy.get("model", True):
        # Release 0.1 had no models. They start from the members, as from results not asked for.
        nothing_more = {"constraints": None, "n_equalities": 0, "residuals": None}
        waiting = [{"member": each} | nothing_more for each in old["population"]["members"]]
    stopping = _take(old["watch"], "record lag stall_mark")
    pausing = dict.fromkeys(("pause_mark", "patience", "is_on_first_pause"), FRESH)
    return {
        **_take(old, "population_size is_focused covariance=metric"),
        **dict.fromkeys(("basins", "parking", "trial", "wrapping"), FRESH),
        "schedule": old["schedule"] | {"has_tried_a_trend": FRESH},
        "stopping": stopping | pausing | _take(old["schedule"], "start"),
        "start_range": _take(old, "tiny_ranges=start is_near") | dict.fromkeys(unknown, FRESH),
        "scaling": FRESH,
        "waiting": {"results": [*map(_waiting, waiting)]},
        "models": _models(old["model"], rows) if old["model"] else FRESH,
        "phase": _phase(old["phase"]),
    }


def _check(old: Data, dim: int) -> Data:
    """Its verdict stands until a check is made. Looks that have led to none count for nothing."""
    is_examined = bool(old["scrutiny"]) and int(old["scrutiny"]["looks"]) >= 2 * dim
    return dict.fromkeys(_CHECK.split(), FRESH) | {
        "is_examined": is_examined,
        "anchor": old["best"],
    }


def _waiting(old: Data) -> list[Data]:
    outcome = _take(old["member"], "x value violation caveat") | {"objectives": None}
    return [old["member"], outcome | _take(old, "constraints n_equalities residuals")]


def _phase(old: Data) -> Data:
    new = _take(old, _PHASES[old["name"]]) | {"class": old["name"].title()}
    new |= dict.fromkeys(_NEW_IN_PHASES.get(old["name"], "").split(), FRESH)
    for key in new.keys() & {"values", "differences"}:
        new[key] = ARRAY.write([*map(float, new[key])])
    if "lines" in new:
        lines: dict[int, list[Any]] = {}
        for axis, *entry in ARRAY.read(new["lines"]).tolist() if new["lines"] else ():
            lines.setdefault(int(axis), []).append(entry)
        new["lines"] = {"lines": list(lines.items())}
    return new


def _models(old: Data, rows: _Rows) -> Data:
    region, coarse = old["stepper"] or old["large_stepper"], old["overview"]
    if region:
        own = _take(region, "hyper=shape ways") if old["stepper"] else _large(region)
        own |= _take(region, "merit radius steps failures success")
        region = own | {"archive": rows.archive(region["archive"])}
    if coarse:
        own = {"archive": rows.archive(coarse["archive"])}
        coarse = coarse | own | {"logarithms": coarse["logarithms"] or FRESH}
    parts = {"trust_region": region or FRESH, "global": coarse}
    return _take(old, "chosen lag misses") | parts


def _large(old: Data) -> Data:
    design, fit = old["sweep"], old["fit"]
    if design:
        found = [[[each["side"], each["axis"]], each["targets"]] for each in design["found"]]
        design = _take(design, "base at_base is_wanted=wanted others") | {"found": found}
    if fit:
        prior = _take(fit, "constants gradients diagonals coupling")
        fit = _take(fit, "origin unit points targets n_base=folded") | {"prior": prior}
    own = _take(old, "n_constraints n_residuals probes factors")
    return own | {"design": design, "model": fit}


def _pareto(old: Data, rows: _Rows) -> Data:
    population, names = old["population"], ("radii", "failures", "looks", "numbers", "is_on_front")
    marks = dict(zip(names, map(ARRAY.write, ARRAY.read(population["marks"]).T), strict=True))
    former = ARRAY.read(population["former"]["rows"])
    former[:, rows.dim + 1] = former[:, rows.dim + 1].clip(0)  # 0, or inf for a failure
    marks["former"] = rows.archive({"rows": ARRAY.write(former), "residuals": None})
    new = _take(old, "normalisation=yardstick measured gained_at gains") | {"constraints": FRESH}
    new["models"] = old["model"] and _take(old["model"], "chosen n_equalities near_miss")
    return new | {"population": rows.with_caveats(population) | marks}
