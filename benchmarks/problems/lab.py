"""Laboratory experiments as problems: tables of all settings, and stand-ins fitted to measurements.

The last column of each file is the measured value. The files are from Olympus (Häse and others,
github.com/aspuru-guzik-group/olympus), but for direct_arylation, which is from Shields and others
(github.com/b-shields/edbo). Both are under the MIT licence.
"""

from __future__ import annotations

import csv
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.neural_network import MLPRegressor

# The sign that makes each a loss.
MEASURED = {
    "agnp": -1,
    "alkox": -1,
    "benzylation": 1,
    "snar": 1,
    "crossed_barrel": -1,
    "fullerenes": -1,
}
TABLES = {"direct_arylation": -1, "buchwald_a": -1, "buchwald_b": -1, "perovskites": 1}
STAND_INS = ("process", "network")  # two, so that no method gains from resembling one
MOST_ROWS, RANDOM_POINTS = 400, 20_000


class StandIn(NamedTuple):
    """A loss over the unit cube, whose least value is 0 and whose median is 1."""

    dim: int
    loss: Callable[[np.ndarray], np.ndarray]  # of rows
    deviation: float  # of the noise


def _rows(folder: Path, name: str) -> list[list[str]]:
    with (folder / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


@cache
def _process(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray, GaussianProcessRegressor]:
    """Return the points in the unit cube, their standardised losses, and a fit to some of them."""
    rows = np.array(_rows(folder, name), dtype=float)
    points, values = rows[:, :-1], MEASURED[name] * rows[:, -1]
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    values = (values - values.mean()) / values.std()
    lengths = Matern(np.full(points.shape[1], 0.5), (0.1, 10), nu=2.5)
    process = GaussianProcessRegressor(ConstantKernel() * lengths + WhiteKernel(0.1, (0.0025, 1)))
    some = np.random.RandomState(0).permutation(len(rows))[:MOST_ROWS]
    with warnings.catch_warnings(action="ignore"):
        return points, values, process.fit(points[some], values[some])


@cache
def stand_in(folder: Path, name: str, kind: str) -> StandIn:
    points, values, process = _process(folder, name)
    predict = process.predict
    if kind == "network":
        network = MLPRegressor(
            hidden_layer_sizes=(32, 32), solver="lbfgs", alpha=0.3, random_state=0
        )
        with warnings.catch_warnings(action="ignore"):
            network.fit(4 * points - 2, values)

        def predict(rows: np.ndarray) -> np.ndarray:
            return network.predict(4 * rows - 2)

    dim = points.shape[1]
    drawn = np.random.RandomState(0).uniform(size=(RANDOM_POINTS, dim))
    truths = predict(drawn)
    starts, box = drawn[truths.argsort()[:10]], [(0, 1)] * dim
    least = min(minimize(lambda x: predict(x[None])[0], x, bounds=box).fun for x in starts)
    unit, deviation = np.median(truths) - least, np.sqrt(process.kernel_.k2.noise_level)
    return StandIn(dim, lambda rows: (predict(rows) - least) / unit, float(deviation / unit))


@cache
def table(folder: Path, name: str) -> tuple[list[list[str]], dict[tuple[int, ...], float]]:
    """Return each parameter's values, and the measured value by their indices."""
    *columns, values = zip(*_rows(folder, name), strict=True)
    levels = [sorted({*each}, key=float if is_a_dial(each) else str) for each in columns]
    indices = [map(own.index, each) for own, each in zip(levels, columns, strict=True)]
    return levels, dict(zip(zip(*indices, strict=True), map(float, values), strict=True))


def is_a_dial(texts: list[str]) -> bool:
    return texts[0].replace(".", "").isdigit()
