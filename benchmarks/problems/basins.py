"""Classic test functions with several basins: Dixon and Szegő's (1978), and others of their kind.

The formulas, boxes and minimisers are the published ones, as collected by Jamil and Yang (2013).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy.optimize import minimize

from benchmarks.contenders import Objective

_MOST_CUT = 0.6  # of the way from a side to the minimiser
_TOLERANCE = 1e-4  # relative, or absolute for a least value under 1
_SHEKEL_PLACES = np.array(
    [
        *([4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7]),
        *([2, 9, 2, 9], [5, 5, 3, 3], [8, 1, 8, 1], [6, 2, 6, 2], [7, 3.6, 7, 3.6]),
    ]
)
_SHEKEL_WIDTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10
_HARTMANN_DEPTHS = np.array([1, 1.2, 3, 3.2])
_HARTMANN_CURVATURES = {
    3: [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    6: [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
}
_HARTMANN_PLACES = {  # times 10,000
    3: [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    6: [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
}
_FOXHOLES = np.array([(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)])
_FIVE = np.arange(1, 6)


def shekel(count: int) -> Callable[[np.ndarray], float]:
    places, widths = _SHEKEL_PLACES[:count], _SHEKEL_WIDTHS[:count]
    return lambda x: -np.sum(1 / (((x - places) ** 2).sum(axis=1) + widths))


def hartmann(x: np.ndarray) -> float:
    squares = (x - np.divide(_HARTMANN_PLACES[len(x)], 1e4)) ** 2
    return -_HARTMANN_DEPTHS @ exp(-(_HARTMANN_CURVATURES[len(x)] * squares).sum(axis=1))


def branin(x: np.ndarray) -> float:
    a, b = x
    return (b - 5.1 * (a / 2 / pi) ** 2 + 5 * a / pi - 6) ** 2 + (10 - 1.25 / pi) * cos(a) + 10


def goldstein_price(x: np.ndarray) -> float:
    s, t = x[0] + x[1], 2 * x[0] - 3 * x[1]
    return (1 + (s + 1) ** 2 * (19 - 14 * s + 3 * s**2)) * (30 + t**2 * (18 - 16 * t + 3 * t**2))


def camel(x: np.ndarray) -> float:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def shubert(x: np.ndarray) -> float:
    return np.prod(cos(np.outer(x, _FIVE + 1) + _FIVE) @ _FIVE)


def eggholder(x: np.ndarray) -> float:
    a, b = x[0], x[1] + 47
    return -b * sin(sqrt(abs(b + a / 2))) - a * sin(sqrt(abs(a - b)))


def holder_table(x: np.ndarray) -> float:
    return -abs(sin(x[0]) * cos(x[1]) * exp(abs(1 - sqrt(x @ x) / pi)))


def foxholes(x: np.ndarray) -> float:
    return 1 / (0.002 + np.sum(1 / (np.arange(1, 26) + ((x - _FOXHOLES) ** 6).sum(axis=1))))


def drop_wave(x: np.ndarray) -> float:
    return -(1 + cos(12 * sqrt(x @ x))) / (x @ x / 2 + 2)


def michalewicz(x: np.ndarray) -> float:
    return -sin(x) @ sin(_FIVE[: len(x)] * x**2 / pi) ** 20


def schwefel(x: np.ndarray) -> float:
    return -x @ sin(sqrt(abs(x)))


def styblinski_tang(x: np.ndarray) -> float:
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def levy(x: np.ndarray) -> float:
    w = (x - 1) / 4
    ripples = 1 + np.append(10 * sin(pi * (w[:-1] + 1) + 1) ** 2, sin(2 * pi * w[-1]) ** 2)
    return sin(pi * w[0]) ** 2 + w**2 @ ripples


def ackley(x: np.ndarray) -> float:
    return 20 + np.e - 20 * exp(-0.2 * sqrt(np.mean(x**2))) - exp(np.mean(cos(2 * pi * x)))


def rastrigin(x: np.ndarray) -> float:
    return np.sum(x**2 + 10 - 10 * cos(2 * pi * x))


def forrester(x: np.ndarray) -> float:
    return (6 * x[0] - 2) ** 2 * sin(12 * x[0] - 4)


def gramacy_lee(x: np.ndarray) -> float:
    return sin(10 * pi * x[0]) / (2 * x[0]) + (x[0] - 1) ** 4


class Problem(NamedTuple):
    function: Callable[[np.ndarray], float]
    lower: float | list[float]
    upper: float | list[float]
    minimiser: list[float]  # one of them, to a few digits


PROBLEMS = {
    "Forrester": Problem(forrester, 0, 1, [0.7572]),
    "Gramacy-Lee": Problem(gramacy_lee, 0.5, 2.5, [0.5486]),
    "Branin": Problem(branin, [-5, 0], [10, 15], [pi, 2.275]),
    "Goldstein-Price": Problem(goldstein_price, -2, 2, [0, -1]),
    "six-hump camel": Problem(camel, [-3, -2], [3, 2], [0.0898, -0.7126]),
    "Shubert": Problem(shubert, -10, 10, [-1.4251, -0.8003]),
    "egg holder": Problem(eggholder, -512, 512, [512, 404.2319]),
    "Hölder table": Problem(holder_table, -10, 10, [8.055, 9.6646]),
    "foxholes": Problem(foxholes, -65.536, 65.536, [-31.978] * 2),
    "drop wave": Problem(drop_wave, -5.12, 5.12, [0, 0]),
    "Michalewicz 2": Problem(michalewicz, 0, pi, [2.2029, 1.5708]),
    "Schwefel 2": Problem(schwefel, -500, 500, [420.9687] * 2),
    "Rastrigin 2": Problem(rastrigin, -5.12, 5.12, [0, 0]),
    "Hartmann 3": Problem(hartmann, 0, 1, [0.1146, 0.5556, 0.8525]),
    "Ackley 3": Problem(ackley, -32.768, 32.768, [0] * 3),
    "Shekel 5": Problem(shekel(5), 0, 10, [4] * 4),
    "Shekel 7": Problem(shekel(7), 0, 10, [4] * 4),
    "Shekel 10": Problem(shekel(10), 0, 10, [4] * 4),
    "Michalewicz 5": Problem(michalewicz, 0, pi, [2.2029, 1.5708, 1.285, 1.9231, 1.7205]),
    "Styblinski-Tang 5": Problem(styblinski_tang, -5, 5, [-2.9035] * 5),
    "Levy 5": Problem(levy, -10, 10, [1] * 5),
    "Hartmann 6": Problem(hartmann, 0, 1, [0.2017, 0.15, 0.4769, 0.2753, 0.3117, 0.6573]),
}


@cache
def target_of(name: str) -> float:
    function, lower, upper, minimiser = PROBLEMS[name]
    box = np.transpose(np.broadcast_arrays(lower, upper, minimiser)[:2])
    least = minimize(function, minimiser, bounds=box).fun
    return least + _TOLERANCE * max(abs(least), 1)


def seed_of(name: str, instance: int) -> int:
    return 1000 * list(PROBLEMS).index(name) + instance


def instance_of(name: str, instance: int) -> tuple[Objective, np.ndarray]:
    """Return the function, and a box that is cut at random."""
    function, *sides, minimiser = PROBLEMS[name]
    rng = np.random.default_rng([seed_of(name, instance), 1])
    cuts = rng.uniform(0, _MOST_CUT, (2, len(minimiser)))
    sides = [s + c * np.subtract(minimiser, s) for s, c in zip(sides, cuts, strict=True)]
    return function, np.transpose(sides)
