import numpy as np
import pytest

from sspcx._surrogates.spikes import Spikes, fit_logistic

NONE = np.empty(0, int)


def test_the_logistic_fit_of_one_rate():
    flags = np.repeat([1.0, 0], [100, 900])
    weights, root, evidence = fit_logistic(np.ones((1000, 1)), flags, np.array([100.0]))
    variance = 1 / (1000 * 0.1 * 0.9)
    likelihood = 100 * np.log(0.1) + 900 * np.log(0.9)
    assert (weights[0], root[0, 0] ** 2) == pytest.approx((np.log(1 / 9), variance), rel=1e-3)
    assert evidence == pytest.approx(likelihood + np.log(variance**0.5 / 100), abs=0.01)


@pytest.mark.parametrize("rates", [(0.1, 0.1), (0.01, 0.25)])
def test_the_rate_varies_only_if_the_results_show_it(rates, rng):
    points = np.resize(rng.random((1450, 2)), (1500, 2))  # with some repeats
    bulk = -10 * points[:, 0] + rng.normal(0, 1, 1500)
    values = bulk + 1000 * (rng.random(1500) < np.interp(points[:, 0], [0, 1], rates))
    spikes, places = Spikes(points, values, NONE, jump=1000), np.array([[0.25, 0.5], [0.75, 0.5]])
    assert (spikes.varies, spikes.size) == (rates[0] != rates[1], pytest.approx(1000, abs=2))
    risks, errors = spikes.predict(places)
    assert (abs(risks - 1000 * np.interp(places[:, 0], [0, 1], rates)) < 4 * errors).all()
    assert abs(spikes.bulk(points, values) - bulk).max() < 6


def test_normal_noise_has_none(rng):
    points, values = np.resize(rng.random((450, 2)), (500, 2)), rng.normal(size=500)
    assert not Spikes(points, values, NONE, jump=np.ptp(values))
