"""Constrained problems as plain functions: pymoo's, and four more engineering designs.

The spring, the speed reducer, the three-bar truss and the welded beam are the usual forms, after
Arora, Golinski, Nowacki and Coello Coello, with the least values that are reported for them.
"""

from __future__ import annotations

from collections.abc import Callable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from pymoo.problems import get_problem


class Design(NamedTuple):
    bounds: np.ndarray
    least: float
    columns: Callable[[np.ndarray], Any]  # the value, the inequalities, then the equalities
    n_equalities: int = 0


def spring(x: np.ndarray) -> list[float]:
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def speed_reducer(x: np.ndarray) -> list[float]:
    face, module, teeth, lengths, shafts = *x[:3], x[3:5], x[5:]
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    squares, pitch = shafts**2, module * teeth
    stresses = np.sqrt((745 * lengths / pitch) ** 2 + [16.9e6, 157.5e6]) / shafts**3
    return [
        gears + squares @ (7.4777 * shafts + 0.7854 * lengths - 1.508 * face),
        27 / (face * module * pitch) - 1,
        397.5 / (face * pitch**2) - 1,
        *(1.93 * lengths**3 / (pitch * squares**2) - 1),
        *(stresses / [110, 85] - 1),
        pitch / 40 - 1,
        5 * module / face - 1,
        face / (12 * module) - 1,
        *((shafts * [1.5, 1.1] + 1.9) / lengths - 1),
    ]


def truss(x: np.ndarray) -> list[float]:
    outer, middle = x
    shared, slanted = sqrt(2) * outer**2 + 2 * outer * middle, sqrt(2) * outer + middle
    stresses = 2 * np.array([slanted / shared, middle / shared, 1 / (outer + sqrt(2) * middle)])
    return [100 * (2 * sqrt(2) * outer + middle), *(stresses - 2)]


def welded_beam(x: np.ndarray) -> list[float]:
    weld, length, height, width = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    radius, direct = np.hypot(length, weld + height) / 2, load / (sqrt(2) * weld * length)
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    twist = load * (span + length / 2) * radius / inertia
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    bar = 0.04811 * height * width * (span + length)
    return [
        1.10471 * weld**2 * length + bar,
        np.sqrt(direct**2 + direct * twist * length / radius + twist**2) - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling * (1 - height / (2 * span) * sqrt(young / (4 * rigidity))),
    ]


def from_pymoo(name: str) -> Design:
    problem = get_problem(name)

    def columns(x: np.ndarray) -> np.ndarray:
        out: dict[str, Any] = {}
        problem._evaluate(x[None], out)  # `evaluate` takes several times as long
        return np.concatenate([np.ravel(out[key]) for key in "FGH" if key in out])

    bounds = np.column_stack([problem.xl, problem.xu]).astype(float)
    return Design(bounds, float(np.min(problem.pareto_front())), columns, problem.n_eq_constr)


GEARBOX = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
OWN = {
    "spring": Design(np.array([(0.05, 2), (0.25, 1.3), (2, 15)]), 0.012665, spring),
    "speed_reducer": Design(np.array(GEARBOX), 2994.47, speed_reducer),
    "truss": Design(np.array([(0.0, 1), (0, 1)]), 263.896, truss),
    "welded_beam": Design(
        np.array([(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)]), 1.7249, welded_beam
    ),
}
# No feasible point of g20 is known, and hardly any of g22.
NAMES = [f"g{number}" for number in range(1, 25) if number not in (20, 22)]
NAMES += ["cantilevered_beam", "pressure_vessel", *OWN]


def design(name: str) -> Design:
    return OWN.get(name) or from_pymoo(name)
