"""Measure how busy `minimize` keeps 16 workers whose evaluations take from 20 to 200 ms."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import sspcx

WORKERS, BUDGET = 16, 3_000


def busy_share(checkpoint: Path | None) -> float:
    durations = iter(0.02 * 10 ** np.random.default_rng(0).random(BUDGET))
    busy: list[float] = []

    def simulation(x: np.ndarray) -> float:
        start = time.perf_counter()
        time.sleep(next(durations))
        busy.append(time.perf_counter() - start)
        return float(x @ x)

    start = time.perf_counter()
    sspcx.minimize(
        simulation, [(-5, 5)] * 10, budget=BUDGET, workers=WORKERS, checkpoint=checkpoint
    )
    return sum(busy) / (WORKERS * (time.perf_counter() - start))


TINY = {"BUDGET": 32}


def main(args: argparse.Namespace) -> None:
    print(f"busy {busy_share(None):.1%} of the time")
    with tempfile.TemporaryDirectory() as folder:
        print(f"busy {busy_share(Path(folder, 'run.json')):.1%} of the time with a checkpoint")
