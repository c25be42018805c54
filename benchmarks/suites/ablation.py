"""Take each part out of `Adaptive`, on the task that it exists for and with the same seeds.

    python benchmarks/ablation.py    # runs what is missing, then prints the table

It patches private names of the package. The tasks and runs are fixed before they are measured,
on instances and seeds that no part was tuned on. A part whose loss is within its error is removed.
"""

from __future__ import annotations

import os
from contextlib import ExitStack
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import constrained
import numpy as np
import tables
from ablation_tasks import Task, score
from records import Record, complete, mean_and_error, parser_for, print_table

import sspcx


def never(*_: object) -> bool:
    return False


G = "the g problems; 10, 20 and 30·D"
EQUALITIES = "the g problems with equalities; 10, 20 and 30·D"
G_RUNS = {  # the problems, and the seeds
    G: (constrained.PROBLEMS, range(100, 115)),
    EQUALITIES: ((3, 5, 11, 13, 14, 15, 17, 21, 23), range(100, 140)),
}
# The one task that was added after a result: the first for its part showed no loss.
TABLES = "the tuning tables; 25, 50 and 100 trials"

# By task and part: the private name to replace, and with what.
TASKS: dict[Task | str, dict[str, tuple[str, Any]]] = {
    Task((2, 8, 10, 11, 14), 5, 30): {
        "model steps": ("steps.small._CHANCE", 0),
        "curvature adapts the covariance": ("steps.small._CURVATURE_PACE", 0),
        "learnt roughness and separability": ("steps.small._TUNE_EVERY", 10**9),
    },
    Task((6, 13, 17, 18), 5, 60): {"steps back off": ("steps.small._BACKING_OFF", 0)},
    Task((2, 8, 10), 5, 40, "16 in a batch"): {"steps scatter": ("steps.small._UNSCATTERED", 1)},
    Task((1, 2), 5, 40, "failures beside the optimum"): {
        "the feasibility classifier": (
            "_trust_region.local_problem.separating_plane",
            lambda *_: None,
        ),
    },
    Task((7, 17, 21, 22), 5, 8, "near a corner", runs=200): {
        "acquisition among reals": ("models._ACQUISITION_FADES_IF_SMOOTH", 1e-9),
    },
    Task((1, 2, 7, 14), 6, 10, "integers", runs=200): {
        "acquisition among integers": ("models._ACQUISITION_FADES", 1e-9),
    },
    TABLES: {"the same, in tuning": ("models._ACQUISITION_FADES", 1e-9)},
    Task((7, 8, 14, 17), 8, 8, "integers, half of them idle", runs=100): {
        "learnt relevances": ("global_surrogate.newton_step", lambda _, now, prior: now),
    },
    Task((3, 4), 5, 200, runs=20): {
        "mutation runs": ("schedule.Schedule._wants_cataclysm", never),
        "a model along each axis": ("phases.cataclysm.Cataclysm._on_the_line", lambda *_: []),
    },
    Task((1, 14), 5, 20, "feasible only near a corner", model=False, runs=400): {
        "start wider under constraints": ("phases.local._WIDER_SPREAD", 0.45),
    },
    EQUALITIES: {"steps back off less along equalities": ("steps.small._SLOW_BACKING_OFF", 0.28)},
    G: {
        "only local runs at first": ("schedule._QUICK_RUNS", 0),
        "end a run that the model has finished": (
            "steps.small.SmallTrustRegion.has_converged",
            never,
        ),
    },
    Task((1, 8, 9, 19), 10, 10, model=False, runs=200): {
        "start near the middle": ("phases.local._FIRST_SPREAD", 1.0),
    },
    Task((2, 8, 14, 21), 5, 10, "a very good guess in wide bounds", runs=100): {
        "start at several distances": ("phases.local._NEAREST", 1.0),
    },
    Task((1, 7, 15, 21), 5, 10, "a poor guess", runs=100): {
        "leaps across the bounds": ("leaps.Leaps.across", lambda *_: None),
    },
    Task((1, 14), 3, 150, "a plateau"): {
        "cover a plateau evenly": ("phases.local.is_on_a_plateau", never),
    },
    Task((1, 2, 8, 10, 14), 5, 100, model=False, runs=150): {
        "replace worse members first": ("plans.replacement_plan", sspcx.plans.replacement_plan),
        "children around the elite's mean": ("plans._MEAN_CENTRIC", 0),
        "children lean away from the other parents": ("phases.local._LEAD", 0),
        "rank-μ updates": ("_surrogates.covariance._RANK_MU_RATE", 0),
    },
    Task((16, 23), 3, 1000, model=False, runs=200): {
        "children around the best": ("plans._MEAN_CENTRIC", 1),
    },
    Task((1, 8, 14), 5, 100, "a far, narrow start", model=False): {
        "wider children on success": ("phases.local._BOOST_RATE", 0),
    },
    Task((1, 2), 2, 100, "near a corner", model=False, runs=200): {
        "a least width across the parents' line": ("plans._LEAST", 0),
    },
    Task((1, 2), 10, 100, "on bounds", model=False): {
        "stay on pressed bounds": ("plans._PINNED", 0),
    },
    Task((8, 9, 12), 5, 200, model=False): {
        "rank-one updates": ("_surrogates.covariance._RANK_ONE_RATE", 0),
    },
    Task((2,), 10, 150, model=False, runs=30): {
        "the axes' scales are learnt faster": ("_surrogates.covariance._DIAGONAL_BOOST", 0),
    },
    Task((1, 7, 14), 3, 200, "noise", runs=45): {"averaging": ("phases.local._REPEATS", 0)},
    Task((1, 2, 14), 5, 300, "noise", runs=45): {
        "a trend steers the averaging": ("phases.averaging.MOST_COUPLED", 0),
    },
    Task((1, 2, 8, 14), 4, 30, "a guess far from 0, with no bounds"): {
        "the search for scales": ("scaling.Scaling.around", lambda *_: None),
    },
    Task((1, 2, 14), 4, 25, "angles"): {"wrapping around": ("wrapping.Wrapping.review", never)},
    Task((2, 8, 10, 14), 4, 25, "a new optimizer for each batch", runs=40): {
        "old results tune the model": ("models.Models.replay", never),
    },
    Task((15, 16, 17, 18, 19), 3, 150, runs=200): {
        "the test for coupling": ("_surrogates.coupling.CouplingTest.wanted", lambda *_: []),
    },
    Task((17, 18), 3, 600, model=False, runs=20): {
        "wide runs": ("schedule.Schedule._wide_length", lambda *_: 0),
    },
    Task((7, 15, 17, 18), 10, 600, runs=20): {
        "following a trend": ("trend_trial.TrendTrial.begin", never),
    },
    Task((21, 22), 3, 150, runs=200): {
        "leave a run that has paused": ("stopping._PAUSE", 1e9),
    },
    Task((15, 17), 3, 500, "a good guess in wide bounds", model=False): {
        "wide runs start partly near the guess": ("phases.wide._NEAR_SHARE", 0),
    },
    Task((21, 22), 5, 3000, model=False, runs=200): {
        "fresh local runs between wide ones": ("schedule._LOCAL_SHARE", 0),
    },
    Task((21, 22), 2, 10_000, "a far start", model=False, runs=40): {
        "a growing start range": ("phases.base._REACH", 1.0),
    },
    Task((1, 2), 5, 3000, "undeclared noise", model=False, runs=120): {
        "end a stalled run": ("stopping._STALL_WINDOW", 1e9),
    },
}
NAMED = {str(task): task for task in TASKS}
PARTS = {part: str(task) for task, parts in TASKS.items() for part in parts}


class Run(NamedTuple):
    task: str
    without: str


def solved(problem: int, seed: int) -> float:
    record = constrained.execute(constrained.Run("sspcx", problem, seed))
    return float(np.mean((record["solved_at"] or np.inf) <= record["dim"] * np.array([10, 20, 30])))


def execute(run: Run) -> Record:
    task = NAMED[run.task]
    with ExitStack() as stack:
        if run.without:
            name, value = TASKS[task][run.without]
            place = "" if name.startswith("_") else "_strategies.adaptive."
            stack.enter_context(patch(f"sspcx.{place}{name}", value))
        if isinstance(task, Task):
            scores = [round(score(task, number), 2) for number in range(task.runs)]
        elif task == TABLES:
            cases = product(["SSPCXSampler"], list(tables.TABLES)[1::2], range(1000, 1010))
            scores = [round(np.mean(tables.execute(tables.Run(*c))["scores"]), 2) for c in cases]
        else:
            stack.enter_context(patch.object(constrained, "MARKS", (30,)))
            scores = [round(solved(*each), 2) for each in product(*G_RUNS[task])]
    return {**run._asdict(), "scores": scores}


def main() -> None:
    args = parser_for(__file__, __doc__, PARTS).parse_args()
    tasks = {name: PARTS[name] for name in args.only}
    runs = [Run(task, without) for name, task in tasks.items() for without in ("", name)]
    records = complete(args, list(dict.fromkeys(runs)), execute)
    scores = {(r["task"], r["without"]): np.array(r["scores"]) for r in records}
    rows = {}
    for name, task in tasks.items():
        losses = scores[task, ""] - scores[task, name]
        rows[name] = [task, f"{scores[task, ''].mean():.2f}", mean_and_error(losses.tolist())]
    print_table(["task", "score", "loss without it"], rows)


if __name__ == "__main__":
    main()
