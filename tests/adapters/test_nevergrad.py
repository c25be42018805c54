import importlib
import zlib
from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest
from helpers import sphere
from nevergrad.optimization import optimizerlib
from nevergrad.optimization import test_optimizerlib as official
from nevergrad.optimization import test_suggest as official_suggest

import sspcx
import sspcx_nevergrad
from sspcx_nevergrad import ConfiguredSSPCX, cec2005
from sspcx_nevergrad._space import boxes_of

pytestmark = pytest.mark.filterwarnings("ignore::nevergrad.common.errors.NevergradWarning")
INF = np.inf


@pytest.fixture(autouse=True)
def seeded():
    np.random.seed(0)  # noqa: NPY002 - new parametrizations take their seed from it


def make(space, budget=None, **options):
    return ng.optimizers.registry["SSPCX"](space, budget=budget, **options)


def step(optimizer, fun, count):
    values = []
    for _ in range(count):
        candidate = optimizer.ask()
        optimizer.tell(candidate, float(fun(candidate.value)))
        values.append(candidate.value)
    return np.array(values)


@pytest.mark.parametrize(
    "check",
    [
        official.test_infnan,
        official.test_optimizers,
        official.test_optimizers_minimal,
        official.test_optim_pickle,
        official.test_mo_constrained,
        official.test_mo_with_nan,
        official.test_uniform_sampling,
        official.test_parametrization_offset,
        official_suggest.test_optimizers_suggest,
        official_suggest.test_suggest_optimizers,
    ],
    ids=lambda check: check.__name__,
)
def test_nevergrads_own_checks(check, monkeypatch):
    # They skip most names by a hash. This alias is one that they run.
    monkeypatch.setitem(ng.optimizers.registry.data, "SSPCXaf", sspcx_nevergrad.SSPCX)
    monkeypatch.setattr(optimizerlib, "SSPCXaf", sspcx_nevergrad.SSPCX, raising=False)
    monkeypatch.setattr(official, "long_name", lambda name: False)
    check("SSPCXaf")


def test_f1_within_3000_evaluations():
    f1 = cec2005(1, 10)
    assert make(f1.parametrization, 1500).minimize(f1).loss - f1.problem.bias < 1e-6


def test_f7_leaves_its_start_range():
    f7 = cec2005(7, 2).copy()
    optimizer = make(f7.parametrization, 300)
    assert (step(optimizer, f7, 5) >= 0).all()
    assert optimizer.minimize(f7).loss - f7.problem.bias < 1


@pytest.mark.parametrize(
    ("space", "bounds", "start"),
    [
        (ng.p.Array(shape=(2,)), (-INF, INF), (-3, 3)),
        (ng.p.Array(shape=(2, 2), lower=0, upper=60), (-3, 3), (-3, 3)),
        (ng.p.Array(shape=(2,)).set_bounds(-100, 100), (-100, 100), (-100, 100)),
        (ng.p.Array(init=[5.0]).set_mutation(sigma=0.5).set_bounds(0, 50), (-10, 90), (-3, 3)),
        (ng.p.Array(init=[1.0], lower=0), (-1, INF), (-1, 3)),
        (ng.p.Array(init=[1.0]).set_bounds(None, 2, "clipping"), (-INF, 1), (-3, 1)),
        (ng.p.Array(init=[1.0]).set_bounds(-INF, INF), (-INF, INF), (-3, 3)),
        (ng.p.Array(init=[1.0]).set_bounds(0, 9, "constraint"), (-1, 8), (-1, 3)),
        (ng.p.Array(init=[1.0]).set_bounds(0, 9, "arctan"), (-INF, INF), (-3, 3)),
        (ng.p.Log(lower=1e-6, upper=1), (-3, 3), (-3, 3)),
        (ng.p.Log(init=1, exponent=10, lower=0.01), (-2, INF), (-2, 3)),
        ((-2 * ng.p.Scalar()).set_bounds(-2, 20), (-10, 1), (-3, 1)),
    ],
)
def test_boxes(space, bounds, start):
    for found, expected in zip(boxes_of(space), (bounds, start), strict=True):
        assert found == pytest.approx(np.tile(expected, (space.dimension, 1)))


def test_the_initial_value_and_sigma_are_respected():
    space = ng.p.Array(init=[50.0, -7.0]).set_mutation(sigma=0.01).set_bounds(-100, 100)
    values = step(make(space, 100), sphere, 9)
    assert values[0].tolist() == [50, -7]
    assert 0.003 < np.abs(values - [50, -7]).max() < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_instrumentation(seed):
    def loss(x, rate, layers, kind, size, more):
        penalties = (kind != "c") + (size != 4) + abs(layers - 9) + (more["y"] - 0.2) ** 2
        return float(sphere(x.ravel()) + (np.log10(rate) + 4) ** 2 + penalties)

    def is_there(optimizer):
        return optimizer.num_tell > 0 and optimizer.recommend().loss < 0.05

    space = ng.p.Instrumentation(
        ng.p.Array(shape=(1, 2)),
        rate=ng.p.Log(lower=1e-5, upper=1),
        layers=ng.p.Scalar(lower=1, upper=12).set_integer_casting(),
        kind=ng.p.Choice(list("abcd")),
        size=ng.p.TransitionChoice([1, 2, 4, 8]),
        more=ng.p.Dict(y=ng.p.Scalar(lower=0, upper=1), fixed="text"),
    )
    space.random_state.seed(seed)
    optimizer = make(space, 300)
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping(is_there))
    best = optimizer.minimize(loss)
    assert loss(*best.args, **best.kwargs) == best.loss < 0.05


@pytest.mark.filterwarnings("error:divide by zero")
def test_a_single_option_and_integers_on_a_log_scale():
    space = ng.p.Tuple(ng.p.Choice([7]), ng.p.Log(lower=1, upper=1000).set_integer_casting())
    values = step(ConfiguredSSPCX(noisy=False)(space), sum, 150)
    assert len(np.unique(values, axis=0)) == 150
    assert {(7, 1), (7, 2)} <= set(map(tuple, values[:40].tolist()))


def test_workers_with_an_executor():
    optimizer = make(3, 500, num_workers=4)
    with ThreadPoolExecutor(4) as executor:
        assert optimizer.minimize(sphere, executor=executor).loss < 1e-4
    assert optimizer.num_tell == 500


def test_suggested_unasked_and_repeated_tells_are_learnt_from():
    def needle(x):
        return min(np.abs(x - 9).sum(), 1.0)

    suggested, told = make(2), make(2)
    suggested.suggest(np.array([9.2, 8.7]))
    candidate = told.parametrization.spawn_child(new_value=np.array([9.2, 8.7]))
    for _ in range(2):
        told.tell(candidate, 0.5)
    for optimizer in (suggested, told):
        step(optimizer, needle, 200)
        assert optimizer.recommend().loss < 0.01


@pytest.mark.filterwarnings("ignore:Lambda as constraint")
def at_least(x):
    return x[0] - 2.1


def is_at_least(x):
    return x[0] >= 2.1


@pytest.mark.filterwarnings("error:x0=")
@pytest.mark.parametrize("cheap", [at_least, is_at_least])
def test_cheap_constraints_are_kept_and_no_candidate_is_rejected(cheap, tmp_path):
    space = ng.p.Array(shape=(2,))
    space.register_cheap_constraint(cheap)
    optimizer = make(space, 60)
    assert step(optimizer, lambda x: sphere(x) - 50, 40)[:, 0].min() >= 2.1
    assert optimizer.recommend().value == pytest.approx([2.1, 1.1], abs=0.02)
    assert len(optimizer._core.pending) == 0
    optimizer.dump(tmp_path / "run.pkl")
    twin = optimizer.load(tmp_path / "run.pkl")
    assert np.array_equal(step(twin, sphere, 20), step(optimizer, sphere, 20))


def test_cheap_constraints_on_parts_and_beside_told_ones():
    sizes = ng.p.Array(shape=(2,), lower=0, upper=5)
    sizes.register_cheap_constraint(at_least)
    space = ng.p.Dict(sizes=sizes, count=ng.p.TransitionChoice([1, 2, 3, 4]))
    space.register_cheap_constraint(lambda each: each["count"] * each["sizes"][0] <= 7)
    optimizer = make(space, 50)
    for turn in range(50):
        candidate = optimizer.ask()
        x, count = candidate.value["sizes"], candidate.value["count"]
        optimizer.tell(candidate, float(sphere(x)) - 2 * count, [2 - x[1]] if turn else None)
    best = optimizer.recommend().value
    assert [best["count"], *best["sizes"]] == pytest.approx([3, 2.1, 2], abs=0.05)
    assert len(optimizer._core.pending) == 0


def test_a_front_reaches_a_cheap_constraint():
    space = ng.p.Array(shape=(2,)).set_bounds(-5, 5)
    space.register_cheap_constraint(lambda x: x[0] - 0.5)
    optimizer = make(space, 300)
    optimizer.minimize(lambda x: [float(x @ x), float((x - 1) @ (x - 1))])
    assert 0.25 <= min(each.losses[0] for each in optimizer.pareto_front()) < 0.26


def test_cheap_constraints_that_cannot_be_met_are_left_to_nevergrad(monkeypatch):
    monkeypatch.setattr("sspcx._domain.feasible.region._SECONDS", 0.1)
    space = ng.p.Array(shape=(2,), lower=0, upper=1)
    space.register_cheap_constraint(at_least)
    with pytest.warns(ng.errors.FailedConstraintWarning, match=r"cheap constraints \(at_least\)"):
        assert len(step(make(space, 5), sphere, 1)) == 1


@pytest.mark.parametrize("budget", [None, 2000])
def test_constraint_violation_with_negative_losses(budget):
    optimizer = make(2, budget)
    for _ in range(400):
        candidate = optimizer.ask()
        x = candidate.value
        optimizer.tell(candidate, float(sphere(x)) - 50, [2.1 - x[0], -1])
    assert optimizer.recommend().value == pytest.approx([2.1, 1.1], abs=0.02)


def test_failures_never_become_the_best():
    optimizer = make(2)
    for loss, violation in [(np.nan, None), (INF, None), ([np.nan], None), (1.0, [np.nan])]:
        optimizer.tell(optimizer.ask(), loss, violation)
    assert (optimizer._core.result.x, optimizer._core.result.nfev) == (None, 4)


def test_seeding_after_construction_and_dump_and_load(tmp_path):
    unbroken, broken = make(3, 200), make(3, 200)
    for optimizer in (unbroken, broken):
        optimizer.parametrization.random_state.seed(5)
        step(optimizer, sphere, 41)
    broken.dump(tmp_path / "dump.pkl")
    loaded = sspcx_nevergrad.SSPCX.load(tmp_path / "dump.pkl")
    assert step(loaded, sphere, 50).tolist() == step(unbroken, sphere, 50).tolist()


@pytest.mark.parametrize(
    "combined",
    [
        ng.optimizers.Chaining([ng.optimizers.RandomSearch, sspcx_nevergrad.SSPCX], [50]),
        ng.optimizers.ConfPortfolio(optimizers=["SSPCX", "RandomSearch"]),
        ng.optimizers.ConfPortfolio(optimizers=["SSPCX", "SSPCX"]),
    ],
)
def test_inside_other_optimizers(combined):
    assert combined(3, budget=500).minimize(sphere).loss < 1e-4


def test_variants_and_the_registry():
    variant = ConfiguredSSPCX(strategy=sspcx.Classic(30))
    assert "population_size=30" in variant.name
    assert variant(3, budget=800).minimize(sphere).loss < 1e-4
    with pytest.raises(TypeError, match="strategy='fast'"):
        ConfiguredSSPCX(strategy="fast")
    importlib.reload(sspcx_nevergrad._optimizer)
    importlib.reload(sspcx_nevergrad)
    assert ng.optimizers.registry["SSPCX"] is sspcx_nevergrad.SSPCX


def integer(**options):
    return ng.p.Scalar(**options).set_integer_casting()


@pytest.mark.parametrize(
    ("space", "size"),
    [
        (ng.p.Tuple(ng.p.Choice("abc"), ng.p.TransitionChoice(4), integer(lower=-2, upper=2)), 60),
        (ng.p.Choice(3, repetitions=3), 27),
        (ng.p.TransitionChoice(5, repetitions=2, ordered=False), 25),
        (ng.p.Array(shape=(1, 2)).set_bounds(-2, 2, "arctan").set_integer_casting(), 25),
        (ng.p.Array(init=[3.0]).set_bounds(0.4, 9.6, "tanh").set_integer_casting(), 9),
        (ng.p.Log(lower=1, upper=40).set_integer_casting(), 40),
        (ng.p.Choice([ng.p.Choice("abcde"), integer(lower=0, upper=9), "none"]), 16),
    ],
)
def test_no_setting_is_repeated_while_another_is_untried(space, size):
    optimizer, seen = ConfiguredSSPCX(noisy=False)(space), []
    for _ in range(size + 2):
        candidate = optimizer.ask()
        seen.append(repr(candidate.value))
        optimizer.tell(candidate, float(zlib.crc32(seen[-1].encode())))
    assert len(set(seen[:size])) == len(set(seen)) == size


def test_an_unbounded_integer_and_a_suggested_choice():
    optimizer = make(ng.p.Tuple(integer(init=5), ng.p.Choice(50)), 100)
    optimizer.suggest((5, 37))
    best = optimizer.minimize(lambda v: float(abs(v[0] + 40) + 100 * (v[1] != 37)))
    assert best.value == (-40, 37)


@pytest.mark.parametrize("degrees", [False, True])
def test_the_bounds_of_an_angle_are_not_those_of_its_data(degrees):
    unit = 180 / np.pi if degrees else 1
    space = ng.p.Angles(init=[0.5 * unit], deg=degrees).set_bounds(0, 3 * unit)
    best = make(space, 200).minimize(lambda angle: float((angle[0] / unit - 2.5) ** 2))
    assert best.value[0] / unit == pytest.approx(2.5, abs=1e-3)


def test_constraints_are_learnt_by_value_even_if_some_are_missing():
    optimizer = make(4)
    for i in range(90):
        x = (candidate := optimizer.ask()).value
        row = [x @ x - 1, -0.4 - x[0]]
        optimizer.tell(candidate, float(x.sum()), row[:1] if i % 9 == 8 and row[1] < 0 else row)
    assert optimizer.recommend().loss == pytest.approx(-0.4 - (3 * 0.84) ** 0.5, abs=2e-3)


@pytest.mark.parametrize("how", ["keyword", "function"])
def test_under_noise_the_recommendation_is_the_estimate(how):
    def recommended(seed):
        space, rng = ng.p.Array(shape=(3,)), np.random.default_rng(seed)
        space.random_state.seed(seed)
        optimizer = ConfiguredSSPCX(noisy=how == "keyword")(space, budget=400)
        optimizer.parametrization.function.deterministic = how == "keyword"
        best = optimizer.minimize(lambda x: float(sphere(x) + rng.normal()))
        return sphere(best.value), abs(best.loss)  # the luckiest loss is near -2

    assert (np.median([*map(recommended, range(3))], axis=0) < [0.4, 0.8]).all()


def test_a_noisy_problem_keeps_the_conventions_of_an_experiment():
    function = cec2005(4, 2)

    def draws(seed):  # as Experiment does it
        np.random.seed(seed)  # noqa: NPY002
        copy = function.copy()
        return [copy(np.zeros(2)) for _ in range(3)]

    assert draws(1) == draws(1) != draws(2)
    assert len(set(draws(1))) == 3
    assert not function.copy().parametrization.function.deterministic
    assert cec2005(1, 2).parametrization.function.deterministic
    assert cec2005(4, 2, noise=False).parametrization.function.deterministic
    quiet = sspcx.cec2005.problem(4, 2, noise=False)(np.zeros(2))
    assert function.evaluation_function(function.parametrization) == quiet
    seeded = cec2005(4, 2, seed=3)
    assert "seed" not in seeded.copy().descriptors
    assert seeded(np.zeros(2)) == sspcx.cec2005.problem(4, 2, seed=3)(np.zeros(2))
