"""Which names the objective's code assigns, and which the script's does, as their bytecode shows.

A trial call before `minimize` leaves things in modules that the script has not set: a connection,
a scratch folder, a cache. This tells them from settings.
"""

from __future__ import annotations

import dis
import inspect
import sys
from collections.abc import Container, Iterator
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any, NamedTuple


class _Use(NamedTuple):
    """Of names, by a piece of code."""

    mentions: set[str]
    assigns: set[str]
    imports: set[str]


class Reach:
    """Follows the job through the user's `functions`, each of which its key or name reaches.

    `held` has the texts and functions in the job's pickle, and the functions that are kept in data.
    `own` has the names of the user's modules.
    """

    def __init__(
        self, held: list[Any], functions: list[tuple[Any, FunctionType]], own: Container[str]
    ) -> None:
        self._uses: list[_Use] = []
        self.mentioned = {each for each in held if isinstance(each, str)}
        reached = {each for each in held if isinstance(each, FunctionType)}
        while reached:
            uses = [use for each in reached for use in _uses_in(each.__code__)]
            self._uses += uses
            self.mentioned.update(*(use.mentions for use in uses))
            functions = [(key, each) for key, each in functions if each not in reached]
            reached = {each for key, each in functions if self._may_be_called(key, each.__name__)}
        self.imported = {name for use in self._uses for name in use.imports}
        # The script sets names itself, or by functions that the objective never calls.
        script = [use for use in _uses_in_the_script(own) if use not in self._uses]
        called = {name for use in script for name in use.mentions}
        script += [
            use for key, each in functions if key in called for use in _uses_in(each.__code__)
        ]
        self.set_by_the_script = {name for use in script for name in use.assigns}

    def _may_be_called(self, key: object, name: str) -> bool:
        return key in self.mentioned or name in self.mentioned or name.startswith(("__", "<"))

    def assigned_with(self, name: object, using: set[str] | None = None) -> set[str]:
        """Return a name that the objective assigns, with those beside it, such as a cache's key.

        With `using`, only functions count that mention one of those names.
        """
        uses = [use for use in self._uses if using is None or using & use.mentions]
        return {each for use in uses if name in use.assigns for each in use.assigns}


def _uses_in(code: CodeType, up_to: int = sys.maxsize) -> Iterator[_Use]:
    """Yield its own, up to that offset, and those of the functions that it has defined by then."""
    steps = [each for each in dis.get_instructions(code) if each.offset <= up_to]

    def names(*operations: str) -> set[str]:
        return {each.argval for each in steps if each.opname in operations}

    texts = {each.argval for each in steps if isinstance(each.argval, str)}
    keys = {  # as in cache["key"] = value
        a.argval
        for a, b in pairwise(steps)
        if (a.opname, b.opname) == ("LOAD_CONST", "STORE_SUBSCR")
    }
    is_a_constructor = code.co_name in ("__init__", "__post_init__")
    assigns = set() if is_a_constructor else names("STORE_GLOBAL", "STORE_ATTR") | keys
    is_dynamic = {"import_module", "__import__"} & texts
    yield _Use(texts, assigns, texts if is_dynamic else names("IMPORT_NAME", "IMPORT_FROM"))
    for each in steps:
        if isinstance(each.argval, CodeType):
            yield from _uses_in(each.argval)


def _uses_in_the_script(own: Container[str]) -> Iterator[_Use]:
    """Read the user's code that has led to this call."""
    frame = inspect.currentframe()
    while frame:
        if (module := frame.f_globals.get("__name__")) == "__main__" or module in own:
            yield from _uses_in(frame.f_code, frame.f_lasti)
        frame = frame.f_back
