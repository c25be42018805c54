"""What several test files share."""

import copy
import os
import time
from pathlib import Path

import numpy as np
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


def lost_fields(old, new):
    """Yield the keys of a stored state that are missing or changed once it is stored again."""
    for key, part in old.items():
        if key == "archive" and "rows" not in part:  # as release 0.2 kept it
            yield from lost_fields(part, new[key]["rows"])
        elif isinstance(part, dict) and isinstance(new.get(key), dict):
            yield from lost_fields(part, new[key])
        elif isinstance(part, list) and len(part) == len(new[key]):
            yield from lost_fields(dict(enumerate(part)), dict(enumerate(new[key])))
        elif key not in new or part != new[key]:
            yield key


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it did not happen")


def search_of(optimizer):
    return optimizer._ledger.search


def each_ask(optimizer, count):
    """Yield one point at a time, for the caller to tell."""
    for _ in range(count):
        yield optimizer.ask(1)[0]
