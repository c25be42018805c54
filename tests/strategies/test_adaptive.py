import pickle

import numpy as np
import pytest
from helpers import (
    BOX,
    at_least,
    drive,
    kind_of_run,
    rastrigin,
    run_of,
    search_of,
    sphere,
    with_and_without_model,
)

import sspcx
from sspcx import Adaptive, Optimizer


@pytest.mark.parametrize(
    ("number", "evaluations"), [(1, 1500), (3, 6000), (4, 20_000), (5, 6000), (9, 4000)]
)
def test_cec_problems_are_solved_without_a_budget(number, evaluations):
    problem = sspcx.cec2005.problem(number, 10, seed=0)
    target = problem.bias + problem.accuracy
    options = {"target": target, "callback": lambda result: result.nfev >= evaluations}
    results = (sspcx.minimize(problem, problem.bounds, seed=seed, **options) for seed in range(5))
    assert any(result.fun <= target for result in results)  # F9 needs far longer in one run of five


@pytest.mark.parametrize(("offset", "factor"), [(0, 2.0**-80), (0, 2.0**80), (-(2.0**20), 1)])
@with_and_without_model
def test_the_offset_and_scale_of_values_do_not_matter(offset, factor, strategy):
    def coarse(x):  # so that adding the offset rounds nothing
        return np.round(rastrigin(x) * 2**20) / 2**20

    plain, moved = (Optimizer(BOX[:3], budget=1500, strategy=strategy, seed=0) for _ in range(2))
    # An offset changes what counts as rounding, and with that the probes of the convergence check.
    while not (plain.done or (offset and search_of(plain).check.is_under_way)):
        asked = drive(moved, lambda x: offset + factor * coarse(x), steps=1)
        assert drive(plain, coarse, steps=1) == pytest.approx(asked, abs=1e-9)  # a root may round
    assert search_of(plain).check.differences
    assert offset or run_of(plain).number >= 1


def test_the_search_goes_on_past_its_budget():
    def gets_there(seed):
        optimizer = Optimizer([(-5, 5)] * 3, budget=50, seed=seed)
        drive(optimizer, rastrigin, steps=750)
        assert run_of(optimizer).number >= 2
        return optimizer.result.fun < 1.1  # the optimum, or a dip next to it

    assert at_least(3, map(gets_there, range(5)))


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
    while kind_of_run(optimizer) != "wide":
        drive(optimizer, steps=1)
    optimizer.tell(straggler, [-1])
    assert optimizer.result.fun == -1
    assert all(member.value >= 0 for member in run_of(optimizer).members)


def test_an_optimum_on_several_bounds_costs_no_more_than_one_inside():
    centre = np.repeat([7, 1], 5)
    optimizer = Optimizer([(-5, 5)] * 10, budget=1500, seed=0)
    drive(optimizer, lambda x: ((x - centre) ** 2).sum(axis=1))
    assert optimizer.result.fun == pytest.approx(20, abs=1e-8)


def test_many_first_points_cover_the_whole_range():
    points = Optimizer(BOX, seed=0).ask(200)
    assert not points[0].any()
    assert np.abs(points[:5]).max() > 2.25 >= np.abs(points[5:12]).max()
    assert np.mean(np.abs(points[12:]) > 2.5) == pytest.approx(0.5, abs=0.06)


@with_and_without_model
def test_a_long_valley_is_followed_to_its_end(strategy):
    def spiral(x):
        radius, angle = np.hypot(x[:, 0], x[:, 1]), np.arctan2(x[:, 1], x[:, 0])
        return radius + 300 * radius * np.sin((radius * 3 - angle) / 2) ** 2

    optimizer = Optimizer(
        [(-9, 9)] * 2, init_bounds=[(7, 8)] * 2, target=1e-3, strategy=strategy, seed=0
    )
    assert any(len(drive(optimizer, spiral, steps=100)) and optimizer.done for _ in range(250))


def test_a_thousand_dimensions_make_progress_in_linear_memory():
    sizes = []
    for dim in (501, 1000):
        optimizer = Optimizer([(-5, 5)] * dim, seed=0)
        first = sphere(drive(optimizer, steps=2500)[:50]).min()
        assert optimizer.result.fun < first / 2
        sizes.append(len(pickle.dumps(optimizer)))
    assert sizes[1] < 2.25 * sizes[0]


def test_population_size():
    optimizer = Optimizer(BOX, strategy=Adaptive(3), budget=1500, seed=0)
    drive(optimizer, steps=10)
    assert len(run_of(optimizer).members) == 3
    drive(optimizer)
    assert optimizer.result.fun < 1e-6
    with pytest.raises(ValueError, match="population_size=2 .* from 3"):
        Adaptive(2)
    with pytest.raises(TypeError, match="model='no' is not a flag"):
        Adaptive(model="no")


@with_and_without_model
@pytest.mark.parametrize("power", [1, 2], ids=["kinked", "smooth"])
@pytest.mark.parametrize("where", ["inside", "near", "on"])
def test_a_bowl_never_stalls(strategy, power, where):
    for seed in range(2 if strategy.model else 5):
        for dim in range(1, 6):
            rng = np.random.default_rng([seed, dim])
            sizes = {"inside": rng.uniform(0, 60, dim), "near": rng.uniform(80, 99, dim), "on": 100}
            centre = rng.choice([-1, 1], dim) * sizes[where]
            options = {
                "budget": 300 * dim // power,
                "target": 1,
                "strategy": strategy,
                "seed": seed,
            }
            result = sspcx.minimize(
                lambda x, centre=centre: (np.abs(x - centre) ** power).sum(),
                [(-100, 100)] * dim,
                **options,
            )
            assert result.fun <= 1, (seed, dim)


@with_and_without_model
def test_a_population_does_not_collapse_onto_a_bound(strategy):
    def bowl(x):
        return (x[0] - 90) ** 2 + (x[1] + 80) ** 2

    options = {"budget": 200, "target": 0.9, "strategy": strategy}
    assert (
        max(sspcx.minimize(bowl, [(-100, 100)] * 2, seed=s, **options).fun for s in range(60)) < 1
    )


@with_and_without_model
def test_a_plateau_is_left_as_often_as_by_random_search(strategy):
    ours = by_chance = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        centre = 0.5 + rng.choice([-1, 1], 4) * rng.uniform(0.2, 0.35, 4)

        def basin(x, centre=centre):
            return np.minimum(((x - centre) ** 2).sum(axis=-1) / 0.3**2, 1)

        options = {"budget": 100, "target": 0.999, "strategy": strategy, "seed": seed}
        ours += sspcx.minimize(basin, [(0, 1)] * 4, **options).fun < 1
        by_chance += basin(rng.random((100, 4))).min() < 1
    assert ours >= max(by_chance - 2, 37)


@with_and_without_model
@pytest.mark.parametrize("seed", range(3))
def test_parameters_of_very_different_sizes_are_all_fitted(strategy, seed):
    x0 = np.array([3e-15, 2e5, 0.5, 4e-3])
    optimum = x0 * [1.8, 0.6, 1.5, 0.55]
    options = {"x0": x0, "budget": 1500, "target": 1e-10, "strategy": strategy, "seed": seed}
    result = sspcx.minimize(lambda x: ((x / optimum - 1) ** 2).sum(), [(0, None)] * 4, **options)
    assert result.x == pytest.approx(optimum, rel=1e-4, abs=0)


@with_and_without_model
@pytest.mark.parametrize("bounds", [None, [(0, None)] * 4, [(-5, 5)] * 4])
@pytest.mark.parametrize("x0", [[1e-12] * 4, [1e-17, 1, 1e-9, 0], [1e-300] * 4, [3e-3] * 4])
def test_an_x0_that_is_merely_near_0_gets_away(strategy, bounds, x0):
    options = {"x0": x0, "budget": 400 if strategy.model else 1200, "strategy": strategy}
    assert sspcx.minimize(sphere, bounds, target=1e-8, seed=0, **options).fun <= 1e-8


def test_a_wide_phase_that_had_no_room_does_not_lengthen_the_next():
    optimizer = Optimizer([(-5, 5)] * 2, budget=150, strategy=Adaptive(model=False), seed=0)
    search = search_of(optimizer)
    while kind_of_run(optimizer) != "wide":
        drive(optimizer, rastrigin, steps=1)
    assert (search.run.now > 150, search.run.length) == (True, 600)
    assert search.schedule.wide_runs == 1  # nor does it widen the start range
