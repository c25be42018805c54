"""Three real designs that have two objectives, constraints, and 10 to 18 parameters.

The airfoil's forces come from Sharpe's NeuralFoil. The truss is Venkayya's, in inches and pounds.
The reactor is that of Logist, Van Erdeghem and Van Impe (2009).
"""

from __future__ import annotations

from collections.abc import Callable
from math import comb, exp
from typing import NamedTuple

import numpy as np

Columns = tuple[np.ndarray, np.ndarray]  # the objectives, and the inequalities


class TradeOff(NamedTuple):
    results: Callable[[np.ndarray], Columns]
    bounds: list[tuple[float, float]]
    x0: np.ndarray
    budget: int
    limits: tuple[float, ...]  # on the second objective, at which the first is compared


_STATIONS = np.array([0.1, 0.33, 0.6, 0.9])  # along the chord
_THICKNESSES = np.transpose(
    [comb(7, i) * _STATIONS ** (i + 0.5) * (1 - _STATIONS) ** (8 - i) for i in range(8)]
)
_UPPER = np.array([0.17, 0.16, 0.16, 0.14, 0.15, 0.14, 0.14, 0.14])


def airfoil(x: np.ndarray) -> Columns:
    """Drag in counts against thickness in percent, with enough lift and little pitching moment."""
    import neuralfoil

    upper, lower, nose, angle = x[:8], x[8:16], x[16], x[17]
    shape = {"upper_weights": upper, "lower_weights": lower, "leading_edge_weight": nose}
    air = neuralfoil.get_aero_from_kulfan_parameters(
        {**shape, "TE_thickness": 0.0}, alpha=angle, Re=5e5, model_size="medium"
    )
    thickness = _THICKNESSES @ (upper - lower)
    forces = np.r_[0.8 - air["CL"], -0.1 - air["CM"], 0.9 - air["analysis_confidence"]]
    spars = 10 * (np.array([0.06, 0.05, 0.014]) - thickness[[0, 2, 3]])
    return np.r_[1e4 * air["CD"], -100 * thickness[1]], np.r_[forces, spars]


_NODES = 360 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])  # the last two are held
_BARS = np.array([(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)])
_SPANS = _NODES[_BARS[:, 1]] - _NODES[_BARS[:, 0]]
_LENGTHS = np.linalg.norm(_SPANS, axis=1)
_SIGNS = np.eye(6)[_BARS[:, 1]] - np.eye(6)[_BARS[:, 0]]
_STRAINS = (_SIGNS[:, :4, None] * _SPANS[:, None]).reshape(10, 8) / _LENGTHS[:, None] ** 2
_LOADS = -1e5 * np.eye(8)[[3, 7]].sum(axis=0)


def ten_bars(areas: np.ndarray) -> Columns:
    """Weight against the largest deflection, with no stress over 25,000."""
    moves = np.linalg.solve((_STRAINS.T * (1e7 * areas * _LENGTHS)) @ _STRAINS, _LOADS)
    stresses = 1e7 * _STRAINS @ moves / 25_000
    return np.array([0.1 * areas @ _LENGTHS, np.abs(moves).max()]), np.r_[stresses, -stresses] - 1


_INLET, _HOTTEST, _STEPS = 340.0, 400.0, 20  # kelvin; and steps along one section


def reactor(jackets: np.ndarray) -> Columns:
    """Unconverted feed in percent against the heat put in, in kelvin. No section may overheat."""
    feed, temperature, heat, peaks = 1.0, _INLET, 0.0, []
    length = 1 / (len(jackets) * _STEPS)
    for jacket in jackets.tolist():
        peak = temperature
        for _ in range(_STEPS):  # the reaction is stiff, so each step solves it exactly
            rate = 1e7 * exp(-11_250 / (1.986 * temperature))
            converted = feed * (1 - exp(-rate * length))
            warming = (jacket - temperature) * (1 - exp(-2 * length))
            feed, heat = feed - converted, heat + warming
            temperature += 0.25 * _INLET * converted + warming
            peak = max(peak, temperature)
        peaks.append(peak)
    return np.array([100 * feed, heat]), np.array(peaks) - _HOTTEST


_SURFACES = [(0.05, 0.5), *[(-0.25, 0.5)] * 7, (-0.5, -0.05), *[(-0.5, 0.25)] * 7]
TRADE_OFFS = {
    "airfoil": TradeOff(
        airfoil,
        [*_SURFACES, (-1, 1), (-2, 12)],
        np.r_[_UPPER, -_UPPER, 0, 5],
        1000,
        (-12, -16, -20),
    ),
    "truss": TradeOff(ten_bars, [(0.1, 35)] * 10, np.full(10, 10.0), 500, (5, 3, 2)),
    "reactor": TradeOff(reactor, [(280, 400)] * 12, np.full(12, 340.0), 600, (-40, -60, -80)),
}
