"""NIST's Statistical Reference Datasets for nonlinear regression: 27 certified fits."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.polynomial import polyval

Array = np.ndarray


def _rational(b: Array, x: Array) -> Array:
    above = len(b) // 2 + 1
    return polyval(x, b[:above]) / polyval(x, [1, *b[above:]])


def _wave(x: Array, period: float, even: float, odd: float) -> Array:
    return even * cos(2 * pi * x / period) + odd * sin(2 * pi * x / period)


def _peak(x: Array, height: float, centre: float, width: float) -> Array:
    return height * exp(-(((x - centre) / width) ** 2))


# By the start of a file's name.
MODELS: dict[str, Callable[..., Array]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": lambda b, x: b[0] + _wave(x, 12, *b[1:3]) + _wave(x, *b[3:6]) + _wave(x, *b[6:]),
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss": lambda b, x: b[0] * exp(-b[1] * x) + _peak(x, *b[2:5]) + _peak(x, *b[5:]),
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos": lambda b, x: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, z: b[0] - b[1] * x * exp(-b[2] * z),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}


class Certified(NamedTuple):
    residuals: Callable[[Array], Array]
    starts: Array  # two rows
    deviations: Array
    least: float  # the sum of squares


def read(path: Path) -> Certified:
    text = path.read_text()
    table = np.loadtxt(re.findall(r"^ +b\d+ += (.*)$", text, re.MULTILINE))
    y, *predictors = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:], unpack=True)
    y = np.log(y) if path.stem == "Nelson" else y
    model = next(each for name, each in MODELS.items() if path.stem.startswith(name))
    least = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
    return Certified(lambda b: model(b, *predictors) - y, table[:, :2].T, table[:, 3], least)
