"""Files on the disk: writes that leave the old file or the new one after a kill, and locks.

A lock lets one run at a time have a checkpoint or a record. It is the operating system's, on a
hidden file beside that. It ends with its process, however that ends, and `filelock` sees to it that
forked workers do not inherit it.
"""

from __future__ import annotations

import glob
import os
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_held: set[Path] = set()  # by this process


def write_atomically(path: Path, pieces: Iterable[bytes]) -> None:
    path = path.resolve()  # through a link, replace the file and not the link
    draft = path.with_name(f".{path.name}.{os.getpid()}.{threading.get_ident()}.tmp")
    try:
        with draft.open("wb") as file:
            _copy_access(path, draft)
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(old: Path, draft: Path) -> None:
    """Keep the owner and the mode, as far as the file system and our rights allow."""
    with suppress(OSError):
        before = old.stat()
        with suppress(OSError, AttributeError):  # Windows has no chown
            os.chown(draft, before.st_uid, before.st_gid)
        draft.chmod(stat.S_IMODE(before.st_mode))


def has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def remove_drafts(path: Path) -> None:
    """Remove what killed writers have left."""
    path = path.resolve()
    with suppress(OSError):
        for draft in path.parent.glob(f".{glob.escape(path.name)}.*.tmp"):
            if all(map(str.isdecimal, draft.name[len(path.name) + 2 :].split(".")[:-1])):
                draft.unlink()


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
