"""Results whose values cannot be compared with the others, as a host tells them."""

import pickle

import numpy as np
import pytest
from helpers import both_strategies, sphere, two_bowls

from sspcx.hosting import Replica

TIERS = [
    {},
    {"outdated": True},
    {"pruned_at": 7},
    {"pruned_at": 1},
    {"violation": 1e-9},
]  # best first


@both_strategies
def test_they_rank_between_feasible_and_infeasible_results_whatever_their_values(strategy):
    replica = Replica([None], strategy=strategy, noisy=False)
    for i, facts in reversed(list(enumerate(TIERS))):
        replica.learn([i / 10], -10 * i, **facts)
        assert replica.best() == [i / 10]
        replica.learn([0.9], 1 - 10 * i, **facts)
        assert replica.best() == [i / 10]
        replica.learn([0.8], -1 - 10 * i, **facts)
        assert replica.best() == [0.8]


@pytest.mark.parametrize(("fun", "objectives"), [(sphere, 1), (two_bowls, 2)])
def test_a_pickle_keeps_the_tiers(fun, objectives):
    unbroken, twin = (Replica([None] * 3, objectives=objectives) for _ in range(2))
    for number in range(60):
        (x, ticket), (same, _) = (each.propose(number, lambda x: True) for each in (unbroken, twin))
        assert x.tolist() == same.tolist()
        facts = TIERS[1 if number < 8 else number % 4 * (number < 40)]
        for replica in (unbroken, twin):
            replica.learn(x, fun(x), ticket=ticket, **facts)
        twin = pickle.loads(pickle.dumps(twin))


@pytest.mark.parametrize("violation", [1e-101, 1e-200, 1e-250])
def test_a_tiny_violation_is_a_violation(violation):
    replica = Replica([None], [([0.1], -9, violation)])
    replica.learn([0.2], -9, violation)
    replica.learn([0.9], 5, pruned_at=0)
    assert pickle.loads(pickle.dumps(replica)).best() == [0.9]


def test_an_outdated_failure_is_a_failure():
    replica = Replica([None])
    for x, value, facts in [(0.1, 1, {"violation": 9}), (0.2, np.nan, {"outdated": True})]:
        replica.learn([x], value, ticket=replica.propose(0, lambda x: True)[1], **facts)
    assert [member.x[0] for member in replica._search.run.members] == [0.1, 0.2]


def test_a_pruned_result_is_no_constraint():
    replica = Replica([None] * 3)
    for number in range(12):
        x, ticket = replica.propose(number, lambda x: True)
        replica.learn(x, sphere(x), ticket=ticket, pruned_at=3 if number % 3 == 1 else None)
    search = replica._search
    assert (bool(search.global_surrogate), search.run.trust_region.merit.is_active) == (True, False)


def test_one_fresh_result_takes_an_outdated_front_off():
    line = np.linspace(0, 1, 5)
    replica = Replica([None], [([x], two_bowls([x]), 0, None, True) for x in line], objectives=2)
    pool = replica._search.run.pool
    assert (len(pool.front), pool.front_violation) == (5, 0)
    replica.learn([0.4], [9, 9])
    assert pool.points[pool.front].tolist() == [[0.4]]


def test_replicas_that_ask_at_once_make_different_probes():
    replica, kinds = Replica([None] * 2), set()
    for number in range(0, 300, 3):
        asked = [replica.propose(number + i, lambda x: True) for i in range(3)]
        probes = [tuple(x) for x, ticket in asked if ticket["kind"] == "probe"]
        assert len(set(probes)) == len(probes)
        for x, ticket in asked:
            kinds.add(ticket["kind"])
            replica.learn(x, 1 + ((x - 0.3) ** 2).sum(), ticket=ticket)
    assert ("probe" in kinds, replica._search.is_examined) == (True, True)
