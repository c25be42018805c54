"""An objective's exception on its way to the user: in one line, or from another process."""

from __future__ import annotations

import os
import pickle
import re
import shlex
import subprocess
from pathlib import PureWindowsPath
from typing import Any

_ProgramError = subprocess.CalledProcessError | subprocess.TimeoutExpired


def described(error: BaseException) -> str:
    """Return one line for a record or a log. It has no command line, which may hold a key."""
    if isinstance(error, BaseExceptionGroup):
        return f"{type(error).__name__}: {'; '.join(map(described, error.exceptions))}"
    if isinstance(error, _ProgramError):
        return f"{type(error).__name__}: {_how_it_ended(error)}{_last_line(error)}"
    inner = error.__cause__ or error.__context__
    if isinstance(inner, _ProgramError) and _quotes_the_command(error, inner):
        return f"{type(error).__name__} from {described(inner)}"
    return repr(error)


def _quotes_the_command(error: BaseException, inner: _ProgramError) -> bool:
    return any(str(inner.cmd) in text or repr(inner.cmd) in text for text in map(str, error.args))


def _how_it_ended(error: _ProgramError) -> str:
    if isinstance(error, subprocess.TimeoutExpired):
        return f"{_program(error.cmd)} took longer than {error.timeout:.3g} s"
    return f"{_program(error.cmd)} exited with status {error.returncode}"


def _program(command: Any) -> str:
    """Return its name. A line for a shell may begin with variables, as in KEY=1 solver."""
    first = command[0] if isinstance(command, list | tuple) and command else command
    line = os.fsdecode(first) if isinstance(first, str | bytes | os.PathLike) else ""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.escape = True, ""  # which would spoil a path of Windows
    try:
        word = line if os.path.isfile(line) else next(w for w in lexer if "=" not in w)  # noqa: PTH113
    except (StopIteration, ValueError):
        word = ""
    name = PureWindowsPath(word).name  # which takes both kinds of slash
    return name if re.fullmatch(r"[\w .+-]+", name) else "a program"


def _last_line(error: _ProgramError) -> str:
    """Take it from standard output only if the errors were not captured apart."""
    output = error.output if error.stderr is None else error.stderr
    text = output.decode(errors="replace") if isinstance(output, bytes) else str(output or "")
    return "".join(f": {line.strip()}" for line in text.strip().splitlines()[-1:])


def make_picklable(error: BaseException, outer: tuple[int, ...] = ()) -> None:
    """Have tblib pickle it, with its traceback and causes. What it cannot take becomes a repr."""
    from tblib import pickling_support

    if not isinstance(error, UnicodeError | SyntaxError):  # whose fields tblib would lose
        pickling_support.install(type(error))
    outer = (*outer, id(error))
    for inner in error.exceptions if isinstance(error, BaseExceptionGroup) else ():
        make_picklable(inner, outer)
    for link in ("__cause__", "__context__"):
        if (inner := getattr(error, link)) is not None:
            if id(inner) not in outer:
                make_picklable(inner, outer)
            if id(inner) in outer or not _is_picklable(inner):
                setattr(error, link, None)
    error.args = tuple(map(or_its_repr, error.args))
    vars(error).update({name: or_its_repr(each) for name, each in vars(error).items()})


def or_its_repr(value: object) -> object:
    return value if _is_picklable(value) else repr(value)


def _is_picklable(value: object) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True
