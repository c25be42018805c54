import json
import math

import numpy as np
import optproblems.cec2005
import pytest
from helpers import ROOT

from sspcx.cec2005 import problem
from sspcx.cec2005._basic import round_to_half

# The organisers' test values are not part of the project.
VALUES = ROOT.parent / "shared" / "cec2005"
needs_values = pytest.mark.skipif(
    not VALUES.is_dir(), reason="the organisers' test values are not beside this checkout"
)
every_function = pytest.mark.parametrize("number", range(1, 26))
NOISY = (4, 17, 24, 25)


@needs_values
@every_function
def test_the_organisers_values(number):
    official = np.array(
        (VALUES / f"official/test_data_func{number}.txt").read_text().split(), float
    )
    values = problem(number, 50, noise=False)(official[:500].reshape(10, 50))
    assert values == pytest.approx(official[500:], rel=1e-8)
    lines = (VALUES / "reference_values.jsonl").read_text().splitlines()
    cases = [case for case in map(json.loads, lines) if case["function"] == number]
    assert len(cases) == 9
    for case in cases:
        value = problem(number, len(case["x"]), noise=False)(case["x"])
        assert value == pytest.approx(case["value"], rel=1e-8)


@pytest.mark.parametrize("number", [n for n in range(1, 26) if n not in NOISY])
def test_optproblems_agrees(number):
    ours, theirs = problem(number, 10), getattr(optproblems.cec2005, f"F{number}")(10)
    points = np.random.default_rng(0).uniform(*ours.init_bounds.T, size=(4, 10))
    expected = [theirs.objective_function(x.tolist()) for x in points]
    assert ours(points) == pytest.approx(expected, rel=1e-8)


@every_function
def test_the_optimum_gives_the_bias_and_batches_equal_points(number):
    for dim in (2, 10, 30, 50):
        f = problem(number, dim, noise=False)
        assert f(f.optimum) == pytest.approx(f.bias, abs=1e-9)
        assert (f.bounds is None) == (number in (7, 25))
        points = np.random.default_rng(0).uniform(*f.init_bounds.T, size=(3, dim))
        assert f(points) == pytest.approx([f(x) for x in points], rel=1e-9)
        assert f(points[:0]).shape == (0,)
        assert math.isfinite(f(np.full(dim, 1e4)))


@pytest.mark.parametrize("number", NOISY)
def test_noise_is_seeded(number):
    a, b, c = (problem(number, 10, seed=seed)(np.ones((5, 10))).tolist() for seed in (0, 0, 1))
    assert a == b != c
    assert len(set(a)) == 5
    assert min(a) > problem(number, 10, noise=False)(np.ones(10))


@pytest.mark.parametrize(("number", "size"), [(4, 0.4), (17, 0.2)])
def test_the_size_of_the_noise(number, size):
    noisy, quiet = problem(number, 2, seed=0), problem(number, 2, noise=False)
    factors = (noisy(np.ones((5000, 2))) - quiet.bias) / (quiet(np.ones(2)) - quiet.bias)
    assert factors.mean() == pytest.approx(1 + size * math.sqrt(2 / math.pi), abs=0.01)


def test_ties_round_away_from_zero():
    assert round_to_half(np.array([0.25, -0.25, 1.25, 0.74])).tolist() == [0.5, -0.5, 1.5, 0.5]


def test_bad_arguments():
    with pytest.raises(ValueError, match="dim=20 .* 2, 10, 30 or 50"):
        problem(1, 20)
    with pytest.raises(ValueError, match="number=26 .* from 1 to 25"):
        problem(26, 10)
    with pytest.raises(ValueError, match=r"x has shape \(3,\)"):
        problem(1, 10)([1, 2, 3])
