"""Fit a simulated suspension to measurements: with a constraint, in parallel, with a checkpoint.

Stop it with Ctrl-C and run it again, and it goes on. Delete calibration.json to start afresh.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.integrate import odeint

import sspcx

TIMES = np.linspace(0, 2, 80)
LONGEST_TRAVEL = 0.12  # metres


def simulate(stiffness, damping, load):
    """Return the travel of a mass of 250 kg on a spring and a damper, under a sudden load."""

    def motion(state, time):
        travel, speed = state
        return speed, (load - stiffness * travel - damping * speed) / 250

    return odeint(motion, [0, 0], TIMES, rtol=1e-9, atol=1e-12)[:, 0]


MEASURED = simulate(21_000, 900, 1_500) + np.random.default_rng(0).normal(0, 0.003, len(TIMES))


def misfit(x):
    """One simulation gives both the error in millimetres and the constraint."""
    travel = simulate(*x)
    error = 1000 * np.sqrt(np.mean((travel - MEASURED) ** 2))
    return sspcx.Evaluation(error, inequalities=[travel.max() - LONGEST_TRAVEL])


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        result = sspcx.minimize(
            misfit,
            bounds=[(1_000, 100_000), (0, 5_000), (0, 5_000)],
            x0=[30_000, 1_500, 1_000],
            budget=300,
            executor=pool,
            timeout=60,
            checkpoint="calibration.json",
        )
    print(f"best value {result.fun:.3f} mm at {result.x.round()} (the sensor's noise is 3 mm)")
