import itertools

import numpy as np
import pytest
from probing import drive

from sspcx._domain.outcome import Outcome
from sspcx._probes.driver import Driver, Log, Probe


def doubled_until(limit, axis):
    move = 1.0
    while (yield Probe(np.zeros(3), axis, move)).value < limit:
        move *= 2
    return move


def three_axes_and_then_all():
    moves = yield [doubled_until(10, axis) for axis in range(3)]
    assert (yield []) == []
    return moves, (yield Probe(np.array(moves))).value


def plane(x):
    return x @ [1, 4, 16]


def told(driver, number, x, asked=0):
    return driver.take(number, asked, Outcome(x, plane(x)))


def test_measurements_run_side_by_side_and_return_in_their_order():
    result, points = drive(three_axes_and_then_all(), plane)
    assert (result, len(points)) == (([16, 4, 1], 48), 10)
    assert np.array(points[:3]).tolist() == np.eye(3).tolist()


def test_numbers_do_not_depend_on_the_order_of_results():
    seen = []
    for turns in ([0], [-1], [0, -1]):
        driver, numbers = Driver(three_axes_and_then_all(), Log(0, False)), {}
        for turn in itertools.takewhile(lambda _, d=driver: not d.is_over, itertools.cycle(turns)):
            number, x = list(driver.wanted())[turn]
            numbers[number] = x.tolist()
            told(driver, number, x)
        seen.append(numbers)
    assert (seen[0] == seen[1] == seen[2], len(seen[0])) == (True, 10)


@pytest.mark.parametrize("count", range(10))
def test_its_log_brings_it_back(count):
    driver = Driver(three_axes_and_then_all(), Log(0, False))
    for _ in range(count):
        told(driver, *next(driver.wanted()))
    twin = Driver(three_axes_and_then_all(), driver.log)
    wanted = [[(number, x.tolist()) for number, x in each.wanted()] for each in (driver, twin)]
    assert wanted[0] == wanted[1] != []


def test_results_that_it_does_not_await():
    driver = Driver(three_axes_and_then_all(), Log(since=5, with_residuals=False))
    number, x = next(driver.wanted())
    assert not (told(driver, number, x, asked=4) or told(driver, number + 1, x, asked=5))
    assert (bool(told(driver, number, x, asked=5)), told(driver, number, x, asked=5)) == (
        True,
        None,
    )
    assert [driver.gives_up(dim=3, lag=1) for _ in range(16)] == [False] * 15 + [True]


def test_a_sum_without_its_residuals_is_asked_again():
    driver = Driver(three_axes_and_then_all(), Log(0, with_residuals=True))
    number, x = next(driver.wanted())
    assert (told(driver, number, x), next(driver.wanted())[0]) == (None, number)
