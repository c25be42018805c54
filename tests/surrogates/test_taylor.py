"""The local quadratic."""

import numpy as np
import pytest

from sspcx._surrogates.taylor import Hyperparameters, Sample, TaylorRegression


def test_a_fit_recovers_a_quadratic():
    rng = np.random.default_rng(0)
    u, gradient, root = rng.normal(size=(30, 3)) / 2, rng.normal(size=3), rng.normal(size=(3, 3))
    hessian = root + root.T
    targets = u @ gradient + np.einsum("ij,jk,ik->i", u, hessian, u) / 2
    fit = TaylorRegression(
        Sample(u, np.eye(3), None), targets[:, None], Hyperparameters(1e-5)
    ).quadratics()
    assert fit.gradients[0] == pytest.approx(gradient, abs=1e-4)
    assert fit.hessians[0] == pytest.approx(hessian, abs=1e-3)
