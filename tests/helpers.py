"""What several test files share."""

import base64
import copy
import itertools
import json
import os
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import sspcx

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
BOX = [(-5, 5)] * 4

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and modes")
both_strategies = pytest.mark.parametrize(
    "strategy", [sspcx.Adaptive(), sspcx.Classic(20, 2)], ids=["Adaptive", "Classic"]
)
with_and_without_model = pytest.mark.parametrize(
    "strategy", [sspcx.Adaptive(), sspcx.Adaptive(model=False)], ids=["model", "ranks"]
)
every_strategy = pytest.mark.parametrize(
    "strategy",
    [sspcx.Adaptive(), sspcx.Adaptive(model=False), sspcx.Classic(20, 2)],
    ids=["model", "ranks", "Classic"],
)


def sphere(x):
    return ((np.asarray(x) - 1.1) ** 2).sum(axis=-1)


def rastrigin(x):
    z = np.asarray(x) - 1.1
    return (z * z + 10 * (1 - np.cos(2 * np.pi * z))).sum(axis=-1)


def two_bowls(x):
    """Its front is the line from 0 to 1 in all coordinates, where the roots of the two add to 1."""
    return np.stack([np.square(x).mean(axis=-1), np.square(np.subtract(x, 1)).mean(axis=-1)], -1)


def off_the_front(rows):
    """Return how far the typical row of `two_bowls` is from its front, and the widest gap."""
    roots = np.sqrt(np.abs(rows))
    return np.median(roots.sum(axis=1)) - 1, np.diff([0, *np.sort(roots[:, 0]).clip(0, 1), 1]).max()


def at_least(count, outcomes):
    """Say whether so many are true, and make no more runs than it takes to know."""
    return count in itertools.accumulate(map(bool, outcomes))


def drive(optimizer, fun=sphere, steps=None, violation=None):
    """Ask and tell in lock-step, until done or for so many steps. Return all points asked."""
    asked = []
    while len(asked) < steps if steps else not optimizer.done:
        asked.append(optimizer.ask())
        optimizer.tell(asked[-1], fun(asked[-1]), violation and violation(asked[-1]))
    return np.concatenate(asked)


def future_of(optimizer):
    """Return what an optimizer would go on to do, without disturbing it."""
    twin = copy.deepcopy(optimizer)
    return twin.pending.tolist(), drive(twin, steps=15).tolist(), twin.result.fun, twin.result.nfev


def upgraded(stored):
    """Return an optimizer or a replica as another release would open it."""
    packed, twin = stored.__getstate__(), type(stored).__new__(type(stored))
    packed["state"]["working"]["code"] = "of another release"
    twin.__setstate__(packed)
    return twin


def results_in(data, dim):
    """Return each point that has a result in a stored state of format 2 or later."""

    def numbers(array):
        return np.frombuffer(base64.b64decode(array["float64"]), "<f8").reshape(array["shape"])

    match data:
        case {"x": x, "value": _}:
            return {numbers(x).tobytes()}
        case dict():
            keys = data.keys() - {"estimate", "rival", "kept", "earlier_estimate"}
            names = keys & {
                "rows",
                "archive",
                "results",
                "pool",
                "measurements",
                "measured_inequalities",
            }
            parts = (data[name] for name in names if isinstance(data[name], dict))
            tables = [numbers(part) for part in parts if "float64" in part]
            found = {row[:dim].tobytes() for table in tables for row in table}
            return found | results_in([data[key] for key in keys], dim)
        case list():
            return set().union(*(results_in(item, dim) for item in data))
    return set()


def lost_results(frozen, again):
    """Return how many results of a checkpoint are gone once it is opened and saved again."""
    optimizer = sspcx.Optimizer.load(frozen)
    optimizer.save(again)
    old, new = (json.loads(path.read_bytes())["state"] for path in (frozen, again))
    before, after = (
        results_in(each, search_of(optimizer).space.dim) for each in (old, new["results"])
    )
    assert before
    return len(before - after)


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it did not happen")


def search_of(optimizer):
    return optimizer._ledger.search


def run_of(optimizer):
    return optimizer._ledger.search.run


def kind_of_run(optimizer):
    return type(run_of(optimizer)).__name__.lower()


def each_ask(optimizer, count):
    """Yield one point at a time, for the caller to tell."""
    for _ in range(count):
        yield optimizer.ask(1)[0]


def alive(folder):
    """Return those of the programs that have left their process id there, and still run."""

    found = []
    for file in folder.glob("*.pid"):
        try:
            if psutil.Process(int(file.stem)).status() != psutil.STATUS_ZOMBIE:
                found.append(file.stem)
        except psutil.NoSuchProcess:
            pass
    return found
