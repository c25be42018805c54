"""Results are read by any code, and working state only by the code that wrote it."""

import json
import os
import re
import shutil
import subprocess
import sys
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from helpers import (
    BOX,
    ROOT,
    drive,
    future_of,
    kind_of_run,
    rastrigin,
    run_of,
    search_of,
    sphere,
    upgraded,
)
from stages import STAGES, facts_of, go_on, stopped_at

from sspcx import Adaptive, Classic, Optimizer
from sspcx._domain.types import Apart, Array, Lasting, Stored
from sspcx._engine.population import Member
from sspcx._engine.proposals import Kind
from sspcx._storage.held import held_in
from sspcx._storage.layers import restore, save
from sspcx.hosting import Replica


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
    total: Annotated[int, Lasting("sum")] = 0
    _marks: Stored[dict[tuple[int, int], list[Mark]]]
    _record: Stored[Member | None] = None
    part: Stored[Counter]
    spare: Stored[Counter | None]
    note: str = "not stored"

    def __init__(self):
        self._marks, self.part, self.spare = {}, Counter(self), Counter()

    def new_part(self, kind):
        return kind(self)

    def restored(self):
        self.note = f"{self.part.count} so far"


@pytest.fixture
def owner():
    owner = Owner()
    owner._marks[1, 2] = [Mark(Kind.STEP, np.array([[-0.0, np.nan]])), Mark(Kind.LEAP, None)]
    owner.part, owner.spare, owner.total = Timer(owner), None, 7
    owner.part.count, owner.part.seconds = 2**70 + 1, -np.inf
    owner._record = Member(0, 2.5, -3, np.ones(2))
    return owner


def test_fields_of_every_kind_come_back(owner):
    twin = Owner()
    assert restore(twin, json.loads(json.dumps(save(owner, {}), allow_nan=False)))
    assert (repr(twin._marks), twin._record, twin.total) == (repr(owner._marks), owner._record, 7)
    assert vars(twin.part) == {"owner": twin, "count": 2**70 + 1, "seconds": -np.inf}
    assert (twin.spare, twin.note) == (None, f"{2**70 + 1} so far")


class Nesting:
    total: Annotated[int, Lasting("sum")] = 0
    inner: Apart[Owner]

    def __init__(self):
        self.inner = Owner()


def test_a_part_that_is_apart_has_no_results_of_its_own(owner):
    nesting, twin = Nesting(), Nesting()
    nesting.total, nesting.inner = 3, owner
    state = json.loads(json.dumps(save(nesting, {})))
    assert restore(twin, state)
    assert (twin.total, twin.inner.total, twin.inner._record) == (3, 7, owner._record)
    assert (state["results"]["sum"], held_in(state["results"], 0).results) == (3, [])


DAMAGES = {
    "other code": lambda working: working.update(code="0"),
    "a field less": lambda working: working["fields"]["part"].pop("seconds"),
    "a field more": lambda working: working["fields"]["part"].update(minutes=1),
    "another type": lambda working: working["fields"]["part"].update(seconds=[1]),
    "another class": lambda working: working["fields"].update(spare={"class": "Popen"}),
    "no fields": lambda working: working.update(fields=None),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_working_state_that_does_not_fit_is_not_read_at_all(owner, damage):
    twin, state = Owner(), save(owner, {})
    DAMAGES[damage](state["working"])
    assert not restore(twin, state)
    assert (twin.total, twin._marks, twin._record, type(twin.part)) == (7, {}, None, Counter)
    assert [member for member, _ in held_in(state["results"], 0).results] == [owner._record]


def test_the_manual_has_each_key_of_the_results():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "src").rglob("*.py"))
    page = (ROOT / "docs/checkpoint-format.md").read_text("utf-8").split("## The results")[1]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|.*?\|", page, re.MULTILINE)))
    others = {"problem", "strategy", "held_results", "held_tables"}
    assert {*listed} == {*re.findall(r'Lasting\("(\w+)"\)', sources)} | others


EDITS = {
    "renamed": [("runs/local.py", "_bad_looks", "_poor_repeats")],
    "added": [("runs/wide.py", "    _start: S", "    _new: Stored[int] = 0\n    _start: S")],
    "retyped": [("stopping.py", "    at: int\n", "    at: float\n")],
    "results renamed": [
        ("../classic.py", "self._steps", "self._n"),
        ("../classic.py", "_steps:", "_n:"),
    ],
}
GO_ON = """
import json, sys, sspcx, stages
optimizers = {stage: sspcx.Optimizer.load(f"{stage}.json") for stage in ("wide", "paper")}
found = {k: [stages.facts_of(each), stages.go_on(each, k, 20)] for k, each in optimizers.items()}
print(json.dumps([sspcx.__file__, found]))
"""


@pytest.mark.parametrize("change", EDITS)
def test_a_private_field_may_change_with_no_edit_elsewhere(change, tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src")
    for name, old, new in EDITS[change]:
        path = tmp_path / "src/sspcx/_strategies/adaptive" / name
        source = path.read_text("utf-8")
        assert old in source
        path.write_text(source.replace(old, new), "utf-8")
    wide, paper = stopped_at("wide"), stopped_at("paper")
    wide.save(tmp_path / "wide.json")
    paper.save(tmp_path / "paper.json")
    env = os.environ | {"PYTHONPATH": os.pathsep.join(["src", str(ROOT / "tests/storage")])}
    output = subprocess.check_output([sys.executable, "-c", GO_ON], cwd=tmp_path, env=env)
    package, found = json.loads(output)
    assert package.startswith(str(tmp_path))
    assert found["paper"] == [facts_of(paper), go_on(paper, "paper", 20)]
    assert found["wide"] == [facts_of(wide), go_on(upgraded(wide), "wide", 20)]
    assert found["wide"][1] != go_on(wide, "wide", 20)


@pytest.mark.parametrize("stage", STAGES)
def test_an_upgrade_changes_nothing_that_a_user_sees_and_can_be_saved(stage, tmp_path):
    optimizer = stopped_at(stage)
    twin = upgraded(upgraded(optimizer))
    assert facts_of(twin) == facts_of(optimizer)
    twin.save(tmp_path / "run.json")
    assert go_on(Optimizer.load(tmp_path / "run.json"), stage, 15) == go_on(twin, stage, 15)


@pytest.mark.parametrize(
    "arguments",
    [
        {"strategy": Classic(6)},
        {"strategy": Classic(9, 3, n_offspring=3), "integrality": [1, 0, 1, 0]},
    ],
)
def test_the_papers_procedure_goes_on_exactly_through_any_upgrade(arguments):
    unbroken, twin = (Optimizer(BOX, x0=[1, 2, 3, 4], seed=0, **arguments) for _ in range(2))
    for step in range(250):
        twin = upgraded(twin)
        points = unbroken.ask(2)
        assert twin.ask(2).tolist() == points.tolist()
        twin = upgraded(twin)
        points = points if step % 50 else np.vstack([points, np.full(4, step // 100)])
        for optimizer in (unbroken, twin):
            optimizer.tell(points[::-1], rastrigin(points[::-1]))
    assert (future_of(twin), twin.result.is_examined) == (
        future_of(unbroken),
        unbroken.result.is_examined,
    )


def test_a_long_run_does_not_start_its_schedule_from_nothing():
    optimizer = Optimizer(BOX[:2], strategy=Adaptive(model=False), seed=0)
    drive(optimizer, rastrigin, steps=4000)
    optimizer = upgraded(optimizer)
    schedule, start = search_of(optimizer).schedule, optimizer.result.nfev
    while kind_of_run(optimizer) != "wide" or schedule.start < start:
        drive(optimizer, rastrigin, steps=10)
    assert run_of(optimizer).length > start / 2  # where the first is 600 long


def test_results_that_no_run_has_seen_keep_their_constraints():
    optimizer, points = Optimizer(BOX, seed=0), np.random.default_rng(0).uniform(-5, 5, (30, 4))
    optimizer.tell(points, sphere(points), inequalities=points[:, :1])
    twin = upgraded(optimizer)
    assert twin.ask(4) == pytest.approx(optimizer.ask(4))


def test_a_front_keeps_its_former_members():
    optimizer = Optimizer(BOX[:2], objectives=2, strategy=Adaptive(5), seed=0, noisy=False)
    go_on(optimizer, "front", 40)
    old, new = (run_of(each).pool.results() for each in (optimizer, upgraded(optimizer)))
    assert new.constraints.tolist() == old.constraints.tolist()
    assert len(new.points) == 40


@pytest.mark.parametrize("strategy", [Adaptive(), Classic(6)], ids=["Adaptive", "Classic"])
def test_the_tickets_of_other_code_give_a_warm_start_or_the_papers_own_run(strategy):
    own, other = (Replica([None] * 2, strategy=strategy) for _ in range(2))
    for number in range(40):
        x, ticket = own.propose(number, lambda x: True)
        own.learn(x, sphere(4 * x), ticket=ticket)
        other.learn(x, sphere(4 * x), ticket={"plain": ticket["plain"], "code": "0", "new": 1})
    assert upgraded(other).best().tolist() == own.best().tolist()
    (x, _), (y, _) = (each.propose(40, lambda x: True) for each in (own, other))
    if isinstance(strategy, Classic):
        assert x.tolist() == y.tolist()
    else:
        assert (other._search.tally.unasked, other._search.tally.evaluations) == (40, 0)
