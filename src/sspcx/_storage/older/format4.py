"""The results in checkpoint format 4, whose keys were the private attributes of release 0.4."""

from __future__ import annotations

import numpy as np

from sspcx._probes.uncertainty import unscaled_covariance
from sspcx._storage.codec import ARRAY, Data
from sspcx._storage.older.common import (
    close_looks,
    proposals,
    result,
    search_results,
    table,
    take,
    unlisted_rows,
)


def results(old: Data) -> Data:
    new = take(old, "problem strategy unexplored") | _search(old["search"])
    if estimator := old.get("best", old).get("estimator"):
        new |= take(estimator, "measurements=rows confirmations=confirmed")
        new["measured_inequalities"] = estimator["constraints"]["rows"]
        if kept := estimator["kept"]:
            new["earlier_estimate"] = kept | {"member": result(kept["member"])}
    return new | _ledger(old) if "asked" in old else new


def _ledger(old: Data) -> Data:
    asked, best = old["asked"], old["best"]
    given = "needed_constraints=needed given_constraints=counts kept_constraints=hidden"
    return {
        **take(old, "constraints=constraint_counts residuals=n_residuals earlier=n_earlier"),
        **take(old["given"], given),
        **take(old["notes"], "record_run suspects typed_rows longest"),
        "lost_rows": sum(int(last - first) + 1 for first, last in old["notes"].get("gaps", ())),
        **unlisted_rows(old["n_earlier"], old["strategy"]),
        **take(best, "failures told_at_best=told gained_at"),
        **take(asked["old"], "old_points=rounded old_points_are_new=are_news"),
        "history": best["history"]["entries"],
        "last_gain": result(best.get("last_gain")),
        "pending": proposals(asked["pending"]["proposals"]),
        "outstanding": asked["outstanding"],
        "tried": asked["tried"]["in_hex"] if asked["tried"] else "",
        "old_tried": asked["old"]["exact"]["in_hex"],
        "error_bars": _error_bars(old),
    }


def _search(old: Data) -> Data:
    new, population = search_results(old, old["draws"]), old["population"]
    if "former" in population:
        own = "pool=rows pool_caveats=caveats pool_repeats=looks pool_numbers=numbers"
        new |= take(population, f"{own} pool_is_on_front=is_on_front")
        new |= take(old["constraints"] or {}, "measured_inequalities=rows")
        return new | {"held_tables": [table("any", population["former"])]}
    if "phase" not in old:
        return new | take(population, "population_sum=sum swaps") | close_looks(old["convergence"])
    for name, role in (("trust_region", "run"), ("global", "any")):
        if model := (old["models"] or {}).get(name):
            new["held_tables"].append(table(role, model["archive"]))
    for cloud in filter(None, (old["trial"]["cloud"], old["phase"].get("trend"))):
        if (rows := ARRAY.read(cloud["rows"])).size:  # which had no violations
            feasible = ARRAY.write(np.insert(rows, -1, 0, axis=1))
            new["held_tables"].append(table("cloud", {"rows": feasible}))
    return new | take(old["convergence"], "is_examined first_value")


def _error_bars(old: Data) -> Data | None:
    """Return the error bars that an old state's slopes give.

    Only the slopes were stored. Along kept constraints, they mean nothing without the code.
    """
    measured, best = (old["error_bars"] or {}).get("differences"), old["search"].get("best")
    if not (measured and best) or any(old["given"]["hidden"].values()):
        return None
    axes = dict(measured["done"]) | dict(measured["open"])
    residuals, box = ARRAY.read(measured["at_x"]), ARRAY.read(measured["box"])
    moved = np.flatnonzero(box[0] < box[1])
    if len(residuals) <= len(moved) or not all(axis["tried"] for axis in axes.values()):
        return None
    noise = max((float(size) for _, size in measured["nudges"]), default=0.0)
    jacobian, errors = np.zeros((len(residuals), box.shape[1])), np.full(box.shape[1], np.inf)
    for i, axis in axes.items():
        if pair := axis["chosen"]:
            bend, change = float(pair["bend"]), max(float(pair["change"]), 1e-300)
            jacobian[:, int(i)] = ARRAY.read(axis["slopes"])
            errors[int(i)] = min(bend, bend**2 + noise / change) if noise else bend
    own = unscaled_covariance(jacobian[:, moved], np.diag(errors[moved]))
    own[np.isfinite(own)] *= residuals.dot(residuals) / (len(residuals) - len(moved))
    covariance = np.zeros((box.shape[1],) * 2)
    covariance[np.ix_(moved, moved)] = own
    doubt = "were measured by an older release, whose warnings about them were not stored"
    return {"x": measured["x"], "covariance": ARRAY.write(covariance), "doubts": [doubt]}
