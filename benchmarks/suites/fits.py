"""Check that fits are right and their success is true, beside scipy's least_squares and DFO-LS.

FOLDER has NIST's 27 files of nonlinear regression, such as Misra1a.dat. A fit is right if its
sum of squares is within 1e-4 of the least, or under 1e-18. A success is false if scipy's
Levenberg-Marquardt, started there, gains more than 1e-4 of the sum.
"""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import arctan, cos, exp, linspace, pi, sin
from numpy.polynomial.polynomial import polyval
from scipy import optimize

from benchmarks.records import Record, complete
from benchmarks.report import print_table, where

Array = np.ndarray
Residuals = Callable[[Array], Array]
FILES = "*.dat"
SEEDS = range(20, 32)  # of the search, and of the measured fits' data


def _rational(b: Array, x: Array) -> Array:
    above = len(b) // 2 + 1
    return polyval(x, b[:above]) / polyval(x, [1, *b[above:]])


def _wave(x: Array, period: float, even: float, odd: float) -> Array:
    return even * cos(2 * pi * x / period) + odd * sin(2 * pi * x / period)


def _peak(x: Array, height: float, centre: float, width: float) -> Array:
    return height * exp(-(((x - centre) / width) ** 2))


# Those of NIST's Statistical Reference Datasets, by the start of a file's name.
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


def read_certified(path: Path) -> Certified:
    text = path.read_text()
    table = np.loadtxt(re.findall(r"^ +b\d+ += (.*)$", text, re.MULTILINE))
    y, *predictors = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:], unpack=True)
    y = np.log(y) if path.stem == "Nelson" else y
    model = next(each for name, each in MODELS.items() if path.stem.startswith(name))
    least = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
    return Certified(lambda b: model(b, *predictors) - y, table[:, :2].T, table[:, 3], least)


class Fit(NamedTuple):
    model: Callable[..., Array]
    times: Array
    truth: Sequence[float]
    guess: Sequence[float]
    noise: float  # of the data

    def residuals(self, seed: int) -> Callable[[Array], Array]:
        errors = self.noise * np.random.default_rng(seed).standard_normal(len(self.times))
        data = self.model(self.times, *self.truth) + errors
        return lambda p: self.model(self.times, *p) - data


def line(t: Array, height: float, centre: float, width: float, base: float) -> Array:
    return height * exp(-0.5 * ((t - centre) / width) ** 2) + base


def spectral(centre: float, unit: float = 1) -> Fit:
    truth, guess = [900, centre, 1.2 * unit, 50], [750, centre + 0.6 * unit, 1.56 * unit, 40]
    return Fit(line, centre + unit * linspace(-18, 18, 150), truth, guess, 10)


# In the units that people measure in, where the size of a guess says little of its scale.
FITS = {
    **{f"a line at {centre:,}": spectral(centre) for centre in (5, 500, 6563, 60_000)},
    "a line in metres": spectral(6563e-10, 1e-10),
    "a faint line on a wrong base": Fit(
        line, 6563 + linspace(-18, 18, 150), [30, 6563, 1.2, 1000], [20, 6563.6, 1.6, 900], 1
    ),
    "two lines": Fit(
        lambda t, a, m, b, n, s, c: line(t, a, m, s, 0) + line(t, b, n, s, c),
        linspace(5880, 5905, 120),
        [-0.8, 5889.95, -0.5, 5895.92, 0.4, 1],
        [-0.5, 5890.2, -0.5, 5895.7, 0.6, 1],
        0.01,
    ),
    "a dip in Julian days": Fit(
        line,
        2459000 + linspace(0, 1, 200),
        [-0.01, 2459000.52, 0.05, 1],
        [-0.02, 2459000.5, 0.07, 1],
        5e-4,
    ),
    "a logistic in Unix time": Fit(
        lambda t, a, m, s: a / (1 + exp(-(t - m) / s)),
        1.7e9 + linspace(0, 86400, 100),
        [10, 1.7e9 + 4e4, 5000],
        [8, 1.7e9 + 43000, 8000],
        0.1,
    ),
    "a resonance in hertz": Fit(
        lambda t, a, f, w, c: c - a / (1 + ((t - f) / w) ** 2),
        5e9 + linspace(-2e6, 2e6, 101),
        [0.7, 5.0001e9, 2e5, 1],
        [0.5, 5e9, 3e5, 0.9],
        0.01,
    ),
    "a cubic from zeros": Fit(
        lambda t, *p: np.polyval(p, t), linspace(0, 1000, 60), [1e-6, -2e-3, 1, 5], [0] * 4, 0.1
    ),
    "a cubic from ones": Fit(
        lambda t, *p: np.polyval(p, t), linspace(0, 1000, 60), [1e-6, -2e-3, 1, 5], [1] * 4, 0.1
    ),
    "a parabola in years": Fit(
        lambda t, *p: np.polyval(p, t), linspace(1960, 2020, 61), [0.013, -50, 48400], [0] * 3, 0.5
    ),
    "a count from ones": Fit(
        lambda t, a, k, c: a * exp(-k * t) + c, linspace(0, 5, 40), [3e9, 0.8, 2e8], [1] * 3, 1e7
    ),
    "a decay in seconds": Fit(
        lambda t, a, tau, c: a * exp(-t / tau) + c,
        linspace(0, 5e-8, 60),
        [2e-3, 1.2e-8, 1e-4],
        [1e-3, 2e-8, 0],
        2e-5,
    ),
    "Arrhenius's law": Fit(
        lambda t, a, e: a * exp(-e / (8.314 * t)),
        linspace(300, 360, 15),
        [1e13, 8e4],
        [1e12, 75e3],
        0.1,
    ),
    "a place on a map": Fit(
        lambda t, x, y: np.hypot(5e5 + 40 * np.cos(t) - x, 54e5 + 30 * np.sin(t) - y),
        linspace(0, 5, 8),
        [5e5 + 7, 54e5 - 11],
        [5e5, 54e5],
        0.1,
    ),
    "a tide by the date": Fit(
        lambda t, a, t0, period, c: a * np.sin(2 * np.pi * (t - t0) / period) + c,
        60000 + linspace(0, 2, 97),
        [1.5, 60000.1, 0.5175, 3],
        [1, 60000.13, 0.5, 2.5],
        0.05,
    ),
}


def ours(residuals: Residuals, x0: np.ndarray, seed: int) -> tuple[np.ndarray, bool]:
    import sspcx_scipy

    found = sspcx_scipy.least_squares(residuals, x0, seed=seed)
    return found.x, found.success


def ours_by_the_sum(residuals: Residuals, x0: np.ndarray, seed: int) -> tuple[np.ndarray, bool]:
    import sspcx_scipy

    options = {"method": sspcx_scipy.sspcx_method, "options": {"seed": seed, "maxfev": 5000}}
    found = optimize.minimize(lambda x: np.square(residuals(x)).sum(), x0, tol=0, **options)
    return found.x, found.success


def scipys(residuals: Residuals, x0: np.ndarray, seed: int) -> tuple[np.ndarray, bool]:
    found = optimize.least_squares(residuals, x0)
    return found.x, found.success


def dfols(residuals: Residuals, x0: np.ndarray, seed: int) -> tuple[np.ndarray, bool]:
    import dfols

    np.random.seed(seed)  # noqa: NPY002 - DFO-LS draws from the global state
    try:
        found = dfols.solve(residuals, x0, maxfun=100 * len(x0) * (len(x0) + 1), do_logging=False)
    except (ValueError, np.linalg.LinAlgError, OverflowError):
        return x0, False
    return found.x, found.flag == found.EXIT_SUCCESS


ENTRIES = {
    "sspcx's least_squares": ours,
    "sspcx_method, by the sum": ours_by_the_sum,
    "scipy's least_squares": scipys,
    "DFO-LS": dfols,
}


class Run(NamedTuple):
    optimizer: str
    problem: str
    start: int | None  # of NIST's two; None for a measured fit
    seed: int


def polished(residuals: Residuals, x: np.ndarray) -> float:
    """Return the least sum that is reached from a point, by differences that suit any origin."""
    sums = [np.square(residuals(x)).sum()]
    for step in (1e-7, 1e-11) if np.isfinite(sums[0]) else ():
        found = optimize.least_squares(residuals, x, method="lm", x_scale="jac", diff_step=step)
        sums.append(2 * found.cost)
    return float(np.nanmin(sums))


def error_of_the_bars(problem: Certified, x0: np.ndarray, seed: int) -> float:
    """Return the largest relative error of `curve_fit`'s. Swapped terms may swap them."""
    import sspcx_scipy

    _, covariance = sspcx_scipy.curve_fit(
        lambda _, *b: problem.residuals(b), None, 0, x0, seed=seed
    )
    bars = np.sort(np.sqrt(covariance.diagonal()))
    return float(np.abs(bars / np.sort(problem.deviations) - 1).max())


def execute(folder: Path, run: Run) -> Record:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if run.start is None:
            fit = FITS[run.problem]
            residuals, x0 = fit.residuals(run.seed), np.array(fit.guess, float)
            least = polished(residuals, np.array(fit.truth, float))
        else:
            problem = read_certified(folder / run.problem)
            residuals, x0, least = problem.residuals, problem.starts[run.start], problem.least
        calls = []
        fit_it = ENTRIES[run.optimizer]
        x, success = fit_it(lambda x: calls.append(0) or residuals(x), x0.copy(), run.seed)
        value = float(np.square(residuals(x)).sum())
        is_right = value <= max(least * (1 + 1e-4), 1e-18)
        is_false = success and not is_right and not polished(residuals, x) > value * (1 - 1e-4)
        facts = {"right": is_right, "success": bool(success), "false": bool(is_false)}
        if fit_it is ours and run.start is not None and success and is_right and value > 1e-18:
            facts["bars"] = error_of_the_bars(problem, x0, run.seed)
    return {**run._asdict(), **facts, "calls": len(calls)}


def row(records: list[Record]) -> list[str]:
    """Counts are means over the seeds."""
    seeds, calls = len({r["seed"] for r in records}), [r["calls"] for r in records]
    counts = [
        sum(r["right"] for r in records),
        sum(r["success"] and not r["right"] for r in records),
        sum(r["false"] for r in records),
    ]
    return [*(f"{n / seeds:.3g}" for n in counts), f"{np.median(calls):.0f}, {np.mean(calls):.0f}"]


CHOICES = ENTRIES
NEEDS_OUTSIDE_DATA = True
TINY = {"FITS": dict([*FITS.items()][:2]), "SEEDS": SEEDS[:1], "FILES": "Misra1a.dat"}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER")


def main(args: argparse.Namespace) -> None:
    files = sorted(path.name for path in args.folder.glob(FILES))
    if not files:
        sys.exit(f"{args.folder} has no .dat files; pass the folder of NIST's")
    runs = [Run(name, fit, None, seed) for name in args.only for fit in FITS for seed in SEEDS]
    for name in args.only:
        seeds = SEEDS if "sspcx" in name else SEEDS[:1]
        runs += [Run(name, file, i, seed) for file in files for i in (0, 1) for seed in seeds]
    records = complete(args, runs, partial(execute, args.folder))
    for title, starts in (("NIST's starts", (0, 1)), (f"{len(FITS)} measured fits", (None,))):
        chosen = [r for r in records if r["start"] in starts]
        print(f"\n{title}")
        rows = {name: row(where(chosen, optimizer=name)) for name in args.only}
        print_table(
            ["right", "wrong, a success", "of those, no minimum", "calls: median, mean"], rows
        )
    if errors := [r["bars"] for r in records if "bars" in r]:
        print(f"\nThe error bars are off by {max(errors):.2%} at most, in {len(errors)} fits")
