"""Checkpoint format 2. Nothing is stored that is not stated here.

These names belong to the format. Each `state` method maps its class's attributes onto them, so
classes can change without a new version.
"""

from __future__ import annotations

from sspcx._engine.population import Member
from sspcx._engine.records import Note, Origin, Proposal
from sspcx._storage.codec import ARRAY, FLAG, REAL, TEXT, WHOLE, one_of, optional, record
from sspcx._strategies.adaptive.phases.breeding import Lesson
from sspcx._strategies.adaptive.stopping import CrawlMark, StallMark

VERSION = 2

# Points have their free coordinates only, except in "problem" and "pending".
MEMBER = record(Member, violation=REAL, value=REAL, tiebreak=WHOLE, x=ARRAY)
NOTE = record(Note, asked=WHOLE, violation=REAL, value=REAL, draw=ARRAY)
ORIGIN = record(Origin, run=WHOLE, is_child=FLAG, note=optional(NOTE))
PROPOSAL = record(Proposal, x=ARRAY, origin=ORIGIN)

_SEARCH = {
    "evaluations": WHOLE,
    "best": optional(MEMBER),
    "run": WHOLE,
    "made": WHOLE,
    "spares": [PROPOSAL],
    "progress": REAL,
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
    "population": {"members": [MEMBER], "sum": ARRAY, "swaps": WHOLE},
    "steps": WHOLE,
    "offspring": [MEMBER],
}

_BREEDING = {
    "centre": ARRAY,
    "elite_changes": WHOLE,
    "lessons": [record(Lesson, child=MEMBER, draw=ARRAY, lag=WHOLE)],
}
_ADAPTIVE = {
    **_SEARCH,
    "population": {"members": [MEMBER]},
    "population_size": WHOLE,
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
    "unfinished": optional(MEMBER),
    "phase": one_of(
        local={**_BREEDING, "boost": REAL, "reviewed": optional(MEMBER), "pinned": [WHOLE]},
        wide=_BREEDING,
        cataclysm={},
    ),
}

_STRATEGY = one_of(
    Adaptive={"population_size": optional(WHOLE)},
    Classic={
        "population_size": WHOLE,
        "modality": WHOLE,
        "n_parents": WHOLE,
        "n_offspring": WHOLE,
        "n_replaced": WHOLE,
        "own_plans": [TEXT],  # their names alone, as a checkpoint holds no code
    },
)

REPLICA = {
    "budget": optional(WHOLE),
    "seed": WHOLE,
    "strategy": _STRATEGY,
    "search": one_of(Adaptive=_ADAPTIVE, Classic=_CLASSIC),
}

OPTIMIZER = {
    "problem": {
        "bounds": ARRAY,
        "x0": optional(ARRAY),
        "init_bounds": ARRAY,
        "budget": optional(WHOLE),
        "target": optional(REAL),
        "seed": optional(WHOLE),
    },
    "strategy": _STRATEGY,
    "search": REPLICA["search"],
    "pending": [PROPOSAL],  # oldest first
    "outstanding": WHOLE,
}
