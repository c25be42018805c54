"""Condensed residuals have the sums of squares of the whole ones."""

import numpy as np
import pytest

from sspcx._numerics.condensing import condensed, sampled


def test_a_known_triangle():
    steps = np.arange(1_000_001)
    ones, odd = np.ones(len(steps)), steps % 2.0
    rows = condensed([ones, odd])
    assert rows.shape == (2, 2)
    assert rows @ rows.T == pytest.approx(np.array([[1_000_001, 500_000], [500_000, 500_000]]))


def test_small_changes_of_large_residuals_keep_their_digits():
    centre = 1e6 + np.arange(1_000_001.0)
    rows = condensed([centre + 2.0**-30, centre], as_changes=True)
    assert rows[0] @ rows[0] == pytest.approx(1_000_001 * 2.0**-60, rel=1e-12, abs=0)
    assert rows[0] @ rows[1] == pytest.approx(centre.sum() * 2.0**-30, rel=1e-12)


def test_few_residuals_stay_as_they_are():
    vectors = [np.array([1.0, 2, 3]), np.array([1.0, 1, 1])]
    assert condensed(vectors, as_changes=True).tolist() == [[0, 1, 2], [1, 1, 1]]
    assert np.array_equal(sampled(vectors), vectors)
    assert sampled([np.arange(4e6)])[0].tolist() == [*range(0, 4_000_000, 2000)]
