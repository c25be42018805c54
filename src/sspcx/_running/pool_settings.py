"""The settings of a user's pool, which Python keeps in private fields and has no way to ask for.

The manual promises to keep all of a pool's workers busy, and to go on in a pool like a broken one.
"""

from concurrent.futures import Executor
from typing import Any

_ARGUMENTS = ("max_workers", "mp_context", "initializer", "initargs", "max_tasks_per_child")


def workers_of(executor: Executor) -> int | None:
    return getattr(executor, "_max_workers", None)


def arguments_of(pool: Executor) -> dict[str, Any]:
    """Return those that a `ProcessPoolExecutor` was made with."""
    return {name: getattr(pool, f"_{name}") for name in _ARGUMENTS}
