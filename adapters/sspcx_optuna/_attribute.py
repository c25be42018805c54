"""The system attribute that says how a trial was proposed, in format version 4.

| key | meaning |
| layout | the fingerprint of the search's coordinates |
| ticket | the core's record of how the point was made, or {branch: its key, of_it: that record} |
| values | the setting, so that other workers can avoid it while it runs |
| number, after | the trial's own number, and the number and digest of a trial finished before it |

The last two tie a ticket to its study: they hold in a copy of the study, and not in another that
the trial was added to. Version 1 lacks them. Versions 2 and 3 have tickets of older forms.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial

from sspcx_optuna._outcomes import internal_values

_NAME, _VERSION = "sspcx", 4
_KNOWN = (1, 2, 3, 4)


def _digest(trial: FrozenTrial) -> int:
    """Numbers are cut short, as a storage may round them."""
    numbers = [
        *(value for _, value in sorted(internal_values(trial).items())),
        *(trial.values or ()),
    ]
    return zlib.crc32(" ".join(f"{number + 0.0:.5g}" for number in numbers).encode())


def read(trial: FrozenTrial, layout: int) -> dict[str, Any]:
    """Return what was stored with a trial, if it was proposed under this layout."""
    record: dict[str, Any] = trial.system_attrs.get(_NAME, {})
    return record if record.get("version") in _KNOWN and record["layout"] == layout else {}


class Tickets:
    """Writes a study's tickets, and tells them from those that added trials have brought along."""

    def __init__(self) -> None:
        self._first_new: int | None = None  # the number of the first trial after version 1
        self._latest: tuple[FrozenTrial, int] | None = None

    def _digest_of(self, trial: FrozenTrial) -> int:
        """Return the digest of a trial.

        A trial's digest is mostly needed twice in a row: to write a ticket, and to check it.
        """
        if self._latest is None or self._latest[0] is not trial:
            self._latest = trial, _digest(trial)
        return self._latest[1]

    def write(self, study: Study, trial: FrozenTrial, after: FrozenTrial, **facts: Any) -> None:
        facts |= {"version": _VERSION, "number": trial.number}
        facts["after"] = [after.number, self._digest_of(after)]
        study._storage.set_trial_system_attr(trial._trial_id, _NAME, facts)

    def own(self, trial: FrozenTrial, layout: int, trials: Sequence[FrozenTrial]) -> Any:
        record = read(trial, layout)
        if not record:
            return None
        if record["version"] == 1:  # a study does not go back to an older release
            is_own = self._first_new is None or trial.number < self._first_new
            return record["ticket"] if is_own else None
        before, digest = record["after"]
        if record["number"] != trial.number or before >= len(trials):
            return None
        if self._digest_of(trials[before]) != digest:
            return None
        self._first_new = min(trial.number, self._first_new or trial.number)
        return record["ticket"]
