"""Runs that are stopped at each stage of the search, and what the public interface says of one.

`python tests/storage/stages.py FOLDER` has the release that is installed write them there.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

from sspcx import Choice, Classic, Evaluation, Optimizer, minimize

PLANE = [(-5, 5)] * 2


def bumps(x, number):
    return {"values": float(np.sum((x - 1.1) ** 2 - 10 * np.cos(2 * np.pi * (x - 1.1))))}


def noisy(x, number):
    return {"values": float(np.sum((x - 1.1) ** 2) + np.random.default_rng(number).normal())}


def residuals(x, number=0):
    return {"residuals": x[0] * np.exp(-x[1] * np.arange(6) / 1e4) - [9, 5.2, 3.3, 2, 1.1, 0.7]}


def front(x, number):
    return {"values": [x @ x, (x - 1) @ (x - 1)], "inequalities": [x[0] - 0.8]}


def in_run(kind, age):
    return lambda search: (
        type(search.run).__name__ == kind and search.run.now - search.schedule.start > age
    )


STAGES = {  # the arguments, what is told of a point, and when to stop
    "wide": ({"bounds": PLANE, "budget": 3000}, bumps, in_run("Wide", 200)),
    "trend": ({"bounds": PLANE, "budget": 3000}, bumps, in_run("Trend", 30)),
    "averaging": ({"bounds": PLANE, "noisy": True}, noisy, in_run("Averaging", 400)),
    "check": ({"x0": [1, 1e3]}, residuals, lambda search: search.check.is_under_way),
    "scales": ({"x0": [1, 1e3]}, residuals, lambda search: search.scaling and search.run.now > 2),
    "front": ({"bounds": PLANE, "objectives": 2}, front, lambda search: search.tally.told > 40),
    "paper": (
        {"bounds": PLANE, "strategy": Classic(8, 2)},
        bumps,
        lambda search: search.run.number,
    ),
}
FIT = {"x0": [1, 1e3], "budget": 50, "seed": 0, "covariance": True}
LAMBDAS = {"x": (0, 1), "f": Choice([lambda x: x, lambda x: x + 5])}
ROWS = np.array([[1, 2], [3, 4], [9, 9], [0.5, 0.5]]), [5, 25, 162, 0.5]  # one is outside


def fit(x):
    return Evaluation(**residuals(x))


def go_on(optimizer, stage, count):
    """Tell the pending points, and then so many more. Return those."""
    told, asked = STAGES[stage][1], []
    for x in optimizer.pending:
        optimizer.tell(x, **told(x, optimizer.result.nfev))
    for number in range(start := optimizer.result.nfev, start + count):
        asked.append(optimizer.ask(1)[0])
        optimizer.tell(asked[-1], **told(asked[-1], number))
    return np.array(asked).tolist()


def facts_of(optimizer):
    """Return JSON data."""
    result = optimizer.result
    names = "x fun nfev nfail violation history idle is_examined residuals"
    facts = {name: getattr(result, name) for name in names.split()}
    facts["front"] = result.front and [result.front.x, result.front.fun]
    return json.loads(json.dumps(facts | {"pending": optimizer.pending}, default=np.ndarray.tolist))


def stopped_at(stage):
    arguments, told, is_there = STAGES[stage]
    optimizer = Optimizer(**arguments, seed=0)
    for number in range(20_000):
        if is_there(optimizer._ledger.search):
            optimizer.ask(3)
            return optimizer
        (x,) = optimizer.ask(1)
        optimizer.tell(x, **told(x, number))
    raise AssertionError(f"the run has not come to the stage {stage}")


def write(folder):
    facts = {}
    for stage in STAGES:
        optimizer = stopped_at(stage)
        optimizer.save(folder / f"stage-{stage}.json")
        facts[stage] = facts_of(optimizer)
    facts["next of the paper"] = go_on(pickle.loads(pickle.dumps(optimizer)), "paper", 20)
    paths = [
        folder / f"stage-{name}"
        for name in ("bars.json", "earlier.json", "lambdas.json", "lambdas.csv")
    ]
    for path in paths:
        path.unlink(missing_ok=True)
    facts["bars"] = minimize(fit, **FIT, checkpoint=paths[0]).stderr.tolist()
    minimize(lambda x: x @ x, PLANE, budget=3, seed=0, earlier=ROWS, checkpoint=paths[1])
    files = {"checkpoint": paths[2], "record": paths[3]}
    minimize(lambda p: p["f"](p["x"]), LAMBDAS, budget=6, seed=0, **files)
    (folder / "stages.json").write_text(json.dumps(facts) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
