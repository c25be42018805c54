import numpy as np
import pytest

from sspcx._surrogates.coupling import CouplingTest


@pytest.mark.parametrize(("product", "is_coupled"), [(0, False), (0.01, False), (0.1, True)])
def test_a_move_is_repeated_once_after_a_jump_along_another_axis(product, is_coupled):
    def rise(x, best):
        return sum(way * (-5 * a + b * b + product * a * b) for way, (a, b) in ((1, x), (-1, best)))

    test, start, jumped = CouplingTest(), np.zeros(2), np.array([1.0, 0])
    for x in np.array([[-1.0, 0], [0, 2]]):
        test.add(x, start, rise(x, start), is_jump=False)
    assert test.wanted(start) == []
    test.add(jumped, start, rise(jumped, start), is_jump=True)
    (again,) = test.wanted(jumped)
    assert again.tolist() == [1, 2]
    test.add(again, jumped, rise(again, jumped), is_jump=False)
    assert (test.is_coupled, test.wanted(jumped)) == (is_coupled, [])


def test_a_repeat_that_fails_is_not_asked_for_again():
    test, start, jumped = CouplingTest(), np.zeros(2), np.array([1.0, 0])
    test.add(np.array([0, 2.0]), start, 4, is_jump=False)
    test.add(jumped, start, -5, is_jump=True)
    test.add(test.wanted(jumped)[0], jumped, np.inf, is_jump=False)
    assert (test.is_coupled, test.wanted(jumped)) == (False, [])
