"""These fail when Python changes the private fields of its pools, or gives them a new setting."""

import inspect
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

from sspcx._running.pool_settings import arguments_of, workers_of


def test_every_argument_of_a_process_pool_is_read():
    given = {
        "max_workers": 3,
        "mp_context": multiprocessing.get_context("spawn"),
        "initializer": print,
        "initargs": ("ready",),
        "max_tasks_per_child": 7,
    }
    assert given.keys() == inspect.signature(ProcessPoolExecutor).parameters.keys()
    with ProcessPoolExecutor(**given) as pool:
        assert arguments_of(pool) == given


def test_both_pools_show_their_workers():
    with ProcessPoolExecutor(3) as processes, ThreadPoolExecutor(5) as threads:
        assert (workers_of(processes), workers_of(threads)) == (3, 5)
