"""The ask/tell loop, ready made."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any

from numpy.typing import ArrayLike

from sspcx._checks import Array, brief, real_number, whole_number
from sspcx._ledger import Ledger
from sspcx._problem import Problem
from sspcx._result import Result
from sspcx._running.constraints import read_constraints
from sspcx._running.evaluation import Job
from sspcx._running.loop import Loop
from sspcx._running.parallel import Dispatcher
from sspcx._running.threads import DaemonThreads
from sspcx._storage.checkpoint import PathLike, as_path
from sspcx._strategies.choice import Strategy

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
    integrality: ArrayLike | None = None,
    categorical: ArrayLike | None = None,
    noisy: bool = False,
    equality_tolerance: ArrayLike = 1e-4,
    constraints: Any = (),
    vectorized: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    callback: Callable[[Result], object] | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    timeout: float | None = None,
    max_time: float | None = None,
    catch: type[Exception] | Sequence[type[Exception]] = (),
) -> Result:
    """Minimise `fun`, which takes a point and returns a float, or NaN if it fails.

    If it computes constraints too, it returns an `Evaluation`.

    The arguments up to `equality_tolerance` are those of `Optimizer`. With no budget, the search
    stops after 10,000·D evaluations if neither the target nor the callback has stopped it.

    Args:
        constraints: one or more of scipy's constraint objects and dicts.
        vectorized: `fun` takes a batch (n, D) and returns n values.
        executor: any `concurrent.futures` executor to evaluate on. It is not shut down.
        workers: how many evaluations to keep in flight. With no executor, they run in threads.
        callback: called with the result so far after each evaluation or batch. Return True to stop.
        checkpoint: a file to keep the search in. If it exists, the search resumes from it.
        progress: show a line of progress on standard error.
        timeout: the seconds after which an evaluation counts as failed. It is left to run on in a
            thread of its own, and its worker takes the next point.
        max_time: the seconds after which this call starts no more evaluations.
        catch: the exceptions of `fun` that count as a failed evaluation, and do not end the run.
    """
    if not callable(fun):
        raise TypeError(f"fun={brief(fun)} is not callable; pass the function to minimise")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback={brief(callback)} is not callable; pass a function or None")
    workers = _count_workers(executor, workers)
    problem = Problem(
        bounds,
        init_bounds,
        x0,
        budget,
        target,
        seed,
        integrality,
        categorical,
        noisy,
        equality_tolerance,
    )
    ledger = Ledger(problem, strategy)
    listed = read_constraints(constraints, ledger.space.full_dim)
    job = Job(fun, listed, vectorized, _exceptions(catch), _seconds("timeout", timeout))
    loop = Loop(ledger, callback, progress, _seconds("max_time", max_time))

    with ExitStack() as stack:
        if checkpoint is not None:
            stack.enter_context(loop.keeping(as_path("checkpoint", checkpoint)))
        if progress:
            stack.callback(loop.show_progress, "\n")
        if executor is None and workers > 1:
            executor = stack.enter_context(DaemonThreads(workers))
        if executor is not None:
            Dispatcher(loop, job, executor, workers).run()
        while loop.room():
            points = loop.ask(None if vectorized else 1)
            loop.tell(points, job(points))
    return loop.result()


def _seconds(name: str, value: float | None) -> float | None:
    if value is not None and not real_number(name, value) > 0:
        raise ValueError(f"{name}={value} is not above 0; pass a number of seconds, or None")
    return None if value is None else float(value)


def _exceptions(catch: Any) -> tuple[type[Exception], ...]:
    kinds = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(
            f"catch={brief(catch)} is not a class of exception; pass one or more, such as "
            "(ValueError, ArithmeticError), or Exception for all"
        )
    return kinds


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
