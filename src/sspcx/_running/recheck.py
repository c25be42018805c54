"""On a resume: is the objective still the one that the checkpoint's results are of?

The best point that it has given, the witness, is evaluated again. If that gives the old value, all
is well. Otherwise the old value may have been luck, and more looks tell that from a change:

- If they differ, there is noise. Then one must be like the old results around the witness, or near
  enough to the old value by their own deviation.
- If they agree, but are like those old results, the witness may have been a rare fluke. Then one of
  those results is evaluated again, and must give its old value.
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
from sspcx._domain.types import Array, Flags
from sspcx._running.answers import Told
from sspcx._storage.held import values_in
from sspcx._strategies.adaptive.search import AdaptiveSearch

_SHARE = 1 / 20  # of a run's evaluations, beyond the first recheck
_AHEAD = 100  # evaluations that are yet to be made, and already count for that
# Another machine may change a value by a share of itself and of its range, or by its last digits.
_DIGITS, _LAST_DIGITS = 1e-6, 1e-12
_NEIGHBOURS, _MARGIN = 10, 0.1  # old results that show the noise; and a share of their range
_MOST_LOOKS, _MOST_FAILURES = 12, 6  # before a refusal
_LAST_CHANCE = 1.5  # times the deviation of those looks, as that is only an estimate
_COARSE = 2000  # values that are all fractions with no larger denominator may tie by chance


class Recheck:
    """Its looks are no results of the search, and cost no budget."""

    def __init__(self, ledger: Ledger, path: Path, fun: Any, may_stop_early: bool) -> None:
        self._ledger, self._path, notes = ledger, path, ledger.notes
        self._code = fingerprint(fun, Detail.WORDS)
        self._looks: list[Witness] = []  # at the witness, less those that have failed
        self._count, self._has_tried_a_neighbour = 0, False
        self._witness = notes.witness = notes.witness or _from_the_result(ledger)
        ahead = 0 if may_stop_early or not ledger.budget else min(ledger.wanted(), _AHEAD)
        cost = 2 if ledger.measurements.is_noisy else 1
        is_affordable = notes.rechecks + cost <= _SHARE * (ledger.spent + ahead)
        is_due = is_affordable or not notes.rechecks or notes.code != self._code
        self.awaited = self._witness if is_due else None
        notes.code = notes.code if self.awaited else self._code

    @property
    def needs_a_used_worker(self) -> bool:
        """New workers may all have copies of one generator, so their first draws show no noise."""
        return self.awaited is self._witness and self._count == len(self._looks) == 1

    def note(self, points: Array, told: Told) -> None:
        """Keep the best of the search's results as the witness. A front goes by one objective."""
        notes = self._ledger.notes
        known = filter(None, (notes.witness, *self._usable(points, told)))
        notes.witness = min(known, key=lambda each: (each.violation, each.values[0]), default=None)

    def _usable(self, points: Array, told: Told) -> list[Witness]:
        violations = total_violations(*told.rows(), self._ledger.tolerance)
        results = map(Witness, points, told.values.as_rows(), violations)
        return [each for each in results if np.isfinite([*each.values, each.violation]).all()]

    def take(self, told: Told) -> None:
        """Take a look at the awaited point, and raise if the objective has changed."""
        witness, awaited, notes = self._witness, self.awaited, self._ledger.notes
        assert witness and awaited
        found, self.awaited = self._usable(awaited.x[None], told), witness
        self._count += 1
        if awaited is witness:
            self._looks += found
            has_its_values = bool(self._looks) and self._has_its_values(witness)
        else:
            are_same = (self._are_same(each.values, awaited.values) for each in found)
            has_its_values = any(each.all() for each in are_same)
        if has_its_values and self._is_as_feasible(witness):
            self.awaited, notes.code = None, self._code
            notes.rechecks += self._count
        elif neighbour := self._neighbour_to_try(witness):
            self.awaited, self._has_tried_a_neighbour = neighbour, True
        elif self._count >= self._most_looks(witness):
            raise self._refusal(witness)

    def _are_same(self, new: Array, old: Array) -> Flags:
        history = [np.atleast_1d(value) for _, value in self._ledger.result().history[:1]]
        extent = np.ptp([old, *self._old[1], *history], axis=0)
        room = _DIGITS * np.minimum(np.abs(old), extent)
        room += _LAST_DIGITS * (np.abs(old) + np.minimum(extent, 1))
        is_same: Flags = np.abs(new - old) <= room
        return is_same

    def _are_like_the_neighbours(self, values: Array) -> Flags:
        assert self._witness
        near = np.vstack([self._witness.values, self._old[1][:_NEIGHBOURS]])
        low, high, margin = near.min(axis=0), near.max(axis=0), _MARGIN * np.ptp(near, axis=0)
        is_within: Flags = (low - margin <= values) & (values <= high + margin)
        return is_within

    def _has_its_values(self, witness: Witness) -> bool:
        values, ledger = np.array([each.values for each in self._looks]), self._ledger
        # The least of n normal draws lies about √(2 ln n) deviations below their mean.
        luck = 1 + math.sqrt(2 * math.log(1 + ledger.spent))
        luck *= _LAST_CHANCE if self._count == _MOST_LOOKS else 1
        deviation = values.std(axis=0, ddof=min(len(values) - 1, 1))
        is_luck = np.abs(values - witness.values) <= luck * deviation
        is_luck |= self._are_like_the_neighbours(values)
        is_noisy = (np.ptp(values, axis=0) > 0) | ledger.measurements.is_noisy
        is_borne_out = self._are_same(values, witness.values) | (is_luck & is_noisy)
        return bool(is_borne_out.any(axis=0).all())

    def _is_as_feasible(self, witness: Witness) -> bool:
        """Say whether the witness's violation still fits.

        A looser constraint leaves the old results true, and a noisy one was met by luck.
        """
        violations = {each.violation for each in self._looks}
        is_noisy = len(violations) > 1 or self._ledger.measurements.is_noisy
        return bool(witness.violation or min(violations) <= _LAST_DIGITS or is_noisy)

    @property
    def _looks_agree(self) -> bool:
        found = [(*each.values, each.violation) for each in self._looks]
        return len(found) > 1 and len({*found}) == 1

    def _neighbour_to_try(self, witness: Witness) -> Witness | None:
        """Return the old result that is most like the looks, if the witness may be a fluke."""
        if self._has_tried_a_neighbour or not (self._looks_agree and self._is_as_feasible(witness)):
            return None
        (points, values), look = (each[:_NEIGHBOURS] for each in self._old), self._looks[0].values
        others = np.flatnonzero((values != witness.values).any(axis=1))
        if not (len(others) and self._are_like_the_neighbours(look).all()):
            return None
        i = others[np.abs(values[others] - look).sum(axis=1).argmin()]
        return Witness(points[i], values[i], 0.0)

    def _most_looks(self, witness: Witness) -> int:
        """Two that agree to the last digit show no noise, unless values are coarse."""
        if not self._looks_agree:
            return _MOST_LOOKS if self._looks else _MOST_FAILURES
        values = [*witness.values, *self._looks[0].values, *self._old[1][:_NEIGHBOURS].ravel()]
        return _MOST_LOOKS if all(map(_is_coarse, values)) else 2

    @cached_property
    def _old(self) -> tuple[Array, Array]:
        """The points and values of the checkpoint's results, the nearest to the witness first."""
        assert self._witness
        space, results = self._ledger.search.space, self._ledger.state()["results"]
        points, values = values_in(results, space.dim, len(self._witness.values))
        is_on_steps = (space.snap(points) == points).all(axis=1)  # no other may be evaluated
        points, values = points[is_on_steps], values[is_on_steps]
        offsets = (points - space.reduce(self._witness.x)) / space.scale
        order = np.abs(offsets).max(axis=1).argsort(kind="stable")
        return space.expand(points[order]), values[order]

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
            f"{now}; put the function and its data back as they were, or pass another path, with "
            "noisy=True if one point may give several values"
        )


def _from_the_result(ledger: Ledger) -> Witness | None:
    """Return a witness from the search's result, if that can be one.

    `Optimizer.save` keeps none. Its best will do, unless that may have come from elsewhere.
    """
    search, result = ledger.search, ledger.result()
    is_own = not (ledger.n_earlier or search.tally.unasked)
    if (
        isinstance(search, AdaptiveSearch)
        and search.tally.best
        and not ledger.measurements.is_noisy
    ):
        is_own = not search.tally.best.is_unasked
    if result.x is None or not (is_own and np.isfinite(result.fun).all()):
        return None
    return Witness(result.x, np.atleast_1d(result.fun), result.violation)


def _is_coarse(value: float) -> bool:
    return math.isclose(value, Fraction(value).limit_denominator(_COARSE), rel_tol=1e-12)
