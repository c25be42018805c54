"""The protocol's measure of an algorithm's own cost, in processor seconds."""

from __future__ import annotations

import math
from time import process_time
from typing import Any, NamedTuple

import numpy as np

from sspcx import cec2005
from sspcx.benchmark._protocol import Settings

FULL_TIMING = 200_000


class Timing(NamedTuple):
    dim: int
    evaluations: int  # fewer than FULL_TIMING in a quick run; the times are then scaled up


def time_complexity(settings: Settings, timing: Timing) -> dict[str, Any]:
    start = process_time()
    for _ in range(1_000_000):
        x = 5.55
        x += x
        x /= 2
        x *= x
        x = math.exp(math.log(math.sqrt(x)))
        x /= x
    t0 = process_time() - start

    problem = cec2005.problem(3, timing.dim)
    pair = np.zeros((2, timing.dim))  # in batches of λ = 2, as the runs below evaluate
    start = process_time()
    for _ in range(timing.evaluations // 2):
        problem(pair)
    t1 = process_time() - start

    start = process_time()
    for seed in range(5):
        optimizer = settings.optimizer(problem, timing.evaluations, seed)
        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell(points, problem(points))
    t2 = (process_time() - start) / 5

    scale = FULL_TIMING / timing.evaluations
    return {"kind": "timing", **timing._asdict(), "t0": t0, "t1": t1 * scale, "t2": t2 * scale}
