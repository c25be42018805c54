"""From the differences at a fit's result to its covariance, and the doubts about that."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sspcx._domain.space import Space
from sspcx._domain.types import Array, Flags
from sspcx._numerics.linalg import fitting
from sspcx._probes.chart import Chart
from sspcx._probes.differences import Differences, size_of
from sspcx._probes.uncertainty import unscaled_covariance
from sspcx._trust_region.linearised import first_reach, linearised_step

_NOISY = 0.1  # of the residuals' size: with more noise than this, no minimum is sharp
_ROUGH = 0.05  # a column's relative error that is worth a warning
_EXACT = (
    1e4  # times the change by a perturbation: such residuals are only the last digits of the search
)
_OFF = 0.3  # of an error bar: the same, for the way that is left to the minimum


class Assessed(NamedTuple):
    covariance: Array
    why_infinite: str | None  # if any entry is
    doubts: list[str]  # about the others: what "the error bars …" are to be warned of


def covariance_of(differences: Differences, space: Space) -> Assessed:
    """Return s²(JᵀJ)⁻¹, with s² = |r|² ÷ (m − n).

    A fixed parameter has a variance of 0, and a discrete one of NaN.
    """
    chart = Chart(space, differences.x, differences.scale)
    is_moved = differences.box[0] < differences.box[1]
    moves = space.expand(chart.moves(np.eye(space.dim)[is_moved])) - space.expand(0 * chart.box[0])
    own = np.full((len(moves), len(moves)), np.inf)  # in the chart's coordinates
    why: str | None = "there are no more residuals than parameters"
    doubts: list[str] = []
    if (freedom := len(differences.at_x) - len(moves)) > 0:
        why = None
        with fitting():
            variance = np.square(size_of(differences.at_x)) / freedom
            _, jacobian = differences.linearised(differences.at_x)
            unscaled = unscaled_covariance(jacobian[:, is_moved], differences.errors()[is_moved])
            own = np.where(np.isinf(unscaled), np.inf, variance * unscaled)
            is_unknown = is_moved.copy()
            is_unknown[is_moved] = np.isinf(own.diagonal())
            if names := _named(is_unknown, differences, space):
                why = why_unknown(names, differences.is_noisy)
            doubts += _doubts(differences, space, chart, is_unknown, variance)
    covariance = moves.T.dot(np.where(np.isinf(own), 0, own)).dot(moves)
    is_infinite = moves[np.isinf(own.diagonal())].any(axis=0)
    is_real, whole = moves.any(axis=0), space.free[space.is_discrete]
    covariance[np.outer(is_infinite, is_real) | np.outer(is_real, is_infinite)] = np.inf
    covariance[whole, :] = covariance[:, whole] = np.nan
    return Assessed(covariance, why, doubts)


def why_unknown(names: str, is_noisy: bool) -> str:
    if is_noisy:
        return f"noise hides whether the data determine {names}; make the residuals smoother"
    return f"the data do not determine {names}; fix one, or add data"


def _named(flags: Flags, differences: Differences, space: Space) -> str:
    is_real = differences.box[0] < differences.box[1]
    return ", ".join(f"x[{i}]" for i in space.free[flags & is_real])


def _doubts(
    differences: Differences, space: Space, chart: Chart, is_unknown: Flags, variance: float
) -> Iterator[str]:
    named = partial(_named, differences=differences, space=space)
    x, residuals = differences.x, differences.at_x
    is_held = np.abs(differences.box - x).min(axis=0) <= 2 * differences.finest
    is_basic = np.isin(np.arange(len(x)), chart.basic)
    if named(is_held & is_basic):
        yield "ignore an inequality that holds the result; if it is meant to, make it an equality"
    if names := named(is_held & ~is_basic):
        yield f"ignore the bound that holds {names}; widen it, or fix the parameter there"
    is_exact = not differences.is_noisy and size_of(residuals) < _EXACT * differences.noise
    reach = first_reach(differences) if is_unknown.any() else np.full(len(x), np.inf)
    _, gain = linearised_step(differences, x, residuals, reach)
    if differences.is_noisy and differences.noise > _NOISY * size_of(residuals):
        yield (
            "leave out that the residuals are noisy, which makes the result less certain; "
            "average more runs in each evaluation, or use the same random numbers in each"
        )
    elif names := named((differences.errors() > _ROUGH) & ~is_unknown):
        yield f"are rough, as the residuals are noisy or jagged in {names}"
    elif gain > max(_OFF**2 * variance, 3 * differences.noise_of_the_value) and not is_exact:
        yield (
            "are not those of a minimum: the fit has not converged and needs a larger budget, "
            "unless a constraint is in the way"
        )
