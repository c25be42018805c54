"""One process at a time on a checkpoint.

The lock is the operating system's, on a file beside the checkpoint. It ends with its process,
however that ends, and forked workers do not inherit it.
"""

from __future__ import annotations

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sspcx._storage.files import remove_drafts

_held: set[Path] = set()  # by this process, which the system would let lock a file twice
_holding = threading.Lock()


def _lock_file(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(f".{path.name}.lock")


def _in_use(path: Path) -> BlockingIOError:
    return BlockingIOError(
        f"checkpoint='{path}' is in use by another run; wait for that to end, or pass another path"
    )


def _is_free(descriptor: int) -> bool:
    """Take the lock if nobody has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other error is of a file system that has no locks
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def _acquire(path: Path, lock: Path) -> int | None:
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            return None  # where nothing can be written, nothing can be overwritten
        if not _is_free(descriptor):
            os.close(descriptor)
            raise _in_use(path)
        with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    lock = _lock_file(path)
    with _holding:
        if lock in _held:
            raise _in_use(path)
        descriptor = _acquire(path, lock)
        _held.add(lock)
    try:
        remove_drafts(path)
        yield
    finally:
        with _holding:
            _held.remove(lock)
            if descriptor is not None:
                with suppress(OSError):
                    lock.unlink()
                os.close(descriptor)


def require_unused(path: Path) -> None:
    """Refuse a path that another process keeps its checkpoint in."""
    lock = _lock_file(path)
    if lock.exists() and lock not in _held:
        with exclusive(path):
            pass
