"""Monotone transforms of values, so that a few huge ones do not hide the rest from a fit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sspcx._domain.types import Array

_BEYOND = 0.1  # the slope of `from_scores` below the best score, so that hopes there still rank


def normal_scores(keys: Any) -> Array:
    """Return Φ⁻¹((rank − ½) / n) for each key. Equal keys share their mean rank."""
    from scipy.special import ndtri

    ordered = np.sort(keys)
    ranks = (ordered.searchsorted(keys) + ordered.searchsorted(keys, "right")) / 2
    scores: Array = ndtri(ranks / len(ranks))
    return scores


def from_scores(wanted: Array, scores: Array, values: Array) -> Array:
    """Undo `normal_scores` by linear interpolation between the finite values."""
    order = np.flatnonzero(np.isfinite(values))
    order = order[scores[order].argsort(kind="stable")]
    beyond = np.minimum(wanted - scores[order[0]], 0)
    unscored: Array = np.interp(wanted, scores[order], values[order]) + _BEYOND * beyond
    return unscored


def log_tailed(values: Array, share: float = 0.5) -> Array | None:
    """Return h = (f − least) / (median − least), or 1 + log h where h > 1, standardised.

    An infinite value counts as the largest finite one. If most are equal or infinite, return None.
    Another `share` takes that quantile for the median.
    """
    least, middle = np.sort(values)[[0, int(share * len(values))]]
    if not 0 < middle - least < math.inf:
        return None
    heights = (values - least) / (middle - least)
    heights = np.minimum(heights, heights[np.isfinite(heights)].max())
    heights = np.minimum(heights, 1) + np.log(np.maximum(heights, 1))
    standardised: Array = (heights - heights.mean()) / heights.std()
    return standardised
