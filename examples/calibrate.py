"""Fit a simulated suspension to measurements: with a constraint, in parallel, with a checkpoint.

Stop it with Ctrl-C and run it again, and it goes on. Delete calibration.json to start afresh.
The fit is drawn in calibration.png.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from matplotlib.figure import Figure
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


def misfit(params):
    """One simulation gives both the error at each time, in millimetres, and the constraint."""
    travel = simulate(**params)
    errors = 1000 * (travel - MEASURED)
    return sspcx.Evaluation(residuals=errors, inequalities=[travel.max() - LONGEST_TRAVEL])


def plot(guess, fitted):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(TIMES, 1000 * MEASURED, ".", color="black", label="measured")
    axes.plot(TIMES, 1000 * simulate(**guess), ":", label="first guess")
    axes.plot(TIMES, 1000 * simulate(**fitted), label="fitted")
    axes.set(xlabel="time (s)", ylabel="travel (mm)")
    axes.legend()
    figure.savefig("calibration.png")


if __name__ == "__main__":
    guess = {"stiffness": 30_000, "damping": 1_500, "load": 1_000}
    with ProcessPoolExecutor(2) as pool:
        result = sspcx.minimize(
            misfit,
            bounds={
                "stiffness": sspcx.Real(1_000, 100_000, log=True),
                "damping": (0, 5_000),
                "load": (0, 5_000),
            },
            x0=guess,
            budget=80,
            executor=pool,
            timeout=60,
            checkpoint="calibration.json",
        )
    error = np.sqrt(result.fun / len(TIMES))
    print(result)
    print(f"best value {error:.3f} mm (the sensor's noise is 3 mm)")
    plot(guess, result.params)
