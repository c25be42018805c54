"""The ask/tell loop, ready made."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any

from numpy.typing import ArrayLike

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.objections import warn_of_the_kept
from sspcx._domain.checks import brief, flag, real_number, whole_number
from sspcx._domain.problem import Problem
from sspcx._domain.result import Result
from sspcx._domain.types import Numbers, Ranges
from sspcx._numerics.blas_threads import counts_restored
from sspcx._running.evaluation import Job
from sspcx._running.files import RunFiles
from sspcx._running.loop import Loop
from sspcx._running.parallel import Dispatcher
from sspcx._running.pool_settings import workers_of
from sspcx._running.recheck import Recheck
from sspcx._running.threads import DaemonThreads
from sspcx._storage.checkpoint import PathLike
from sspcx._strategies.choice import Strategy

_MAX_WORKERS = 100_000


def minimize(
    fun: Callable[[Any], Any],
    bounds: Ranges | None = None,
    *,
    init_bounds: Ranges | None = None,
    x0: Numbers | None = None,
    budget: int | None = None,
    target: Numbers | None = None,
    strategy: Strategy | None = None,
    seed: int | None = None,
    integrality: Numbers | None = None,
    categorical: Numbers | None = None,
    noisy: bool | None = None,
    equality_tolerance: ArrayLike | None = None,
    objectives: int | Sequence[str] = 1,
    maximize: bool | Sequence[bool] | Mapping[str, bool] = False,
    reference: Numbers | None = None,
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
    isolate: bool = False,
    record: PathLike | None = None,
    earlier: Any = None,
    covariance: bool = False,
    absolute_sigma: bool = False,
) -> Result:
    """Minimise `fun`, which takes a point and returns a float, or NaN if it fails.

    If it computes constraints too, it returns an `Evaluation`.

    The arguments up to `constraints` are those of `Optimizer`. With no budget, the search
    stops after 10,000·D evaluations if neither the target nor the callback has stopped it.

    Args:
        vectorized: `fun` takes a batch (n, D) and returns n values. With names, a batch is a list
            of dicts, and `batch["name"]` is an array.
        executor: any `concurrent.futures` executor to evaluate on. It is not shut down.
        workers: how many evaluations to keep in flight. With no executor, they run in threads.
        callback: called with the result so far after each evaluation or batch. Return True to stop.
        checkpoint: a file to keep the search in. If it exists, the search resumes from it, once an
            evaluation outside the budget has shown that `fun` is still the same.
        progress: show a line of progress on standard error.
        timeout: the seconds after which an evaluation counts as failed, and is stopped with the
            programs that it started. Only `isolate` can stop compiled code.
        max_time: the seconds after which this call starts no more evaluations.
        catch: the exceptions of `fun` that count as a failed evaluation, and do not end the run.
        isolate: evaluate in worker processes. One that dies or times out is a failed evaluation,
            and is ended with the programs that it started.
        record: a CSV file that gets a row for each evaluation.
        earlier: results to start from, at no cost in budget: a record, a table, or
            (points, values).
        covariance: with residuals, keep back some of the budget to measure the error bars.
        absolute_sigma: the residuals are in units of known deviations, so those bars are not
            rescaled by the misfit.
    """
    if not callable(fun):
        raise TypeError(f"fun={brief(fun)} is not callable; pass the function to minimise")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback={brief(callback)} is not callable; pass a function or None")
    if flag("isolate", isolate) and executor is not None:
        raise ValueError(
            f"isolate=True starts workers of its own, and executor={brief(executor)} has others; "
            "pass workers= in place of the executor"
        )
    workers = _count_workers(executor, workers)
    ledger = Ledger(Problem.of(locals()), strategy, constraints)
    if flag("covariance", covariance):
        ledger.reserve_for_error_bars(flag("absolute_sigma", absolute_sigma))
    elif flag("absolute_sigma", absolute_sigma):
        raise ValueError(
            "absolute_sigma=True is for error bars, and covariance=False; pass covariance=True"
        )
    warn_of_the_kept(ledger)
    files = RunFiles(ledger, checkpoint, record, earlier)
    limits = _exceptions(catch), _seconds("timeout", timeout)
    translated = ledger.problem.points.function(fun, vectorized)
    job = Job(translated, ledger.given.expensive, vectorized, *limits, is_serial=workers == 1)
    seconds = _seconds("max_time", max_time) or math.inf
    if isolate:  # its imports would slow that of sspcx
        from sspcx._running.isolation.parcel import pack
        from sspcx._running.isolation.pool import isolated
    packed = pack(job) if isolate else None

    with ExitStack() as stack:
        if workers > 1 and not isolate:
            stack.enter_context(counts_restored())
        stack.enter_context(files.kept_up(job))
        may_stop_early, path = bool(callback or max_time), files.checkpoint
        recheck = Recheck(ledger, path, fun, may_stop_early) if path else None
        loop = Loop(ledger, files, callback, progress, time.monotonic() + seconds, workers, recheck)
        if progress:
            stack.callback(loop.show_progress, "\n")
        workers = min(workers, max(ledger.most_wanted(), loop.is_rechecking))
        if packed and workers:
            job = stack.enter_context(isolated(job, packed, workers))
        if executor is None and workers > 1:
            each = 3 if isolate else 2 if job.timeout else 1
            executor = stack.enter_context(DaemonThreads(workers, each))
        _evaluate(loop, job, executor, workers)
        if covariance:
            loop.begin_error_bars()
            _evaluate(loop, job, executor, workers)
            loop.end_error_bars()
    result = loop.result()
    return ledger.in_users_terms(ledger.with_error_bars(result) if covariance else result)


def _evaluate(loop: Loop, job: Job, executor: Executor | None, workers: int) -> None:
    if executor is not None and workers and loop.room():
        Dispatcher(loop, job, executor, workers).run()
    while loop.room():
        points, since = loop.ask(None if job.vectorized else 1), time.monotonic()
        answer = job(points)
        if grace := loop.grace_for(answer):
            time.sleep(grace)
        loop.tell(points, answer, since)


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
        workers = 1 if executor is None else workers_of(executor)
    if workers is None:
        raise ValueError(
            f"workers=None, and {type(executor).__name__} does not say how many it has; "
            "pass workers, the number of evaluations to keep in flight"
        )
    return whole_number("workers", workers, 1, _MAX_WORKERS)
