"""Which coordinates matter, on functions whose shares are known."""

import numpy as np
import pytest

from sspcx._surrogates import importance
from sspcx._surrogates.importance import importance_of, spread_over_the_ranges

NONE = np.empty(0, int)


def test_the_shares_of_a_sum_and_of_a_product(rng, monkeypatch):
    monkeypatch.setattr(importance, "log_tailed", lambda values, share: values)
    monkeypatch.setattr(importance, "_DRAWS", 10_000)
    points = rng.random((100, 3))
    indices, explained = importance_of(points, points @ [3, 1, 0], NONE)
    assert (indices, explained > 0.99) == (pytest.approx([0.9, 0.1, 0], abs=0.05), True)
    indices, _ = importance_of(points, (points[:, 0] - 0.5) * (points[:, 2] - 0.5), NONE)
    assert indices == pytest.approx([1, 0, 1], abs=0.12)  # neither does anything alone


def test_a_choice_counts_and_noise_is_not_explained(rng):
    points = np.column_stack([rng.random(90), rng.integers(3, size=90) / 2])
    losses = (points[:, 1] == 0.5) + 0.01 * points[:, 0]
    indices, _ = importance_of(points, -losses, np.array([1]))
    assert indices.argmax() == 1
    assert importance_of(points, rng.normal(size=90), np.array([1])).explained < 0.3
    assert importance_of(points, 0 * losses, NONE) is importance_of(points[:5], losses[:5], NONE)


def test_a_crowd_counts_as_one_point(rng):
    corners = np.array([[i, j] for i in (0, 0.5, 1) for j in (0, 0.5, 1)])
    points = np.vstack([corners, 0.5 + 1e-4 * rng.normal(size=(50_000, 2))])
    assert (
        sorted(points[spread_over_the_ranges(points, NONE)].round(2).tolist()) == corners.tolist()
    )
