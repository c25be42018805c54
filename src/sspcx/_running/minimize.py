"""The ask/tell loop, ready made."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from numpy.typing import ArrayLike

from sspcx._checks import Array, brief, whole_number
from sspcx._ledger import Ledger
from sspcx._result import Result
from sspcx._running.loop import Loop
from sspcx._running.parallel import run_in_parallel
from sspcx._storage.checkpoint import PathLike, as_path
from sspcx._strategies.choice import Strategy
from sspcx._strategies.classic import PAPER_BUDGET

_MAX_WORKERS = 100_000


def minimize(
    fun: Callable[[Array], Any],
    bounds: ArrayLike | None = None,
    *,
    init_bounds: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    budget: int | None = None,
    target: float | None = None,
    strategy: Strategy | None = None,
    seed: int | None = None,
    vectorized: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    callback: Callable[[Result], object] | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Result:
    """Minimise `fun`, which takes a point and returns a float, or NaN if it fails.

    The arguments up to `seed` are those of `Optimizer`. With no budget, the search stops after
    10,000·D evaluations if neither the target nor the callback has stopped it.

    Args:
        vectorized: `fun` takes a batch (n, D) and returns n values.
        executor: any `concurrent.futures` executor to evaluate on. It is not shut down.
        workers: how many evaluations to keep in flight. With no executor, they run in threads.
        callback: called with the result so far after each evaluation or batch. Return True to stop.
        checkpoint: a file to keep the search in. If it exists, the search resumes from it.
        progress: show a line of progress on standard error.
    """
    if not callable(fun):
        raise TypeError(f"fun={brief(fun)} is not callable; pass the function to minimise")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback={brief(callback)} is not callable; pass a function or None")
    workers = _count_workers(executor, workers)
    ledger = Ledger(bounds, init_bounds, x0, budget, target, strategy, seed)
    path = None if checkpoint is None else as_path("checkpoint", checkpoint)
    if path and path.exists():
        ledger.resume(path)
    limit = ledger.budget or PAPER_BUDGET * ledger.space.dim

    with ExitStack() as stack:
        loop = stack.enter_context(Loop(ledger, limit, callback, path, progress))
        if executor is None and workers > 1:
            executor = ThreadPoolExecutor(workers)
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        if executor is not None:
            run_in_parallel(loop, fun, vectorized, executor, workers)
        while loop.room():
            points = loop.ask(None if vectorized else 1)
            loop.tell(points, fun(points.copy() if vectorized else points[0].copy()))
            loop.save_if_due()
    return loop.result()


def _count_workers(executor: Executor | None, workers: int | None) -> int:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor={brief(executor)} is not a concurrent.futures.Executor; pass one, "
            "such as ProcessPoolExecutor() or, for Dask, client.get_executor()"
        )
    if workers is None:
        workers = 1 if executor is None else getattr(executor, "_max_workers", None)
    if workers is None:
        raise ValueError(
            f"workers=None, and {type(executor).__name__} does not say how many it has; "
            "pass workers, the number of evaluations to keep in flight"
        )
    return whole_number("workers", workers, 1, _MAX_WORKERS)
