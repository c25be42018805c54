"""On a resume: is the objective still the one that the checkpoint's results are of?

The best point that it has given, the witness, is evaluated again. If that gives the old value, all
is well. Otherwise more looks tell noise from change: under noise they differ among themselves, as
the old results around the witness do, by about as much as they differ from the old value.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.notes import Witness
from sspcx._domain.checks import brief
from sspcx._domain.terms.fingerprint import Detail, fingerprint
from sspcx._domain.told import total_violations
from sspcx._domain.types import Array
from sspcx._running.answers import Told
from sspcx._storage.layers import values_in
from sspcx._strategies.adaptive.state import AdaptiveState

_SHARE = 1 / 20  # of a run's evaluations, beyond the first recheck
_DIGITS, _LAST_DIGITS = 1e-6, 1e-12  # of a value, and of all gains: another machine may change them
_NEIGHBOURS, _FEWEST = 20, 5  # old results that show the noise
# The old value is the luckiest of many. It may lie so many ranges of the new looks from those, or
# so many ranges of its neighbours.
_LUCK, _LUCK_BY_NEIGHBOURS = 8, 2
_MOST_LOOKS, _MOST_IF_COARSE = 6, 12  # before a refusal
_COARSE = 2000  # values that are all fractions with no larger denominator may tie by chance


class Recheck:
    """Its looks are no results of the search, and cost no budget."""

    def __init__(self, ledger: Ledger, path: Path, fun: Any) -> None:
        self._ledger, self._path, notes = ledger, path, ledger.notes
        self._code = fingerprint(fun, Detail.WORDS)
        self._looks: list[Witness] = []  # those that have not failed
        self._count = 0
        notes.witness = notes.witness or _from_the_result(ledger)
        cost = 2 if ledger.problem.noisy else 1
        is_affordable = not notes.rechecks or notes.rechecks + cost <= _SHARE * ledger.spent
        is_due = is_affordable or notes.code != self._code
        self.awaited = notes.witness if is_due else None
        notes.code = notes.code if self.awaited else self._code

    def note(self, points: Array, told: Told) -> None:
        """Keep the best of the search's results as the witness. A front goes by one objective."""
        notes = self._ledger.notes
        known = filter(None, (notes.witness, *self._usable(points, told)))
        notes.witness = min(known, key=lambda each: (each.violation, each.values[0]), default=None)

    def _usable(self, points: Array, told: Told) -> list[Witness]:
        numbers, _, objectives = told.values
        rows = np.reshape(numbers, (-1, 1)) if objectives is None else objectives
        results = map(Witness, points, rows, total_violations(*told.rows(), self._ledger.tolerance))
        return [each for each in results if np.isfinite([*each.values, each.violation]).all()]

    def take(self, told: Told) -> None:
        """Take a look at the awaited point, and raise if the objective has changed."""
        witness, notes = self.awaited, self._ledger.notes
        assert witness
        self._looks += self._usable(witness.x[None], told)
        self._count += 1
        if self._looks and self._has_its_values(witness) and self._is_as_feasible(witness):
            self.awaited, notes.code = None, self._code
            notes.rechecks += self._count
        elif self._count >= self._most_looks(witness):
            raise self._refusal(witness)

    def _has_its_values(self, witness: Witness) -> bool:
        values = np.array([each.values for each in self._looks])
        gaps, spread = np.abs(values - witness.values).min(axis=0), np.ptp(values, axis=0)
        gained = np.minimum(np.ptp([witness.values, *self._old_values], axis=0), 1)
        is_same = gaps <= _DIGITS * np.abs(witness.values) + _LAST_DIGITS * gained
        near = self._old_values[:_NEIGHBOURS]
        noise = np.ptp(near, axis=0) if len(near) >= _FEWEST else math.inf
        is_luck = gaps <= np.maximum(_LUCK * spread, _LUCK_BY_NEIGHBOURS * noise)
        return bool((is_same | (is_luck & ((spread > 0) | self._ledger.problem.noisy))).all())

    def _is_as_feasible(self, witness: Witness) -> bool:
        """A looser constraint leaves the old results true, and a noisy one was met by luck."""
        violations = {each.violation for each in self._looks}
        is_noisy = len(violations) > 1 or self._ledger.problem.noisy
        return bool(witness.violation or min(violations) <= _LAST_DIGITS or is_noisy)

    def _most_looks(self, witness: Witness) -> int:
        """Two that agree to the last digit show no noise, unless values are coarse."""
        found = [(*each.values, each.violation) for each in self._looks]
        if len(found) < 2 or len({*found}) > 1:
            return _MOST_LOOKS
        values = [*witness.values, *found[0], *self._old_values[:_NEIGHBOURS].ravel()]
        return _MOST_IF_COARSE if all(map(_is_coarse, values)) else 2

    @cached_property
    def _old_values(self) -> Array:
        """Those of the checkpoint's results, the nearest to the witness first."""
        assert self.awaited
        space, results = self._ledger.space, self._ledger.state()["results"]
        points, values = values_in(results, space.dim, len(self.awaited.values))
        offsets = (points - space.reduce(self.awaited.x)) / space.scale
        nearest: Array = values[np.abs(offsets).max(axis=1).argsort(kind="stable")]
        return nearest

    def _refusal(self, witness: Witness) -> ValueError:
        problem, now = self._ledger.problem, "fails"

        def shown(result: Witness) -> str:
            return ", ".join(f"{each:.7g}" for each in problem.values.signed(result.values))

        if self._looks:
            remark = "" if self._is_as_feasible(witness) else " and violates a constraint"
            now = f"gives {shown(self._looks[-1])}{remark}"
        return ValueError(
            f"checkpoint='{self._path}' is from another objective: at "
            f"{brief(problem.points.point(witness.x))} that gave {shown(witness)}, and fun now "
            f"{now}; pass another path, or put the function and its data back as they were"
        )


def _from_the_result(ledger: Ledger) -> Witness | None:
    """`Optimizer.save` keeps none. Its best will do, unless that may have come from elsewhere."""
    search, result = ledger.search, ledger.result()
    is_own = not (ledger.n_earlier or search.unasked)
    if isinstance(search, AdaptiveState) and search.best and not search.noisy:
        is_own = not search.best.is_unasked
    if result.x is None or not (is_own and np.isfinite(result.fun).all()):
        return None
    return Witness(result.x, np.atleast_1d(result.fun), result.violation)


def _is_coarse(value: float) -> bool:
    return math.isclose(value, Fraction(value).limit_denominator(_COARSE), rel_tol=1e-12)
