"""Brent-STEP along an axis, on cases that are worked out by hand."""

import numpy as np
import pytest
from kernels import (
    INF,
    close,
)

from sspcx._surrogates.lines import Lines


def line(levels, here):
    lines = Lines()
    for place, level in levels.items():
        lines.add(
            np.array([place], dtype=float), np.array([here], dtype=float), level - levels[here]
        )
    return lines


def moves(levels, here, ends, split=0.5):
    return line(levels, here).moves(0, here, 3.0, np.array(ends, dtype=float), split)


def test_the_bottom_of_a_parabola_comes_first():
    levels = {x: 5 * (x - 2.7) ** 2 for x in (1, 3, 6, 8)}
    assert moves(levels, 3, [1, 8])[0] == close(-0.3)


@pytest.mark.parametrize(("depth", "is_tried"), [(0.99, False), (1.01, True)])
def test_another_dip_is_tried_only_if_it_would_be_a_new_best(depth, is_tried):
    levels = {0: 0} | {x: 1 + (x - 6) ** 2 - depth for x in (3, 7, 10)}
    assert (moves(levels, 0, [0, 10])[0] == close(6)) == is_tried


@pytest.mark.parametrize(("end", "expected"), [(10.8, 0.25), (11, 3 + 0.25 * 6)])
def test_the_easiest_interval_is_split(end, expected):
    """In units of the median rise, 1 / (√0.03 + √1.03) is as easy as 5.9 / (2·√12.3)."""
    assert moves({2: 0, 3: 4, 5: 49.08}, 2, [2, end], split=0.25) == close([expected])


def test_a_failure_counts_as_a_hill():
    """It is as high as twice the highest level, and the median rise."""
    assert moves({0: INF, 1: 0, 2: 2}, 1, [0, 2])[0] == close(3 / 14)


def test_a_level_line_or_an_unknown_place_has_no_move():
    assert (
        moves({0: 0, 1: 0}, 0, [0, 2])
        == line({0: 0, 1: 1}, 0).moves(0, 5, 1, np.zeros(2), 0.5)
        == []
    )


def test_a_line_outlasts_a_move_on_another_axis():
    def fun(x):
        return (x[0] - 0.3) ** 2 + 5 * x[1]

    lines, best = Lines(), np.array([0.4, 0.9])
    for x in np.array([[0.1, 0.9], [0.4, 0.2], [0.8, 0.9]]):  # the last was asked before the move
        lines.add(x, best, fun(x) - fun(best))
        best = min(best, x, key=fun)
    assert lines.moves(0, 0.4, 1, np.array([0, 1]), 0.5)[0] == close(-0.1)


@pytest.mark.parametrize(
    ("rises", "is_one_dip"), [([9, 4, 1, 4, 9], True), ([9, 4, 1, 4, 3], False), ([9, 4, 1], False)]
)
def test_whether_a_line_has_shown_a_single_dip(rises, is_one_dip):
    lines = Lines()
    for place, rise in zip([-2, -1, 1, 2, 3], rises, strict=False):
        lines.add(np.array([float(place)]), np.zeros(1), rise)
    assert lines.is_one_dip(0) == is_one_dip


def test_the_least_rise_that_is_known_along_another_axis():
    lines, best = Lines(), np.zeros(3)
    for x, rise in [([1, 0, 0], 9), ([0, 2, 0], 4), ([0, 3, 0], np.inf), ([0, 0, 1], 2)]:
        lines.add(np.array(x, float), best, rise)
    assert lines.known_move(best, other_than=np.array([True, False, False])) == (2, 1, 2)
    assert lines.known_move(best, other_than=np.ones(3, bool)) is None
