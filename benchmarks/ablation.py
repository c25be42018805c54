"""Take each part out of `Adaptive`, on the task that it exists for and with the same seeds.

    python benchmarks/ablation.py    # runs what is missing, then prints the table

It uses the tuning instances of BBOB, 1 to 5, and patches private names of the package.
"""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest.mock import patch

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import constrained
import numpy as np
from ablation_tasks import Task, score
from records import Record, complete, mean_and_error, parser_for, print_table

import sspcx


def never(*_: object) -> bool:
    return False


SMOOTH = Task((2, 8, 10, 11, 14), 5, 30)
BY_RANK = Task((1, 2, 8, 10, 14), 5, 100, model=False, runs=150)
ON_BOUNDS = Task((1, 2), 10, 100, "on bounds", model=False)
SEPARABLE = Task((3, 4), 5, 200, runs=20)
BASINS = Task((21, 22), 3, 150)
G = "g problems; 30·D"

# By name: the task, and the private name to replace, with what.
PARTS: dict[str, tuple[Task | str, str, Any]] = {
    "model steps": (SMOOTH, "_models.small._CHANCE", 0),
    "curvature teaches the metric": (SMOOTH, "_models.small._CURVATURE_PACE", 0),
    "learnt roughness and separability": (SMOOTH, "_models.small._SHAPE_EVERY", 10**9),
    "steps back off": (Task((6, 13, 17, 18), 5, 60), "_models.small._BACKING_OFF", 0),
    "steps scatter": (Task((2, 8, 10), 5, 40, "16 in flight"), "_models.small._UNSCATTERED", 1),
    "picks among reals": (Task((7, 17, 21, 22), 5, 8, "near a corner", runs=200), "guide._PICKING_FADES_IF_SMOOTH", 1e-9),
    "picks among integers": (Task((1, 2, 7, 14), 6, 10, "integers"), "guide._PICKING_FADES", 1e-9),
    "learnt relevances": (Task((7, 8, 14, 17), 8, 8, "integers, half of them idle"), "_models.overview.Overview._adapt", never),
    "a model along each axis": (SEPARABLE, "phases.cataclysm.Cataclysm._aim", never),
    "start near the middle": (Task((1, 8, 9, 19), 10, 10, model=False), "phases.local._FIRST_SPREAD", 1.0),
    "start wider under constraints": (G, "phases.local._CONSTRAINED_SPREAD", 0.45),
    "start at several distances": (Task((2, 8, 14, 21), 5, 10, "a very good guess in wide bounds", runs=100), "phases.local._NEAREST", 1.0),
    "leaps across the bounds": (Task((1, 7, 15, 21), 5, 10, "a poor guess", runs=100), "scales.Scales.add_leaps", never),
    "cover a plateau evenly": (Task((1, 14), 3, 150, "a plateau"), "phases.local.is_on_a_plateau", never),
    "replace worse members first": (BY_RANK, "plans.replacement_plan", sspcx.plans.replacement_plan),
    "children around the elite's mean": (BY_RANK, "plans._MEAN_CENTRIC", 0),
    "children around the best": (Task((1, 2, 8, 10), 5, 40, "failures around x0", False, 150), "plans._MEAN_CENTRIC", 1),
    "children lean away from the other parents": (BY_RANK, "phases.local._LEAD", 0),
    "wider children on success": (Task((1, 5, 14), 10, 50, "a far, narrow start", False), "phases.local._BOOST_RATE", 0),
    "a least width across the parents' line": (ON_BOUNDS, "plans._LEAST", 0),
    "stay on pressed bounds": (ON_BOUNDS, "plans._PINNED", 0),
    "bounce off far bounds": (Task((1, 2, 14), 3, 60, "near a corner", False, 150), "plans._PRESSED", np.inf),
    "ranks teach the metric": (BY_RANK, "_models.metric._RATE", 0),
    "the best's path teaches the metric": (Task((8, 9, 12), 5, 200, model=False), "_models.metric._PATH_RATE", 0),
    "the axes' scales are learnt faster": (Task((2,), 10, 150, model=False, runs=30), "_models.metric._DIAGONAL_BOOST", 0),
    "averaging": (Task((1, 7, 14), 3, 200, "noise", runs=45), "phases.local._REPEATS", 0),
    "mutation runs": (SEPARABLE, "schedule.Schedule._wants_cataclysm", never),
    "wide runs": (Task((17, 18), 3, 600, runs=20), "schedule.Schedule._wide_length", lambda *_: 0),
    "wide runs start partly near the guess": (Task((15, 17), 3, 500, "a good guess in wide bounds", False, 30), "phases.wide._NEAR_SHARE", 0),
    "fresh local runs between wide ones": (Task((21, 22), 5, 1000, runs=30), "schedule._LOCAL_SHARE", 0),
    "only local runs at first under constraints": (G, "schedule._QUICK_RUNS", 0),
    "a growing start range": (Task((21, 22), 2, 3000, "a far start", False, 20), "phases.base._REACH", 1.0),
    "end a run that the model has finished": (BASINS, "guide.Guide.is_spent", never),
    "end a run whose best three have met": (BASINS, "phases.local.has_closed_in", never),
    "end a hopeless run": (BASINS, "stopping.Watch.is_hopeless", never),
    "end a stalled run": (Task((7, 17), 3, 600, model=False, runs=40), "stopping._STALL_WINDOW", 1e9),
    "end a crawling run": (Task((2, 10), 10, 2000, "undeclared noise", False, 10), "stopping._CRAWL_WINDOW", 1e9),
}  # fmt: skip
TASKS = {str(task): task for task, _, _ in PARTS.values()}


class Run(NamedTuple):
    task: str
    without: str


def solved(problem: int, seed: int) -> float:
    record = constrained.execute(constrained.Run("sspcx", problem, seed))
    return float((record["solved_at"] or np.inf) <= 30 * record["dim"])


def execute(run: Run) -> Record:
    task = TASKS[run.task]
    with ExitStack() as stack:
        if run.without:
            _, name, value = PARTS[run.without]
            place = "" if name.startswith("_models") else "_strategies.adaptive."
            stack.enter_context(patch(f"sspcx.{place}{name}", value))
        if isinstance(task, Task):
            scores = [round(score(task, number), 2) for number in range(task.runs)]
        else:
            stack.enter_context(patch.object(constrained, "MARKS", (30,)))
            scores = [solved(p, seed) for p in constrained.PROBLEMS for seed in range(5, 9)]
    return {**run._asdict(), "scores": scores}


def main() -> None:
    args = parser_for(__file__, __doc__, PARTS).parse_args()
    tasks = {name: str(PARTS[name][0]) for name in args.only}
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
