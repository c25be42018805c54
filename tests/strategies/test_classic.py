import numpy as np
import pytest
from helpers import BOX, drive, rastrigin, run_of, sphere

import sspcx
from sspcx import Classic, Optimizer, plans


@pytest.mark.parametrize(
    "settings",
    [(100, 1, 3, 2, 1), (51, 7, 3, 2, 2), (40, 1, 5, 7, 3), (60, 60, 3, 6, 1), (50, 3, 20, 1, 20)],
)
def test_any_settings_solve_a_sphere_and_keep_the_population_in_order(settings):
    optimizer = Optimizer(BOX, budget=10_000, target=1e-4, strategy=Classic(*settings), seed=0)
    assert optimizer.ask().shape == (settings[3], 4)
    drive(optimizer)
    members = run_of(optimizer).members
    assert optimizer.result.fun <= 1e-4
    assert len(members) == settings[0]
    assert members == sorted(members)
    assert run_of(optimizer).mean == pytest.approx(np.mean([m.x for m in members], axis=0))


def test_f1_takes_about_as_long_as_in_the_paper():
    f1 = sspcx.cec2005.problem(1, 10)
    options = {"init_bounds": f1.init_bounds, "target": f1.bias + 1e-6, "strategy": Classic()}
    counts = [sspcx.minimize(f1, seed=seed, **options).nfev for seed in range(5)]
    assert 900 < np.median(counts) < 1800


@pytest.mark.parametrize(("budget", "progress"), [(None, 0.005), (1000, 0.2), (100, 1)])
def test_the_schedule_follows_the_budget(budget, progress):
    optimizer = Optimizer(BOX, budget=budget, strategy=Classic(20, 10), seed=0)
    drive(optimizer, steps=100)
    assert run_of(optimizer).progress == pytest.approx(progress)


def test_lost_diversity_brings_mutants_of_the_best():
    optimizer = Optimizer([(-5, 5)] * 10, strategy=Classic(30), seed=0)
    while run_of(optimizer).number == 0:
        drive(optimizer, rastrigin, steps=1)
    best = optimizer.result
    assert [member.value for member in run_of(optimizer).members] == [best.fun]
    changed = (optimizer.ask(500) != best.x).sum(axis=1)
    assert np.mean(changed == 1) > 0.6  # on a bound, a mutant may be clipped back
    assert changed.mean() < 1.5
    drive(optimizer, rastrigin, steps=6000)
    assert optimizer.result.fun < best.fun - 0.9


def test_single_asks_give_the_same_run_as_batches():
    batches, singles = (Optimizer(BOX, strategy=Classic(20, 3), seed=1) for _ in range(2))
    for expected in drive(batches, steps=200):
        point = singles.ask(1)
        singles.tell(point, sphere(point))
        assert point[0].tolist() == expected.tolist()


@pytest.mark.parametrize("name", ["selection", "generation", "replacement", "update"])
def test_an_own_plan_takes_the_place_of_the_papers(name):
    calls = []

    def plan(*arguments):
        calls.append(arguments)
        return getattr(plans, f"{name}_plan")(*arguments)

    own = Optimizer(BOX, strategy=Classic(20, 3, **{name: plan}), seed=0)
    paper = Optimizer(BOX, strategy=Classic(20, 3), seed=0)
    assert drive(own, steps=60).tolist() == drive(paper, steps=60).tolist()
    assert len(calls) == 50


def test_an_own_generation_plan_gets_one_family_at_a_time_and_is_kept_in_bounds():
    def beyond(parents, state):
        return parents[: state.n_offspring] + 100

    optimizer = Optimizer(BOX, strategy=Classic(4, generation=beyond), seed=0)
    drive(optimizer, steps=2)
    assert optimizer.ask(7).tolist() == [[5] * 4] * 7


@pytest.mark.parametrize(
    ("name", "plan"),
    [
        ("selection", lambda state: [0, 1]),
        ("selection", lambda state: [0, 1, 10]),
        ("generation", lambda parents, state: parents),
        ("generation", lambda parents, state: parents[:2] * np.nan),
        ("replacement", lambda state: [-1]),
        ("replacement", lambda state: None),
        ("update", lambda rivals, offspring, state: offspring),
        ("update", lambda rivals, offspring, state: [0]),
    ],
)
def test_a_wrong_answer_from_a_plan_is_refused(name, plan):
    optimizer = Optimizer(BOX, strategy=Classic(10, **{name: plan}), seed=0)
    with pytest.raises(ValueError, match=f"the {name} plan returned .*; return"):
        drive(optimizer, steps=10)
    assert len(run_of(optimizer).members) == 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"population_size": 1}, "population_size=1 .* from 2 to 100,000"),
        ({"population_size": 10**6}, "population_size=1000000"),
        ({"population_size": 2}, r"n_parents=3 .*population_size is 2"),
        ({"modality": 101}, "modality=101 .* from 1 to 100"),
        ({"modality": 1.5}, "modality=1.5 is not a whole number"),
        ({"n_offspring": 0}, "n_offspring=0"),
        ({"n_replaced": True}, "n_replaced=True"),
        ({"update": 3}, "update=3 is not callable"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Classic(**settings)
