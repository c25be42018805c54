"""An objective's exception on its way to the user: in one line, or from another process."""

from __future__ import annotations

import copyreg
import pickle
import subprocess
from typing import Any

_LONGEST_REPR = 500  # so that a record has room for the program's words after it


def described(error: Exception) -> str:
    """Add the last line of what a program has said, if that was captured."""
    if not isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired):
        return repr(error)
    for output in filter(None, (error.stderr, error.output)):
        text = output.decode(errors="replace") if isinstance(output, bytes) else str(output)
        if lines := text.strip().splitlines():
            return f"{repr(error)[:_LONGEST_REPR]}: {lines[-1].strip()}"
    return repr(error)


def make_picklable(error: BaseException) -> None:
    """Pickle calls a class with the exception's `args`, which its `__init__` may not take."""
    kind = type(error)
    if kind.__reduce__ is _built_in_base(kind).__reduce__ and kind not in copyreg.dispatch_table:
        copyreg.pickle(kind, _reduced)
    for inner in error.exceptions if isinstance(error, BaseExceptionGroup) else ():
        make_picklable(inner)


def _built_in_base(kind: type) -> Any:
    errors = (each for each in kind.__mro__ if issubclass(each, BaseException))
    return next(each for each in errors if each.__module__ == "builtins")


def _reduced(error: BaseException) -> Any:
    _, arguments, *state = _built_in_base(type(error)).__reduce__(error)
    attributes = {name: _or_its_repr(value) for each in state for name, value in each.items()}
    return _rebuilt, (type(error), [*map(_or_its_repr, arguments)]), attributes or None


def _or_its_repr(value: object) -> object:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return repr(value)
    return value


def _rebuilt(kind: type, arguments: list[Any]) -> Any:
    base = _built_in_base(kind)
    error = base.__new__(kind, *arguments)
    base.__init__(error, *arguments)
    return error
