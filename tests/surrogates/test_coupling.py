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
    assert test.wanted(start, 1) == []
    test.add(jumped, start, rise(jumped, start), is_jump=True)
    assert test.wanted(jumped, 0) == []
    (again,) = test.wanted(jumped, 1)
    assert again.tolist() == [1, 2]
    test.add(again, jumped, rise(again, jumped), is_jump=False)
    assert (test.is_coupled, test.wanted(jumped, 1)) == (is_coupled, [])
