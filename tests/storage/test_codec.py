"""A field that is declared once is written, read and checked."""

import json
from typing import NamedTuple

import numpy as np
import pytest

from sspcx._domain.types import Array, Stored
from sspcx._engine.proposals import Kind
from sspcx._storage.codec import FRESH, restore, save


class Mark(NamedTuple):
    kind: Kind
    x: Array | None


class Counter:
    count: Stored[int] = 0

    def __init__(self, owner=None):
        self.owner = owner


class Timer(Counter):
    seconds: Stored[float] = 0.0


class Owner:
    _marks: Stored[dict[tuple[int, int], list[Mark]]]
    part: Stored[Counter | Timer]
    spare: Stored[Counter | None]
    note: str = "not stored"

    def __init__(self):
        self._marks, self.part, self.spare = {}, Counter(self), Counter()

    def restored(self):
        self.note = f"{self.part.count} so far"


def test_fields_of_every_kind_come_back():
    owner, twin = Owner(), Owner()
    owner._marks[1, 2] = [Mark(Kind.STEP, np.array([[-0.0, np.nan]])), Mark(Kind.LEAP, None)]
    owner.part, owner.spare = Timer(owner), None
    owner.part.count, owner.part.seconds = 2**70 + 1, -np.inf
    restore(twin, json.loads(json.dumps(save(owner), allow_nan=False)))
    assert repr(twin._marks) == repr(owner._marks)
    assert vars(twin.part) == {"owner": twin, "count": 2**70 + 1, "seconds": -np.inf}
    assert (twin.spare, twin.note) == (None, f"{2**70 + 1} so far")
    assert list(save(owner)) == ["marks", "part", "spare"]


def test_a_field_needs_a_migration():
    timer = Timer()
    for data in ({"count": 3}, {"count": 3, "seconds": 1, "minutes": 1}):
        with pytest.raises(ValueError, match="stored Timer .*(seconds|minutes)"):
            restore(timer, data)
    restore(timer, {"count": 3, "seconds": FRESH})
    assert (timer.count, timer.seconds) == (3, 0)


def test_data_cannot_name_a_class_that_is_not_declared():
    with pytest.raises(ValueError, match="Popen"):
        restore(Owner(), save(Owner()) | {"part": {"class": "Popen"}})
