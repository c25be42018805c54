"""What several test files share."""

import base64
import copy
import math
import os
import re
import time
from collections import Counter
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


def numbers_in(data):
    """Count each number in stored data, those of its arrays too. Flags and names are left out."""
    match data:
        case {"float64": text}:
            return numbers_in(np.frombuffer(base64.b64decode(text), "<f8").tolist())
        case dict():
            return numbers_in(list(data.values()))
        case list():
            return Counter(number for item in data for number in numbers_in(item).elements())
        case str() if re.fullmatch(r"-?(\d+|inf)|([0-9a-f]{16})+", data):
            return Counter([data])
    return Counter([data] if type(data) in (int, float) and math.isfinite(data) else [])


def lost_numbers(old, new):
    """Return the numbers of a stored state that are gone once it is stored again, but 0 and 1."""
    old = copy.deepcopy(old)
    model, phase = (old["search"].get(key) or {} for key in ("model", "phase"))
    model.pop("results", None)  # which was a copy of "evaluations"
    model.pop("end_failures", None)  # which nothing gained from
    phase.pop("pairs", None)  # which is now the length of a list
    if old["search"].get("name") == "Adaptive":
        for key in ("crawls", "crawl_mark"):  # which nothing gained from
            old["search"]["watch"].pop(key)
        old["search"].pop("scrutiny", None)  # of which the verdict is kept
    if old["problem"].get("start_is_guessed"):
        del old["problem"]["init_bounds"]  # which follow from the rest
    return (numbers_in(old) - numbers_in(new)).keys() - {0, 1}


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
