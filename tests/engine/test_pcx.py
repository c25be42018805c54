"""The operator and the plans, against values worked out from the paper."""

import numpy as np
import pytest
from helpers import run_of

import sspcx
from sspcx import plans
from sspcx._engine.mutation import mutants, polynomial_shifts
from sspcx._engine.pcx import mean_centric_share, pcx_steps, step_widths

# G = (1, 0, 0, 0), so D = (2, 0, 0, 0), and both other parents lie 5 from the line: d = 5.
PARENTS = np.array([[3.0, 0, 0, 0], [1, 3, 4, 0], [-1, -3, -4, 0]])


def filled(strategy, points):
    optimizer = sspcx.Optimizer(init_bounds=[(-1, 1)] * 4, strategy=strategy, seed=0)
    optimizer.tell(points, np.arange(len(points)))
    return run_of(optimizer)


@pytest.mark.parametrize(
    ("modality", "progress", "along"),
    [(1, 0, 0.2), (1, 0.5, 0.2), (10, 0, 1.1), (10, 0.5, 0.4162278), (10, 1, 0.2), (4, 0.5, 0.45)],
)
def test_equations_2_and_3(modality, progress, along):
    assert step_widths(modality, progress) == pytest.approx((along, along / 2))


def test_spread_along_and_across_the_direction():
    state = filled(sspcx.Classic(3, n_offspring=40_000), PARENTS)
    children = plans.generation_plan(PARENTS, state)
    assert children.mean(axis=0) == pytest.approx(PARENTS[0], abs=0.01)
    # ω_ξ·|D| = 0.2·2 along, and ω_η·d = 0.1·5 in all three other directions, independently.
    assert np.cov(children.T) == pytest.approx(np.diag([0.16, 0.25, 0.25, 0.25]), abs=0.006)


@pytest.mark.parametrize(("modality", "share"), [(1, 0), (2, 0.25), (10, 0.45)])
def test_share_of_mean_centric_children(modality, share):
    far = np.full((7, 4), 1000.0)
    state = filled(sspcx.Classic(10, modality, n_offspring=20_000), np.vstack([PARENTS, far]))
    children = plans.generation_plan(PARENTS, state)
    near_mean = children[children[:, 3] > 300]
    assert mean_centric_share(modality) == pytest.approx(share)
    assert len(near_mean) / len(children) == pytest.approx(share, abs=0.01)
    if share:
        assert near_mean.mean(axis=0) == pytest.approx([700.3, 700, 700, 700], abs=0.1)


@pytest.mark.parametrize("lead", [0, 0.3])
@pytest.mark.parametrize("n_parents", [2, 3, 6])
def test_stacked_families_give_the_same_steps(n_parents, lead):
    rng = np.random.default_rng(0)
    parents, z = rng.normal(size=(5, n_parents, 7)), rng.normal(size=(5, 3, 7))
    parents[0] = 0
    singly = [pcx_steps(*family, 0.4, 0.2, lead) for family in zip(parents, z, strict=True)]
    assert pcx_steps(parents, z, 0.4, 0.2, lead) == pytest.approx(np.array(singly), abs=1e-7)


def test_degenerate_parents():
    z = np.random.default_rng(0).normal(size=(50, 2))
    assert not pcx_steps(np.zeros((3, 2)), z, 0.2, 0.1).any()
    collinear = pcx_steps(np.array([[0.0, 0], [1, 1], [3, 3]]), z, 0.2, 0.1)
    assert collinear[:, 0] == pytest.approx(collinear[:, 1], abs=1e-7)
    index_parent_in_the_middle = np.array([[0.0, 0], [2, 0], [-2, 0]])
    assert pcx_steps(index_parent_in_the_middle, z, 0.2, 0.1) == pytest.approx(0.2 * z)


@pytest.mark.parametrize("n_parents", [4, 18])
def test_selection_takes_the_best_of_a_segment_and_distinct_others(n_parents):
    state = filled(sspcx.Classic(20, 4, n_parents), np.eye(20, 4))
    picks = np.array([plans.selection_plan(state) for _ in range(4000)])
    assert np.bincount(picks[:, 0])[::5] / 4000 == pytest.approx([0.25] * 4, abs=0.03)
    assert set(picks[:, 0]) == {0, 5, 10, 15}
    assert set(picks[:, 1:].ravel()) == set(range(20))
    assert all(len(set(row)) == n_parents for row in picks)


def test_replacement_is_uniform_and_distinct():
    state = filled(sspcx.Classic(10, n_replaced=3), np.eye(10, 4))
    picks = np.array([plans.replacement_plan(state) for _ in range(4000)])
    assert np.bincount(picks.ravel()) / 4000 == pytest.approx([0.3] * 10, abs=0.03)
    assert all(len(set(row)) == 3 for row in picks)


def test_update_keeps_the_best_of_the_pool():
    a, b, c, d = (plans.Member(0.0, value, 0, np.zeros(1)) for value in (1.0, 2.0, 3.0, 4.0))
    assert plans.update_plan([d, b], [c, a], None) == [a, b]


def test_polynomial_mutation():
    # δ = (2u)^(1/21) − 1 below a half, and 1 − (2(1 − u))^(1/21) above.
    shifts = polynomial_shifts(np.array([0, 0.25, 0.5, 0.95]))
    assert shifts == pytest.approx([-1, -0.0324682, 0, 0.1038495], abs=1e-6)
    changed = mutants(np.zeros(10), 20_000, np.ones(10), np.random.default_rng(0)) != 0
    assert changed.any(axis=1).all()
    assert changed.sum(axis=1).mean() == pytest.approx(1 + 0.9**10, abs=0.02)
