"""Are fits right, and is their success true? Beside scipy's least_squares and DFO-LS.

    python benchmarks/fits.py path/to/nist    # runs what is missing, then prints the tables

The folder has NIST's 27 files of nonlinear regression, such as Misra1a.dat. A fit is right if its
sum of squares is within 1e-4 of the least, or under 1e-18. A success is false if scipy's
Levenberg-Marquardt, started there, gains more than 1e-4 of the sum.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # set before NumPy loads

import nist
import numpy as np
from measured_fits import FITS
from records import Record, complete, parser_for, print_table, where
from scipy import optimize

Residuals = Callable[[np.ndarray], np.ndarray]
SEEDS = range(20, 32)  # of the search, and of the measured fits' data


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


def error_of_the_bars(problem: nist.Certified, x0: np.ndarray, seed: int) -> float:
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
            problem = nist.read(folder / run.problem)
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


def main() -> None:
    parser = parser_for(__file__, __doc__, ENTRIES)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    files = sorted(path.name for path in args.folder.glob("*.dat"))
    if not files:
        parser.error(f"{args.folder} has no .dat files; pass the folder of NIST's")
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


if __name__ == "__main__":
    main()
