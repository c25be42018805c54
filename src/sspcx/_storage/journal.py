"""The residuals that a record's latest rows lack, until the checkpoint has them.

Each is a file of little-endian doubles, under the number of its evaluation, in a hidden folder
beside the checkpoint. Only a run that was killed leaves any. A resume does without one that is
missing, so no failure here ends a run.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from sspcx._domain.types import Array


class Journal:
    def __init__(self, checkpoint: Path) -> None:
        checkpoint = checkpoint.resolve()
        self._folder = checkpoint.with_name(f".{checkpoint.name}.residuals")

    def write(self, evaluation: int, residuals: Array) -> None:
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, exist_ok=True)
            residuals.astype("<f8", copy=False).tofile(self._folder / str(evaluation))

    def read(self, evaluation: int) -> Array | None:
        with suppress(OSError):
            return np.fromfile(self._folder / str(evaluation), "<f8")
        return None

    def forget(self, last: float) -> None:
        """Drop those up to this evaluation."""
        with suppress(OSError):
            for file in self._folder.iterdir():
                if file.name.isdecimal() and int(file.name) <= last:
                    file.unlink()

    def close(self) -> None:
        with suppress(OSError):  # which it is if any are left
            self._folder.rmdir()
