"""Several quadratics at once."""

import numpy as np
from kernels import close

from sspcx._surrogates.quadratic import Quadratics


def test_quadratics_in_other_coordinates():
    # 1 + s₀ + 2·s₁ + s₀², where s = (t₀, 3·t₀ + 2·t₁).
    models = Quadratics(np.ones(1), np.array([[1.0, 2]]), np.diag([2.0, 0])[None], np.zeros(1))
    changed = models.after(np.array([[1.0, 3], [0, 2]]))
    assert changed.at(np.array([2.0, -1])) == close([1 + 2 + 8 + 4])
