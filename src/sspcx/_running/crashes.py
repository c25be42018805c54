"""What a worker's death looks like on a user's executor, and going on without that executor."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager

from sspcx._running.evaluation import Job
from sspcx._running.pool_settings import arguments_of

_LOG = logging.getLogger("sspcx")
_PAUSE = 0.2  # seconds, in case a signal that is on its way to us was the cause


def is_a_crash(error: Exception) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's


@contextmanager
def stand_in_for(broken: Executor, job: Job, breakage: BrokenExecutor) -> Iterator[Executor]:
    """A process pool is of no more use once a worker has died, so make one like it."""
    from concurrent.futures import ProcessPoolExecutor  # which would slow the import of sspcx

    if type(broken) is not ProcessPoolExecutor:
        breakage.add_note(
            "sspcx: resume from the checkpoint with a new executor, or use isolate=True"
        )
        raise breakage
    time.sleep(_PAUSE)
    pool = ProcessPoolExecutor(**arguments_of(broken))
    try:
        pool.submit(job.greet).result()  # if this breaks it too, no point is to blame
        _LOG.warning("sspcx: a worker of the executor died; the run goes on in a pool like it")
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
