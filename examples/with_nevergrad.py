"""An instrumented function in nevergrad."""

import nevergrad as ng
import numpy as np

import sspcx_nevergrad  # noqa: F401 - importing it registers "SSPCX"


def loss(weights, rate, kind):
    return 3 + np.sum((weights - 0.5) ** 2) + (np.log10(rate) + 3) ** 2 + (kind != "conv")


space = ng.p.Instrumentation(
    weights=ng.p.Array(shape=(3,)),
    rate=ng.p.Log(lower=1e-6, upper=1),
    kind=ng.p.Choice(["dense", "conv"]),
)
space.random_state.seed(0)
best = ng.optimizers.registry["SSPCX"](space, budget=200).minimize(loss)
print(f"best value {best.loss:.3f} at {best.kwargs}")
