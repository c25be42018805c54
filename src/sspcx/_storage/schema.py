"""Checkpoint format 3. Nothing is stored that is not stated here.

These names belong to the format. Each `state` method maps its class's attributes onto them, so
classes can change without a new version.
"""

from __future__ import annotations

from sspcx._domain.grid import Levels
from sspcx._domain.outcome import Counts
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind, Note, Origin, Prediction, Proposal
from sspcx._storage.codec import (
    ARRAY,
    FLAG,
    REAL,
    REAL_OR_ROW,
    TEXT,
    WHOLE,
    Term,
    one_of,
    optional,
    record,
)
from sspcx._strategies.adaptive.phases.breeding import ChildDraw
from sspcx._strategies.adaptive.stopping import CrawlMark, StallMark
from sspcx._strategies.estimate import Estimate
from sspcx._strategies.pareto.normalisation import Normalisation
from sspcx._surrogates.taylor import Hyperparameters

VERSION = 3

# Points have their free coordinates only, except in "problem", "pending" and "notes".
MEMBER = record(Member, violation=REAL, value=REAL, tiebreak=WHOLE, x=ARRAY, is_set_aside=FLAG)
ORIGIN = record(
    Origin,
    run=WHOLE,
    asked=WHOLE,
    kind=Term(str, Kind),
    note=optional(record(Note, violation=REAL, value=REAL, draw=ARRAY)),
    forecast=optional(record(Prediction, length=REAL, merit=REAL, gain=REAL, penalty=REAL)),
)
PROPOSAL = record(Proposal, x=ARRAY, origin=ORIGIN)

_SEARCH = {
    "evaluations": WHOLE,
    "unasked": WHOLE,
    "scrutiny": optional({"anchor": ARRAY, "radius": ARRAY, "looks": WHOLE}),
    "best": optional(MEMBER),
    "estimate": optional(MEMBER),
    "run": WHOLE,
    "made": WHOLE,
    "spares": [PROPOSAL],
    "progress": REAL,
    "population": {"members": [MEMBER], "sum": optional({"total": ARRAY, "swaps": WHOLE})},
    # NumPy's PCG64, and the numbers that were drawn from it and not yet used.
    "random": {
        "state": WHOLE,
        "increment": WHOLE,
        "half_word": optional(WHOLE),
        "uniforms": ARRAY,
        "normals": ARRAY,
    },
}

_CLASSIC = {
    **_SEARCH,
    "steps": WHOLE,
    "offspring": [MEMBER],
}

_BREEDING = {
    "centre": ARRAY,
    "elite_changes": WHOLE,
    "lessons": [record(ChildDraw, child=MEMBER, draw=ARRAY, lag=WHOLE)],
}
# A row is a point, its violation, its value and its constraints.
_ARCHIVE = {"rows": ARRAY, "set_aside": ARRAY, "residuals": optional([optional(ARRAY)])}
_STEPPER = {
    "archive": _ARCHIVE,
    "merit": {"n_equalities": WHOLE, "penalty": REAL, "weights": ARRAY},
    "radius": REAL,
    "steps": WHOLE,
    "failures": WHOLE,
    "success": REAL,
}
# Targets are the value, the constraints and the residuals of a result.
_LARGE_STEPPER = {
    **_STEPPER,
    "n_constraints": WHOLE,
    "n_residuals": WHOLE,
    "probes": WHOLE,
    "is_exact": FLAG,
    "factors": ARRAY,
    "sweep": optional(
        {
            "base": ARRAY,
            "at_base": ARRAY,
            "wanted": ARRAY,
            "found": [{"side": WHOLE, "axis": WHOLE, "targets": ARRAY}],
            "others": WHOLE,
        }
    ),
    "fit": optional(
        {
            "origin": ARRAY,
            "unit": REAL,
            "folded": WHOLE,
            "constants": ARRAY,
            "gradients": ARRAY,
            "diagonals": ARRAY,
            "coupling": ARRAY,
            "points": ARRAY,
            "targets": ARRAY,
        }
    ),
}
_SHAPE = record(Hyperparameters, roughness=REAL, separability=REAL)
_MODEL = {
    "results": WHOLE,
    "chosen": WHOLE,
    "lag": WHOLE,
    "stepper": optional({**_STEPPER, "shape": _SHAPE, "ways": [WHOLE]}),
    "large_stepper": optional(_LARGE_STEPPER),
    # The logarithms are of each coordinate's relevance, and of the noise.
    "overview": optional(
        {"archive": _ARCHIVE, "has_equalities": FLAG, "logarithms": optional(ARRAY)}
    ),
    "misses": WHOLE,
}
_ADAPTIVE = {
    **_SEARCH,
    "population_size": WHOLE,
    "start": optional({"lower": ARRAY, "scale": ARRAY}),  # narrowed for a tiny "x0"
    "is_near": FLAG,
    "is_focused": FLAG,
    "waiting": [
        {
            "member": MEMBER,
            "constraints": optional(ARRAY),
            "n_equalities": WHOLE,
            "residuals": optional(ARRAY),
        }
    ],
    "model": optional(_MODEL),
    "schedule": {
        "kind": TEXT,
        "start": WHOLE,
        "length": WHOLE,
        "wide_runs": WHOLE,
        "last_wide": REAL,
        "spent_wide": WHOLE,
        "spent_local": WHOLE,
        "mutated": optional(MEMBER),
    },
    "watch": {
        "record": optional(MEMBER),
        "crawls": WHOLE,
        "lag": REAL,
        "stall_mark": optional(record(StallMark, at=WHOLE, best=MEMBER)),
        "crawl_mark": optional(record(CrawlMark, at=WHOLE, spread=REAL)),
    },
    "metric": {"matrix": ARRAY, "inverse": ARRAY, "path": ARRAY},
    "phase": one_of(
        local={
            **_BREEDING,
            "boost": REAL,
            "reviewed": optional(MEMBER),
            "pinned": [WHOLE],
            "is_probing": FLAG,
            "bad_looks": WHOLE,
        },
        wide=_BREEDING,
        cataclysm={"lines": optional(ARRAY)},  # a row is an axis, a place on it, and its level
        plateau={"start": WHOLE},
        averaging={
            "start": WHOLE,
            "rival": optional(MEMBER),
            "centre": ARRAY,
            "mean": ARRAY,
            "radius": REAL,
            "age": REAL,
            "cloud": [MEMBER],
            "last": optional(MEMBER),
            "values": [REAL],
            "differences": [REAL],
            "level": REAL,
            "looks": REAL,
        },
    ),
}

# The population's rows are an archive's, with the objectives before the constraints. A row of its
# marks is a member's radius, failures, looks, number, and 1 if it is on the front.
_FRONT = {
    **_SEARCH,
    "population": {"rows": ARRAY, "marks": ARRAY, "former": _ARCHIVE},
    "yardstick": record(Normalisation, low=ARRAY, extent=ARRAY, reference=ARRAY),
    "measured": WHOLE,
    "gained_at": WHOLE,
    "gains": ARRAY,
    "model": optional(
        {
            "chosen": WHOLE,
            "n_equalities": WHOLE,
            "end_failures": ARRAY,
            "near_miss": optional(WHOLE),
        }
    ),
}
_GOAL = {"objectives": WHOLE, "reference": optional(ARRAY)}

_STRATEGY = one_of(
    Adaptive={"population_size": optional(WHOLE), "model": FLAG},
    Classic={
        "population_size": WHOLE,
        "modality": WHOLE,
        "n_parents": WHOLE,
        "n_offspring": WHOLE,
        "n_replaced": WHOLE,
        "own_plans": [TEXT],  # their names alone, as a checkpoint holds no code
    },
)

# A row of its results is a point, its value, and 1 if it is feasible.
_ESTIMATOR = {
    "results": ARRAY,
    "kept": optional(record(Estimate, member=MEMBER, doubt=REAL)),
    "confirmed": WHOLE,
}

_COUNTS = record(Counts, inequalities=WHOLE, equalities=WHOLE)

REPLICA = {
    "budget": optional(WHOLE),
    "seed": WHOLE,
    **_GOAL,
    "noisy": FLAG,
    "unexplored": [WHOLE],
    "estimator": optional(_ESTIMATOR),
    "strategy": _STRATEGY,
    "search": one_of(Adaptive=_ADAPTIVE, Classic=_CLASSIC, Front=_FRONT),
}

OPTIMIZER = {
    "problem": {
        "bounds": ARRAY,
        "x0": optional(ARRAY),
        "init_bounds": ARRAY,
        "start_is_guessed": FLAG,  # the user gave no "init_bounds"
        "levels": optional([optional(record(Levels, ordered=FLAG, ticks=optional(ARRAY)))]),
        "noisy": FLAG,
        "equality_tolerance": optional(ARRAY),
        "budget": optional(WHOLE),
        "target": optional(REAL),
        "targets": optional(ARRAY),
        **_GOAL,
        "seed": optional(WHOLE),
    },
    "strategy": _STRATEGY,
    "search": REPLICA["search"],
    "pending": [PROPOSAL],  # oldest first
    "outstanding": WHOLE,
    "estimator": optional(_ESTIMATOR),
    "tried": TEXT,  # the 8-byte BLAKE2b digests of told points, in hexadecimal
    "constraints": optional(_COUNTS),
    "earlier": WHOLE,  # how many of the results cost no budget
    "n_residuals": WHOLE,
    "failures": WHOLE,
    "marked": optional(MEMBER),
    "gained_at": WHOLE,
    "notes": {
        "has_earlier": FLAG,
        "record_run": optional(WHOLE),
        "given_counts": optional(_COUNTS),
        "suspects": [ARRAY],
        "longest": REAL,
    },
    "told_at_best": optional(
        dict.fromkeys(("inequalities", "equalities", "residuals"), optional(ARRAY))
    ),
    "history": [{"evaluations": WHOLE, "value": REAL_OR_ROW}],
}
