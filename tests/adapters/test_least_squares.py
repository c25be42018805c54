import numpy as np
import pytest
from scipy import optimize

from sspcx_scipy import least_squares

pytestmark = pytest.mark.filterwarnings("error")
TIMES = np.linspace(0, 4, 40)
DATA = 3 * np.exp(-1.3 * TIMES) + 0.5 + np.random.default_rng(0).normal(0, 0.02, 40)
DATA[::9] += 2


def misfit(p, times, *, data):
    return p[0] * np.exp(-p[1] * times) + p[2] - data


def both(**options):
    options = {"args": (TIMES,), "kwargs": {"data": DATA}, **options}
    return [fit(misfit, [1, 1, 0], **options) for fit in (least_squares, optimize.least_squares)]


def own_loss(z):
    return np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"loss": loss, "f_scale": 0.3} for loss in ("soft_l1", "huber", "cauchy", "arctan")),
        pytest.param({"loss": own_loss}, id="own loss"),
        {"bounds": (0, [2, 9, 9])},
        {"bounds": optimize.Bounds([-1] * 3, [1.2] * 3)},
        {"x_scale": [1, 0.1, 10]},
        {"x_scale": "jac"},
        {"method": "lm", "diff_step": 1e-7},
        {"jac": "3-point", "tr_solver": "lsmr", "tr_options": {"regularize": False}},
    ],
    ids=str,
)
def test_it_stops_where_scipys_does(options):
    ours, scipys = both(**options)
    assert (ours.success, ours.status > 0, ours.nfev < 200) == (True, True, True)
    assert (ours.x, ours.cost) == (pytest.approx(scipys.x, abs=2e-3), pytest.approx(scipys.cost))
    assert ours.fun.tolist() == misfit(ours.x, TIMES, data=DATA).tolist()
    assert ours.jac == pytest.approx(scipys.jac, abs=0.03)
    assert (ours.grad, ours.optimality < 0.01) == (pytest.approx(scipys.grad, abs=0.01), True)
    assert ours.active_mask.tolist() == scipys.active_mask.tolist()


def test_it_does_not_stop_on_a_bound_that_it_has_never_left():
    """Without a geometry step, one such fit in twelve does."""
    for upper in np.random.default_rng(0).uniform(1.05, 1.6, (50, 3)):
        ours, scipys = both(bounds=(-1, upper))
        assert ours.cost == pytest.approx(scipys.cost)


@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_each_tolerance_stops_it_alone(name, status):
    ours, scipys = both(**{"ftol": None, "xtol": None, "gtol": None, name: 1e-3})
    assert (ours.status, ours.cost) == (status, pytest.approx(scipys.cost, rel=1e-2))


def test_an_exact_fit_and_a_single_parameter():
    result = least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])
    assert (result.success, result.x, result.nfev < 90) == (True, pytest.approx([1, 1]), True)
    assert least_squares(lambda x: x[0] ** 2 - 2, 1).x == pytest.approx([2**0.5])


def test_max_nfev_counts_every_call_and_a_callback_may_stop_it(capsys):
    calls = []
    result = least_squares(
        lambda x: calls.append(x) or np.exp(x) - 9, [0, 0], max_nfev=5, verbose=1
    )
    assert (result.nfev, len(calls), result.status, result.success) == (5, 5, 0, False)
    assert result.message in capsys.readouterr().out

    def stop(intermediate_result):
        if intermediate_result.cost < 1:
            raise StopIteration

    assert least_squares(lambda x: np.exp(x) - 9, [0, 0], callback=stop).status == -2


@pytest.mark.parametrize(
    "options",
    [
        {"jac": "4-point"},
        {"method": "newton"},
        {"tr_solver": "best"},
        {"loss": "l3"},
        {"f_scale": 0},
        {"x_scale": [1, -1]},
        {"ftol": -1},
        {"max_nfev": 0},
        {"bounds": ([0] * 3, 1)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_wrong_argument_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}="):
        least_squares(pytest.fail, [1, 1], **options)


def test_a_start_without_values_or_outside_the_bounds_is_refused():
    with pytest.raises(ValueError, match=r"fun\(x0\)=.* is not finite"):
        least_squares(lambda x: [np.nan], [1])
    with pytest.raises(ValueError, match="outside bounds"):
        least_squares(pytest.fail, [1], bounds=(2, 3))


def test_no_limit_and_arguments_that_change_nothing():
    plain = least_squares(misfit, [1, 1, 0], args=(TIMES,), kwargs={"data": DATA})
    options = {"max_nfev": np.inf, "workers": map, "jac_sparsity": np.ones((40, 3)), "x_scale": 1}
    other = least_squares(misfit, [1, 1, 0], args=(TIMES,), kwargs={"data": DATA}, **options)
    assert (other.success, other.x.tolist()) == (True, plain.x.tolist())


def test_the_jacobian_of_a_fit_that_is_cut_short():
    def plane(x):
        return [2 * x[0] + x[1] - 9, 3 * x[1] + 50, x[0] - 70]

    known = np.array([[2, 1], [0, 3], [1, 0]])
    assert np.isnan(least_squares(plane, [1, 1], max_nfev=1).jac).all()
    assert least_squares(plane, [1, 1], max_nfev=5).jac == pytest.approx(known, abs=1e-9)
    given = least_squares(plane, [1, 1], lambda x: known, max_nfev=1)
    assert (given.grad.tolist(), given.optimality) == ([-81, 153], 153)
