"""One run at a time on a checkpoint or a record.

The lock is the operating system's, on a hidden file beside it. It ends with its process, however
that ends, and `filelock` sees to it that forked workers do not inherit it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sspcx._storage.files import remove_drafts

_held: set[Path] = set()  # by this process


def _lock_file(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(f".{path.name}.lock")


@contextmanager
def exclusive(name: str, path: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    file = _lock_file(path)
    # A soft lock would outlive a killed run, and so keep it from being resumed.
    lock = FileLock(file, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise BlockingIOError(
            f"{name}='{path}' is in use by another run; wait for that to end, or pass another path"
        ) from None
    except (OSError, NotImplementedError):
        pass  # the folder cannot be written, or its file system has no locks
    _held.add(file)
    try:
        remove_drafts(path)
        yield
    finally:
        _held.discard(file)
        with suppress(OSError):
            file.unlink()
        lock.release()


def require_unused(path: Path) -> None:
    """Refuse a path that another process keeps its checkpoint in."""
    file = _lock_file(path)
    if file.exists() and file not in _held:
        with exclusive("path", path):
            pass
