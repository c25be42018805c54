"""Spikes: rare results that lie far from the rest, as when a crash adds a penalty.

    mean(x) = bulk(x) + size · rate(x)

A fit to all values would take the spikes for huge noise, and see nothing of the bulk. So the two
are fitted apart. The rate is one number, unless a logistic regression on each coordinate and its
square is clearly more probable, by Laplace's approximation of the evidence.
"""

from __future__ import annotations

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from sspcx._domain.types import Array, Flags, Indices
from sspcx._numerics.linalg import cholesky, solve_lower
from sspcx._surrogates.sampling import changes_of_repeats, extent, grouped

_NEIGHBOURS = 9  # which show the bulk's value
_FAR = 12  # times the usual distance from that: no normal noise goes so far
_SHARE = 0.25  # of the largest jump between repeats, that a spike has at least
_LEVEL = 0.1  # of that: where the bulk varies by more, a spike may be a mere slope
_FEWEST, _MANY = 3, 400  # differences of repeats, among which a spike can stand out; and results
_ALONE = 3  # times as far from its neighbours as they from theirs: they say nothing of it
_MOST_COORDINATES = 100
_STAKE = 3  # times the bulk's scatter: spikes that add less to the mean are just its tail
_PRIOR, _PRIOR_OF_THE_MEAN = 1.5, 3.0  # deviations of the weights
_CLEARLY, _SURELY = 2.0, 4.5  # logarithms of Bayes factors


class Logistic(NamedTuple):
    """The posterior of a logistic regression's weights, as a normal distribution."""

    weights: Array
    root: Array  # of their covariance, which is rootᵀ·root
    evidence: float  # its logarithm


def fit_logistic(features: Array, flags: Array, deviations: Array) -> Logistic:
    """Find the most probable weights by Newton's method. The prior's are normal around 0."""
    weights, identity = np.zeros(len(deviations)), np.eye(len(deviations))
    for _ in range(30):
        rates = _sigmoid(features.dot(weights))
        hessian = (features.T * (rates * (1 - rates))).dot(features) + identity / deviations**2
        root = solve_lower(cholesky(hessian), identity)
        step = root.T.dot(root.dot(features.T.dot(flags - rates) - weights / deviations**2))
        weights = weights + step / max(1, np.abs(step).max() / 2)
        if np.abs(step).max() < 1e-4:
            break
    logits = features.dot(weights)
    fit = (
        flags.dot(logits)
        - np.logaddexp(0, logits).sum()
        - np.square(weights / deviations).sum() / 2
    )
    return Logistic(weights, root, float(fit + np.log(root.diagonal() / deviations).sum()))


def _sigmoid(logits: Array) -> Array:
    rates: Array = (1 + np.tanh(logits / 2)) / 2
    return rates


class Spikes:
    """Of one column of finite values. It is false if there are none."""

    size, _size_error, surely_varies = 0.0, 0.0, False
    matter, varies = False, False  # whether a lower rate is worth seeking, and one has been found

    def __init__(
        self, points: Array, values: Array, choices: Indices, jump: float, has_varied: bool = False
    ) -> None:
        """`jump` is the largest difference that repeats have shown, which no slope explains.

        A search avoids a high rate, and so loses the evidence for it. So one that `has_varied`
        beyond doubt among earlier results still does.
        """
        from scipy.spatial import KDTree

        if not (jump and len(values) > 2 * _NEIGHBOURS and points.shape[1] <= _MOST_COORDINATES):
            return
        differences = np.abs(changes_of_repeats(values, grouped(points)[1]))
        if (
            len(differences) >= _FEWEST
            and jump < _FAR * np.sort(differences)[len(differences) // 3]
        ):
            return
        if len(differences) < _FEWEST and len(values) < _MANY:  # among many, they have been let go
            return
        self._values, self._least, self._choices = values, _SHARE * jump, choices
        self._lower, self._lengths = points.min(axis=0), extent(points)
        self._levels = [np.unique(points[:, i]) for i in choices]
        self._tree = KDTree(self._embedded(points))
        distances, nearest = self._tree.query(self._tree.data, _NEIGHBOURS)
        rises, self._reaches = values - np.median(values[nearest], axis=1), distances[:, -1]
        self._sign = math.copysign(1, np.sign(rises[np.abs(rises) > self._least]).sum())
        rises, are_clear = self._rises(points, values)
        # Rounded values mostly tie, and a difference of one digit is no spike.
        steps = np.diff(np.unique(values))
        usual = max(np.median(np.abs(rises)), np.median(steps) if len(steps) > 1 else 0)
        are_spikes = are_clear & (self._sign * rises > self._least)
        # Where noise grows with the value, poor results scatter far, and the good ones do not.
        are_good = values - rises <= np.median(values - rises)
        if self._least < _FAR * usual or not (are_spikes & are_good).any():
            return
        sizes = rises[are_spikes]
        self.size, self._size_error = float(sizes.mean()), float(sizes.std() / len(sizes) ** 0.5)
        features, flags = self._features(points[are_clear]), are_spikes[are_clear].astype(float)
        constant = self._fit(features, flags, [])
        self._full = self._fit(features, flags, [*range(1, features.shape[1])])
        # Often one feature decides, and few results can show that but not all the weights.
        others = features[:, 1:] - features[:, 1:].mean(axis=0)
        scores = np.abs(flags.dot(others)) / (np.linalg.norm(others, axis=0) + 1e-9)
        single = self._fit(features, flags, [1 + int(scores.argmax())])
        single = single._replace(evidence=single.evidence - math.log(len(scores)))
        varying = max(self._full, single, key=attrgetter("evidence"))
        self.matter = abs(self.size) * flags.mean() > _STAKE * np.abs(rises[~are_spikes]).mean()
        lead = varying.evidence - constant.evidence
        self.varies = self.matter and (has_varied or lead > _CLEARLY)
        self.surely_varies = self.matter and lead > _SURELY
        varying = varying if lead > _CLEARLY else self._full
        self._rate = varying if self.varies else constant

    @staticmethod
    def _fit(features: Array, flags: Array, used: list[int]) -> Logistic:
        """Fit the weights of some features and of the constant. The others stay 0."""
        columns, prior = [0, *used], np.array([_PRIOR_OF_THE_MEAN] + [_PRIOR] * len(used))
        weights, root, evidence = fit_logistic(features[:, columns], flags, prior)
        spread = np.eye(features.shape[1])[columns]
        return Logistic(weights.dot(spread), root.dot(spread), evidence)

    def __bool__(self) -> bool:
        return self.size != 0

    def _embedded(self, points: Array) -> Array:
        """Return coordinates from −1 to 1, with one for each value of a choice."""
        ordered = np.delete(2 * (points - self._lower) / self._lengths - 1, self._choices, axis=1)
        flags = [points[:, [i]] == own for i, own in zip(self._choices, self._levels, strict=True)]
        return np.hstack([ordered, *flags])

    def _features(self, points: Array) -> Array:
        embedded, n_ordered = self._embedded(points), points.shape[1] - len(self._choices)
        squares = embedded[:, :n_ordered] ** 2 - 1 / 2
        return np.hstack([np.ones((len(points), 1)), embedded, squares])

    def _rises(self, points: Array, values: Array) -> tuple[Array, Flags]:
        """Return how far results are above their neighbours, and whether those show the bulk."""
        distances, nearest = self._tree.query(self._embedded(points), _NEIGHBOURS)
        near = self._sign * self._values[nearest]
        # Even most of them may be spikes, so the bulk is known by its lowest few.
        of_the_bulk = near < np.sort(near, axis=1)[:, [1]] + self._least
        middles = near.mean(axis=1, where=of_the_bulk)
        are_level = near.std(axis=1, where=of_the_bulk) < _LEVEL * self._least
        are_level &= of_the_bulk.sum(axis=1) >= _NEIGHBOURS // 2
        are_among = distances[:, -1] <= _ALONE * np.median(self._reaches[nearest], axis=1) + 0.1
        return values - self._sign * middles, are_level & are_among

    def bulk(self, points: Array, values: Array) -> Array:
        """Return the values, with the bulk of its neighbours in the place of each spike."""
        if not self:
            return values
        rises, _ = self._rises(points, values)
        is_spike = np.isfinite(values) & (self._sign * rises > self._least)
        return np.where(is_spike, values - rises, values)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return what they add to the mean at some points, and its standard error."""
        if not self:
            return np.zeros(len(points)), np.zeros(len(points))
        weights, root, _ = self._rate
        features = self._features(points)
        logits, errors = features.dot(weights), np.linalg.norm(features.dot(root.T), axis=1)
        rates, spreads = (
            _sigmoid(logits),
            (_sigmoid(logits + errors) - _sigmoid(logits - errors)) / 2,
        )
        return self.size * rates, np.hypot(self.size * spreads, self._size_error * rates)

    def drawn(self, points: Array, rng: np.random.Generator) -> Array:
        """Return what they would add at a rate that is drawn from the posterior of a varying one.

        A search on such draws (Thompson sampling) also looks where the rate may be lower.
        """
        if not self:
            return np.zeros(len(points))
        weights, root, _ = self._full
        weights = weights + rng.standard_normal(len(root)).dot(root)
        return self.size * _sigmoid(self._features(points).dot(weights))
