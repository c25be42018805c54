"""The organisers' shifts and matrices, read from Simon Wessing's `optproblems` (BSD licence)."""

from __future__ import annotations

import numpy as np

from sspcx._domain.checks import require_extra
from sspcx._domain.types import Array


def constant(number: int, name: str, dim: int) -> Array:
    """Return a copy of a problem's constant, its last axis cut to `dim`."""
    require_extra("optproblems", "cec2005")
    from optproblems import cec2005

    return np.array(getattr(getattr(cec2005, f"F{number}"), name), dtype=float)[..., :dim].copy()
