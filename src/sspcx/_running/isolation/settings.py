"""What the script has set for the whole process: NumPy's errors, warning filters and logging."""

from __future__ import annotations

import logging
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from logging.handlers import QueueHandler
from typing import Any, NamedTuple

import numpy as np

from sspcx._running.exceptions import or_its_repr
from sspcx._running.isolation.pickling import Pickling


class Logged(NamedTuple):
    """A worker's record, for the handlers that a logger has in the run."""

    logger: str
    record: logging.LogRecord

    def emit(self) -> None:
        for handler in logging.getLogger(self.logger).handlers:
            if self.record.levelno >= handler.level:
                handler.handle(self.record)


class _ToTheRun(QueueHandler):
    def __init__(self, logger: str, send: Callable[[object], None]) -> None:
        logging.Handler.__init__(self)
        self._logger, self._send, self._process = logger, send, os.getpid()

    def enqueue(self, record: logging.LogRecord) -> None:
        if os.getpid() == self._process:
            vars(record).update({name: or_its_repr(each) for name, each in vars(record).items()})
            with suppress(OSError):  # the run is gone
                self._send(Logged(self._logger, record))
        elif logging.lastResort:  # a fork of the worker must leave its connection alone
            logging.lastResort.handle(record)


class _Logger(NamedTuple):
    level: int
    propagate: bool
    disabled: bool
    has_handlers: bool

    @classmethod
    def of(cls, logger: logging.Logger) -> _Logger:
        has_handlers = any(not isinstance(each, logging.NullHandler) for each in logger.handlers)
        return cls(logger.level, logger.propagate, logger.disabled, has_handlers)


class _Named(type):
    """Stands for a category of warnings, so that a worker need not import each filter's library."""

    def __subclasscheck__(cls, other: type) -> bool:
        return _name_of(cls) in map(_name_of, other.__mro__)


def _name_of(category: type) -> tuple[str, str]:
    return category.__module__, category.__name__


def _category(module: str, name: str) -> Any:
    found = vars(sys.modules[module]).get(name) if module in sys.modules else None
    return found if isinstance(found, type) else _Named(name, (Warning,), {"__module__": module})


class Settings(NamedTuple):
    errors: dict[str, Any]
    on_error: bytes  # NumPy's callback
    filters: list[tuple[Any, ...]]
    loggers: dict[str, _Logger]
    disabled_up_to: int

    @classmethod
    def of_the_run(cls, pickling: Pickling) -> Settings:
        manager = logging.root.manager
        named = {"": logging.root, **manager.loggerDict}.items()
        filters: list[Any] = [each for each in warnings.filters if isinstance(each[2], type)]
        return cls(
            dict(np.geterr()),
            pickling.dumps(np.geterrcall()),
            [(*each[:2], _name_of(each[2]), *each[3:]) for each in filters],
            {name: _Logger.of(each) for name, each in named if isinstance(each, logging.Logger)},
            manager.disable,
        )

    def apply(self, send: Callable[[object], None]) -> None:
        warnings.resetwarnings()
        filters = [(*each[:2], _category(*each[2]), *each[3:]) for each in self.filters]
        warnings.filters[:] = filters  # type: ignore[index]
        np.seterr(**self.errors)
        np.seterrcall(pickle.loads(self.on_error))
        logging.disable(self.disabled_up_to)
        for name, theirs in self.loggers.items():
            logger = logging.getLogger(name)
            logger.setLevel(theirs.level)
            logger.propagate, logger.disabled = theirs.propagate, theirs.disabled
            if theirs.has_handlers:
                logger.handlers[:] = [_ToTheRun(name, send)]
