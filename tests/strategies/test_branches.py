"""The tree of a conditional space, and how its turns are shared out."""

from collections import Counter

import numpy as np
import pytest
from numpy import inf, nan

from sspcx._strategies.branches import Branches, Records, in_turn


def first_turns(branches, count=400, held=None):
    rng, nothing = np.random.default_rng(0), np.full(len(branches._root.is_free), nan)
    return [next(branches._root.turns(rng, held or {}, nothing)) for _ in range(count)]


def tree_of(points, choices):
    branches = Branches(len(points[0]), choices)
    for i, point in enumerate(points):
        branches.add(point, float(i), 0.0)
    return branches


def test_the_tree_is_learnt_from_what_the_results_lack():
    points = [[0, 0.5, nan, nan, nan], [1, nan, 0, 0.5, nan], [1, nan, 1, nan, 0.5]] * 9
    turns = first_turns(tree_of(points, {0: [0, 1], 2: [0, 1]}))
    assert {(turn.path, turn.free, turn.results[0]) for turn in turns} == {
        (((0, 0),), (1,), 0),
        (((0, 1), (2, 0)), (3,), 1),
        (((0, 1), (2, 1)), (4,), 2),
    }


def test_a_choice_that_decides_on_nothing_is_no_branch():
    points = [[0, 0.5, nan], [1, 0.5, 0.5], [0, 0.5, 0.5], [1, 0.5, nan]]
    assert {turn.path for turn in first_turns(tree_of(points, {0: [0, 1]}))} == {()}


def test_a_result_that_stopped_early_says_nothing_of_the_tree():
    branches = tree_of([[0, 0.5]], {0: [0, 1]})
    branches.add([1, nan], inf, 0.0, is_whole=False)
    assert {turn.path for turn in first_turns(branches)} == {()}


def test_an_untried_choice_comes_first_with_the_best_shared_values():
    points = [[0, 0.25, 0.5, nan], [1, 0.75, nan, 0.5]] * 4
    for turn in first_turns(tree_of(points, {0: [0, 1, 2]}), 20):
        np.testing.assert_equal((turn.point, turn.is_searched), ([2, 0.25, nan, nan], False))


def test_branches_that_share_most_are_searched_as_one_at_first():
    points = [[0, 0.5, 0.5, 0.5, 0.5, nan], [1, 0.5, 0.5, 0.5, nan, 0.5]]
    assert {turn.path for turn in first_turns(tree_of(points * 26, {0: [0, 1]}))} == {()}
    assert () not in {turn.path for turn in first_turns(tree_of(points * 27, {0: [0, 1]}))}


def test_a_choice_that_is_held_gets_every_turn():
    branches = tree_of([[0, 0.5, nan], [1, nan, 0.5]] * 9, {0: [0, 1]})
    assert {turn.path for turn in first_turns(branches, held={0: 1})} == {((0, 1),)}


def test_the_host_gets_points_until_it_is_the_turn_of_the_whole_space():
    def search(turn):
        return [np.nan_to_num(turn.point, nan=-1)]

    branches = tree_of([[0, 0.5, nan], [1, nan, 0.5]] * 9, {0: [0, 1, 2]})
    untried, again, *tried = branches.points(np.random.default_rng(0), {}, 0.25, search)
    assert (untried.tolist(), again.tolist()) == ([2, 0.25, 0.25], [2, -1, -1])
    assert sorted(each.tolist() for each in tried) == [[0, -1, -1], [1, -1, -1]]


def records_of(values, violation=0.0, is_doubtful=False):
    records = Records()
    for value in values:
        records.add(np.append([violation, is_doubtful], value))
    return records


def shares(searches, dims=None, place=0):
    rng, dims = np.random.default_rng(0), np.array(dims or [1] * len(searches))
    counts = Counter(in_turn(searches, dims, rng)[place] for _ in range(1000))
    return [counts[i] / 1000 for i in range(len(searches))]


GAINING = [1.05] * 6 + [1.0] * 6


@pytest.mark.parametrize(
    ("rival", "share"),
    [
        (records_of([3.0] * 6 + [2.5] * 6), 0.85),  # it hopes for 0.5
        (records_of([3.0] * 6 + [2.7] * 6), 0.15),  # for 1.5
        (records_of([9.0] + [1.1] * 11), 0.15),  # its gain was long ago
        (records_of([0.5] * 12), 0.65),  # it leads, and has stopped gaining
        (records_of([-inf] * 12), 0.65),
        (records_of([0.5] * 12, violation=0.1), 0.15),
        (records_of([0.5] * 12, is_doubtful=True), 0.15),
        (records_of([nan, inf] * 6), 0.15),
    ],
)
def test_most_turns_go_to_the_best_hope(rival, share):
    assert shares([rival, records_of(GAINING)])[0] == pytest.approx(share, abs=0.05)


def test_while_nothing_is_feasible_the_least_violation_leads():
    searches = [records_of([0.0] * 12, violation=2.0), records_of(GAINING, violation=1.0)]
    assert shares(searches) == pytest.approx([0.35, 0.65], abs=0.05)


def test_each_search_with_a_part_of_the_front_gets_its_turns():
    searches = [records_of([values] * 12) for values in ([0, 100], [1, 0], [2, 200])]
    assert shares(searches) == pytest.approx([0.38, 0.38, 0.23], abs=0.05)


def test_one_that_is_owed_turns_and_cannot_take_them_leaves_them_to_the_best_hope():
    searches = [records_of([5.0]), records_of(GAINING), records_of([2.0] * 12)]
    assert shares(searches, [0, 1, 1]) == [1, 0, 0]
    assert shares(searches, [0, 1, 1], place=1)[1] > 0.8
