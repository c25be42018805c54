"""The linear algebra of the fits. SciPy is imported at first use, as that takes a while."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from sspcx._domain.types import Array
from sspcx._numerics.blas_threads import one_thread

_LOG = logging.getLogger("sspcx")


@cache
def _linalg() -> Any:
    import scipy.linalg

    return scipy.linalg


class BrokenFits:
    """Counts the fits of this process whose linear algebra has failed.

    A fit that lacks data is none of these: it returns None.
    """

    count = 0
    are_raised = False  # as they are in the tests

    def note(self, error: np.linalg.LinAlgError) -> None:
        """Log one. A broken model would else look like a slow search."""
        self.count += 1
        if self.are_raised:
            raise error
        is_a_power_of_10 = math.log10(self.count).is_integer()
        message = "sspcx: a fit has failed (%s), and the search goes on without it; %d so far"
        if is_a_power_of_10:
            _LOG.warning(message, error, self.count)
        _LOG.debug(message, error, self.count, exc_info=error)


broken_fits = BrokenFits()


@contextmanager
def fitting() -> Iterator[None]:
    """Run a fit on one thread. If its linear algebra fails, note that, and leave the block."""
    with one_thread(), np.errstate(all="ignore"):
        try:
            yield
        except np.linalg.LinAlgError as error:
            broken_fits.note(error)


def cholesky(matrix: Array) -> Array:
    """Return the lower factor of a symmetric matrix, which is overwritten."""
    if not matrix.size:
        return matrix
    factor, info = _linalg().lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if info:
        raise np.linalg.LinAlgError("the kernel is singular")
    return factor  # type: ignore[no-any-return]


def solve_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """Solve Lx = b, or Lᵀx = b, for each column b."""
    if not right.size:
        return right
    result: Array = _linalg().blas.dtrsm(1.0, factor, right, lower=True, trans_a=transposed)
    return result


def independent_rows(rows: Array, least: float) -> list[int]:
    """Return the indices of rows that each add more than `least` to the span of the others."""
    triangle, order = _linalg().qr(rows.T, mode="r", pivoting=True, check_finite=False)
    return sorted(order[: np.count_nonzero(np.abs(triangle.diagonal()) > least)].tolist())


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues of a symmetric matrix, and its eigenvectors as columns."""
    values, vectors, info = _linalg().lapack.dsyevd(matrix)
    if info:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors
