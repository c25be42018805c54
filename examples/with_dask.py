"""Evaluations on a Dask cluster. For one of many machines, use Client("scheduler-address")."""

import numpy as np
from dask.distributed import Client

import sspcx


def simulate(x):
    return 3 + np.sum((x - 1) ** 2)


if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=2, **local) as client:
        result = sspcx.minimize(
            simulate, [(-5, 5)] * 2, budget=100, executor=client.get_executor(), workers=4, seed=0
        )
    print(f"best value {result.fun:.3f} at {result.x.round(2)}")
