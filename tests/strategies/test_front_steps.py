"""Where the steps on a front set out from, and what they are taken to gain."""

import moocore
import numpy as np
import pytest
from helpers import at_least

from sspcx import Choice, Evaluation, Optimizer, minimize
from sspcx._engine.proposals import Prediction
from sspcx._strategies.pareto.models import _ratio
from sspcx._strategies.pareto.normalisation import Normalisation

pytestmark = pytest.mark.filterwarnings("error")
UNIT = Normalisation(np.zeros(2), np.ones(2), np.array([1.2, 1.5]))


@pytest.fixture
def front(rng):
    across = rng.uniform(0, 1, 9)
    return np.column_stack([across, (1 - across) ** 2])


def volume(points):
    return moocore.hypervolume(points, ref=UNIT.reference)


def test_a_contribution_is_the_hypervolume_that_would_be_lost(front):
    front = np.vstack([front, [1.3, -1]])  # beyond the reference
    lost = [volume(front) - volume(np.delete(front, i, axis=0)) for i in range(len(front))]
    assert UNIT.contributions(front) == pytest.approx(lost)


def test_members_that_tie_once_scaled_contribute_nothing_negative():
    normalisation = Normalisation(np.zeros(2), np.ones(2), np.full(2, 2.0))
    assert normalisation.contributions(np.array([[1, 0], [1, 0.5], [0, 1]])).tolist() == [0.5, 0, 1]


def test_a_gain_is_the_root_of_the_hypervolume_added(front, rng):
    points = rng.uniform(-0.2, 1.4, (50, 2))
    added = [volume(np.vstack([front, point])) - volume(front) for point in points]
    assert UNIT.gains(points, front).clip(0) ** 2 == pytest.approx(added)


@pytest.mark.parametrize(
    ("gain", "lag", "predicted", "ratio"),
    [(1, 0, 2, 0.25), (1, 5, 2, 0.5), (3, 0, 2, 1), (-1, 0, 2, 0), (1, 0, -1, 0.5)],
)
def test_the_ratio_is_of_hypervolumes_or_of_lags(gain, lag, predicted, ratio):
    assert _ratio(gain, Prediction(1.0, lag, predicted, 0.0)) == ratio


# Density, strength and price. Carbon is the lightest, and wood the cheapest.
MATERIALS = {
    "steel": (7850, 250e6, 1),
    "aluminium": (2700, 200e6, 3.5),
    "titanium": (4500, 800e6, 25),
    "carbon": (1600, 600e6, 60),
    "brass": (8500, 200e6, 7),
    "wood": (600, 40e6, 1.5),
}


def tube(params):
    """Each material needs a wall of its own, so a change of it alone is infeasible or beaten."""
    density, strength, price = MATERIALS[params["material"]]
    width, height, wall = params["width"], params["height"], params["wall"]
    across, up = max(width - 2 * wall, 0), max(height - 2 * wall, 0)
    mass = 2 * density * (width * height - across * up)
    stress = 6e4 * height / (width * height**3 - across * up**3)
    return Evaluation([mass * price, mass], [stress / strength - 1, height / wall / 60 - 1])


def test_a_front_keeps_each_choice_that_belongs_on_it():
    sizes = {"width": (0.01, 0.12), "height": (0.02, 0.16), "wall": (0.001, 0.02)}
    bounds = {"material": Choice(list(MATERIALS)), **sizes}

    def has_all(seed):
        front = minimize(tube, bounds, objectives=2, budget=300, seed=seed).front
        return {each["material"] for each in front.params} >= {"aluminium", "carbon", "wood"}

    assert at_least(2, map(has_all, range(3)))


@pytest.mark.parametrize("needs", ["another choice", "a range that does not fail"])
def test_a_choice_joins_the_front_though_no_step_leads_there(needs):
    def fun(params):
        piece = params["piece"]
        miss = params["y"] - [0.8, 0.5, 0.05, 0.7][piece]
        lag = miss**2 + (params["z"] - [0.7, 0.3, 0.4, 0.1][piece]) ** 2
        if needs == "another choice":
            lag += 0.2 * (params["other"] != piece % 3)
        elif miss > 0.15:
            return np.nan
        along = (piece + params["x"]) / 4
        return along + lag, 1 - along + lag

    def has_all(seed):
        front = minimize(fun, bounds, objectives=2, budget=250, seed=seed).front
        return len({each["piece"] for each in front.params}) == 4

    bounds = {"piece": Choice([0, 1, 2, 3]), "other": Choice([0, 1, 2])} | dict.fromkeys(
        "xyz", (0, 1)
    )
    assert at_least(2, map(has_all, range(3)))


def two_basins(x):
    near, far = np.square(x[1:]).sum(), np.square(x[1:] - 3.5).sum() - 0.3
    return np.array([x[0] ** 2, (x[0] - 1) ** 2]) + min(near, far)


def is_taken_over(seed):
    """The front is refined in one basin. All that is known of the better one is beaten."""
    rng = np.random.default_rng(seed)
    optimizer = Optimizer([(-5, 5)] * 3, objectives=2, seed=seed)
    for _ in range(30):
        optimizer.tell(x := optimizer.ask(1)[0], two_basins(x))
    for x in rng.uniform(-0.3, 0.3, (5, 3)) + np.array([0.5, 4.5, 4.5]):
        optimizer.tell(x, two_basins(x))
    for _ in range(70):
        optimizer.tell(x := optimizer.ask(1)[0], two_basins(x))
    return optimizer.result.fun.sum() < 0.2


def test_a_better_basin_takes_the_front_over():
    assert at_least(3, map(is_taken_over, range(5)))
