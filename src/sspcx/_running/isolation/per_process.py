"""Values that an import makes anew in each process, and that workers must not share.

A scratch folder is one. It differs from the run's, though the script has not changed it.
"""

from __future__ import annotations

import inspect
import os
import re
import sys
from contextlib import suppress
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any
from uuid import UUID

_UUID = r"(?=[-\d]*[a-f])[-\da-f]{12,}"
_RANDOM = 8  # characters in a name of `tempfile`
_LONGEST_PATH = 1000
_LEAST_ADDRESS = 2**32


def _own_id() -> str:
    """Return a pattern for this process's id, as a whole number."""
    return rf"(?<!\d){os.getpid()}(?!\d)"


def is_scratch(value: object) -> bool:
    """Say whether it looks like this process's id, or like a path that it has made up."""
    if not isinstance(value, str | int | PurePath) or len(text := str(value)) > _LONGEST_PATH:
        return False
    if re.search(_own_id(), text):
        return True
    with suppress(OSError, ValueError):
        for path in (Path(text), Path(text).parent):
            may_be_temporary = re.search(rf"[a-z\d_]{{{_RANDOM}}}$", path.stem) and path.exists()
            if may_be_temporary and not path.stat().st_mode & 0o077:  # tempfile's are private
                return True
        return bool(re.search(_UUID, text)) and Path(text).exists()
    return False


class PerProcess:
    """Make it before the imports. `run` is the id of the run's process."""

    def __init__(self, run: int) -> None:
        self._run = run
        self._temporary: list[str] = []  # the latest names that `tempfile` has made up
        sys.addaudithook(self._note)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("tempfile.mkdtemp", "tempfile.mkstemp"):
            stem = PurePath(os.fsdecode(arguments[0])).stem
            self._temporary = [*self._temporary[-99:], stem[-_RANDOM:]]

    def is_the_same(self, ours: Any, theirs: Any, module: ModuleType) -> bool:
        """Say whether two values differ only in which process has made them."""
        if type(ours) is not type(theirs) or type(ours) is object:  # which is a sentinel
            return type(ours) is type(theirs)
        if not isinstance(ours, str | int | PurePath | UUID | TemporaryDirectory) or ours == theirs:
            return False
        if isinstance(ours, int) and min(ours, theirs) > _LEAST_ADDRESS:
            return "ctypes" in inspect.getsource(module)  # a pointer that a library has returned

        def pattern_for(found: re.Match[str]) -> str:
            if found[0] == str(os.getpid()):
                return str(self._run)
            is_made_up = len(found[0]) > 1 and found[0] not in inspect.getsource(module)
            return f".{{{len(found[0])}}}" if is_made_up else re.escape(found[0])

        tokens = [*map(re.escape, self._temporary), _UUID, _own_id(), "."]
        pattern = re.sub("|".join(tokens), pattern_for, str(ours))
        return re.fullmatch(pattern, str(theirs)) is not None
