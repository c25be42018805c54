"""Writing a file so that a kill or a power cut leaves either the old one or the new."""

from __future__ import annotations

import glob
import os
import stat
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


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
