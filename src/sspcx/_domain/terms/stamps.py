"""A record's column `problem`, which says what wrote each row.

A stamp is "p", the record's format, "-" and a digest of the problem. In the first row of a call,
words follow, for readers that do not have that problem:

| word | meaning |
| log:rate, choice:kind, max:yield, … | the role of a column |
| of:x0=16/32/64 | the choices whose places that column holds |
| from:5f0c91ab/0a17b2c4 | digests of the best earlier rows that may be the run's result |
| best:55.3/rye/90 | the point and values of one that none of those beats, if it has no row |

Names and choices are percent-encoded, so they need no quotes.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple
from urllib.parse import quote, unquote

from sspcx._domain.terms.table import Table, Unreadable

VERSION = 2
_LONGEST = 9_000  # characters for each kind of word: a spreadsheet's cell holds 32,767
_STAMP = re.compile(r"p(?P<version>\d+)-(?P<digest>[0-9a-f]{8})(?P<words>( .*)?)")
_CUT_STAMP = re.compile(r"p(\d+(-[0-9a-f]{0,7})?)?")


class Role(StrEnum):
    LINEAR = "linear"
    LOG = "log"
    CHOICE = "choice"
    MIN = "min"
    MAX = "max"

    @property
    def is_objective(self) -> bool:
        return self in (Role.MIN, Role.MAX)


class Stamp(NamedTuple):
    version: int  # 1 if the problem has no names, scales or signs, and so needs no roles
    digest: str
    words: str = ""

    def __str__(self) -> str:
        return f"p{self.version}-{self.digest}{self.words}"

    def saying(
        self,
        roles: Mapping[str, Role],
        lists: Mapping[str, Sequence[str]],
        starts: Sequence[str],
        best: Sequence[Sequence[str]],
    ) -> Stamp:
        """Return it with words. Those of a kind are left out if they are too many."""
        named = [(role, f" {role}:{_quoted(name)}") for name, role in roles.items()]
        kinds = [
            "".join(word for role, word in named if not role.is_objective),
            "".join(word for role, word in named if role.is_objective),
            "".join(f" of:{_quoted(name)}={_quoted(*texts)}" for name, texts in lists.items()),
            f" from:{_quoted(*starts)}" * bool(starts),
            "".join(f" best:{_quoted(*cells)}" for cells in best),
        ]
        return self._replace(words="".join(each for each in kinds if len(each) < _LONGEST))

    def _said(self) -> list[tuple[str, str]]:
        return [word.partition(":")[::2] for word in self.words.split()]

    def _named(self) -> list[tuple[str, Role]]:
        return [(unquote(name), Role(key)) for key, name in self._said() if key in [*Role]]

    @property
    def roles(self) -> dict[str, Role]:
        return dict(self._named())

    def require_whole_points(self, table: Table) -> None:
        """Release 0.4 wrote the values over a parameter named value0."""
        roles = self.roles
        for name, role in self._named():
            if roles[name] is not role and name in table:
                raise Unreadable(
                    f'it has the values in place of the parameter "{name}", which an older release '
                    'lost; put both in their columns, and delete the column "problem"'
                )

    @property
    def lists(self) -> dict[str, list[str]]:
        pairs = (text.partition("=")[::2] for key, text in self._said() if key == "of")
        return {unquote(name): [*map(unquote, texts.split("/"))] for name, texts in pairs}

    @property
    def starts(self) -> set[str]:
        return {each for key, text in self._said() if key == "from" for each in text.split("/")}

    @property
    def best(self) -> list[list[str]]:
        return [[*map(unquote, text.split("/"))] for key, text in self._said() if key == "best"]


def _quoted(*texts: str) -> str:
    return "/".join(quote(text, safe="") for text in texts)


def stamps_in(table: Table) -> list[Stamp | None]:
    """Return that of each row. A row that was typed has none."""
    cells = table.cells("problem") if "problem" in table else [""] * len(table)
    known = {cell: _read(cell) for cell in {*map(str, cells)}}
    return [known[str(cell)] for cell in cells]


def _read(cell: str) -> Stamp | None:
    if not (found := _STAMP.fullmatch(cell.strip())):
        return None
    if (version := int(found["version"])) > VERSION:
        raise Unreadable(f"it has record format {version}; upgrade sspcx to open it")
    return Stamp(version, found["digest"], found["words"])


def in_full(stamps: Iterable[Stamp | None]) -> dict[str, Stamp]:
    """Return, for each digest, the stamp that says most. A kill may have cut another."""
    distinct = sorted(filter(None, {*stamps}), key=lambda each: (len(each.words), each))
    return {each.digest: each for each in distinct}


def may_be_cut(cell: str) -> bool:
    return bool(_CUT_STAMP.fullmatch(cell))


def start_digest(numbers: Iterable[float]) -> str:
    """Return that of a row's numbers, without choices. It outlasts a save with nine digits."""
    text = " ".join(f"{each + 0.0:.9g}" for each in numbers)
    return f"{zlib.crc32(text.encode()):08x}"
