"""Running a measurement on a function, with no search around it."""

import numpy as np

from sspcx._domain.outcome import Outcome
from sspcx._probes.differences import Differences, resolution
from sspcx._probes.driver import Driver, Log


def outcome_of(fun, x, with_residuals):
    outputs = np.atleast_1d(np.asarray(fun(x), float))
    if not np.isfinite(outputs).all():
        return Outcome(x, np.inf, np.inf)
    if with_residuals:
        return Outcome(x, outputs @ outputs, residuals=outputs)
    return Outcome(x, outputs[0])


def drive(measurement, fun, with_residuals=False, any_point=None):
    """Return what a measurement returns, and its probes."""
    driver, points = Driver(measurement, Log(0, with_residuals)), []
    while not driver.is_over:
        for number, x in (wanted := list(driver.wanted())):
            points.append(x)
            assert driver.take(number, 0, outcome_of(fun, x, with_residuals))
        if not wanted:
            driver.offer(outcome_of(fun, any_point, with_residuals))
    return driver.result, points


def differences_at(fun, x, scale=2.0, box=(-np.inf, np.inf), has_residuals=False):
    x = np.array(x, float)
    scale, box = np.full(len(x), scale), np.broadcast_to(np.transpose([box]), (2, len(x)))
    at_x = np.atleast_1d(np.asarray(fun(x), float))
    negligible = 0 if has_residuals else 1e-13 * abs(at_x[0])
    return Differences(x, at_x, has_residuals, box, scale, resolution(x, scale), negligible)
