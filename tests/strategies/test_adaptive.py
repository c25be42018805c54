import pickle

import numpy as np
import pytest
from helpers import BOX, drive, rastrigin, search_of, sphere

import sspcx
from sspcx import Adaptive, Optimizer


@pytest.mark.parametrize(
    ("number", "evaluations"), [(1, 1500), (3, 6000), (4, 20_000), (5, 6000), (9, 15_000)]
)
def test_cec_problems_are_solved_without_a_budget(number, evaluations):
    problem = sspcx.cec2005.problem(number, 10, seed=0)
    target = problem.bias + problem.accuracy
    assert sspcx.minimize(problem, problem.bounds, target=target, seed=0).nfev < evaluations


@pytest.mark.parametrize(("offset", "factor"), [(0, 2.0**-80), (0, 2.0**80), (-(2.0**20), 1)])
def test_the_offset_and_scale_of_values_do_not_matter(offset, factor):
    def coarse(x):  # so that adding the offset rounds nothing
        return np.round(rastrigin(x) * 2**20) / 2**20

    plain, moved = (Optimizer(BOX, budget=5000, seed=0) for _ in range(2))
    assert (
        drive(plain, coarse).tolist()
        == drive(moved, lambda x: offset + factor * coarse(x)).tolist()
    )
    assert search_of(plain).run > 2


def test_the_search_goes_on_past_its_budget():
    optimizer = Optimizer([(-5, 5)] * 6, budget=50, seed=0)
    drive(optimizer, rastrigin, steps=5000)
    assert optimizer.result.fun < 1e-8


@pytest.mark.parametrize("rounded", [False, True])
def test_the_metric_is_learnt_from_late_or_changed_points(rounded):
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.normal(size=(5, 5)))[0] * np.logspace(0, 3, 5)
    optimizer = Optimizer([(-5, 5)] * 5, budget=6000, target=1e-8, seed=0)
    pending = list(optimizer.ask(0 if rounded else 15))
    while not optimizer.done:
        pending.append(optimizer.ask(1)[0])
        point = pending.pop(rng.integers(len(pending)))
        point = point.round(12) if rounded else point
        optimizer.tell(point, (((point - 1) @ matrix) ** 2).sum())
    assert optimizer.result.fun <= 1e-8


def test_huge_batches_neither_derail_the_metric_nor_pass_for_a_stall():
    f3 = sspcx.cec2005.problem(3, 10)
    optimizer = Optimizer(f3.bounds, budget=90_000, target=f3.bias + 1e-6, seed=0)
    while not optimizer.done:
        points = optimizer.ask(1000)
        optimizer.tell(points, f3(points))
    assert optimizer.result.message == "target reached"


def test_a_straggler_can_set_the_record_but_stays_out_of_the_next_run():
    optimizer = Optimizer(BOX, seed=0)
    straggler = optimizer.ask(1)
    while search_of(optimizer).phase.name != "wide":
        drive(optimizer, steps=1)
    optimizer.tell(straggler, [-1])
    assert optimizer.result.fun == -1
    assert all(member.value >= 0 for member in search_of(optimizer).members)


def test_an_optimum_on_several_bounds_costs_no_more_than_one_inside():
    centre = np.repeat([7, 1], 5)
    optimizer = Optimizer([(-5, 5)] * 10, budget=1500, seed=0)
    drive(optimizer, lambda x: ((x - centre) ** 2).sum(axis=1))
    assert optimizer.result.fun == pytest.approx(20, abs=1e-8)


def test_many_first_points_cover_the_whole_range():
    points = Optimizer(BOX, seed=0).ask(200)
    assert np.abs(points[:12]).max() <= 2.25
    assert np.mean(np.abs(points[12:]) > 2.5) == pytest.approx(0.5, abs=0.06)


def test_a_long_valley_is_followed_to_its_end():
    def spiral(x):
        radius, angle = np.hypot(x[:, 0], x[:, 1]), np.arctan2(x[:, 1], x[:, 0])
        return radius + 300 * radius * np.sin((radius * 3 - angle) / 2) ** 2

    optimizer = Optimizer([(-9, 9)] * 2, init_bounds=[(7, 8)] * 2, target=1e-3, seed=0)
    drive(optimizer, spiral, steps=10_000)
    assert optimizer.done


def test_a_thousand_dimensions_make_progress_in_linear_memory():
    sizes = []
    for dim in (250, 1000):
        optimizer = Optimizer([(-5, 5)] * dim, seed=0)
        first = sphere(drive(optimizer, steps=2500)[:50]).min()
        assert optimizer.result.fun < first / 2
        sizes.append(len(pickle.dumps(optimizer)))
    assert sizes[1] < 4.5 * sizes[0]


def test_population_size():
    optimizer = Optimizer(BOX, strategy=Adaptive(3), budget=4000, seed=0)
    drive(optimizer, steps=10)
    assert len(search_of(optimizer).members) == 3
    drive(optimizer)
    assert optimizer.result.fun < 1e-6
    with pytest.raises(ValueError, match="population_size=2 .* from 3"):
        Adaptive(2)
