"""Spreading the protocol over processes, with a progress bar."""

from __future__ import annotations

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, wait
from threading import Thread
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sspcx.benchmark._complexity import Timing, time_complexity
from sspcx.benchmark._protocol import Group, Settings, run_group
from sspcx.benchmark._results import ResultsFile

_spent: Any  # in a worker: the count of evaluations that all workers add to


def run_missing(
    results: ResultsFile, groups: list[Group], timings: list[Timing], workers: int
) -> None:
    """Do what the results lack, and store each piece as it finishes."""
    settings = results.settings
    pieces: list[Group | Timing] = [timing for timing in timings if timing not in results.timings]
    pieces += [group for group in groups if group not in results.groups]
    if not pieces:
        return
    # Longest first, so that no worker is left alone with a long piece at the end.
    pieces.sort(key=lambda piece: -_cost(settings, piece))
    context = multiprocessing.get_context("spawn")
    spent = context.Value("q", 0)
    total = sum(_cost(settings, piece) for piece in pieces)
    with (
        ProcessPoolExecutor(min(workers, len(pieces)), context, _set_up, (spent,)) as pool,
        tqdm(total=total, unit=" evaluations", unit_scale=True, smoothing=0.02) as bar,
    ):
        running = {pool.submit(_work, settings, piece) for piece in pieces}
        try:
            while running:
                finished, running = wait(running, timeout=1, return_when="FIRST_COMPLETED")
                for future in finished:
                    results.add(future.result())
                bar.update(spent.value - bar.n)
        except BaseException:
            for child in multiprocessing.active_children():
                child.terminate()
            raise


def _cost(settings: Settings, piece: Group | Timing) -> int:
    if isinstance(piece, Timing):
        return 6 * piece.evaluations
    return settings.budget * piece.dim * piece.size


def _set_up(spent: Any) -> None:
    global _spent
    _spent = spent
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the main process's to handle
    threadpool_limits(1)
    _exit_with_parent()


def _exit_with_parent() -> None:
    """Leave no worker behind when the command is killed."""
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()


def _report(evaluations: int) -> None:
    with _spent.get_lock():
        _spent.value += evaluations


def _work(settings: Settings, piece: Group | Timing) -> dict[str, Any]:
    if isinstance(piece, Group):
        return run_group(settings, piece, _report)
    record = time_complexity(settings, piece)
    _report(_cost(settings, piece))
    return record
