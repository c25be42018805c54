"""Ctrl-C and SIGTERM, while a search has files to keep."""

from __future__ import annotations

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_ECHO = 1.0  # seconds within which another SIGTERM is the same request


class Terminated(BaseException):
    """SIGTERM has come. Like KeyboardInterrupt, it unwinds the run so that it can be saved."""


class Interrupts:
    """Holds both signals back inside a `with` block, so that a half-made update is never saved."""

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._process = os.getpid()
        self._depth = 0
        self._held: int | None = None
        self._terminated_at = -math.inf
        self.latest = -math.inf  # when a signal last came

    @contextmanager
    def installed(self) -> Iterator[None]:
        number: int
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.getsignal(number)
                if callable(handler) or handler == signal.SIG_DFL:
                    self._previous[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in self._previous.items():
                signal.signal(number, handler)
            if self._terminated_at > -math.inf:  # all is saved, so it ends as it was told to
                signal.raise_signal(signal.SIGTERM)
                raise SystemExit(128 + signal.SIGTERM)  # a container's first process ignores that

    def _handle(self, number: int, frame: FrameType | None) -> None:
        previous, self.latest = self._previous[number], time.monotonic()
        if os.getpid() != self._process:  # a forked worker has inherited this handler
            signal.signal(number, previous)
            signal.raise_signal(number)
        elif self._depth:
            self._held = number
        elif callable(previous):
            previous(number, frame)
        elif number == signal.SIGINT:
            raise KeyboardInterrupt
        elif self.latest > self._terminated_at + _ECHO:  # which would cut the clean-up short
            self._terminated_at = self.latest
            raise Terminated

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if self._held is not None and not self._depth:
            number, self._held = self._held, None
            self._handle(number, None)
