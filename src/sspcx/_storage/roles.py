"""What a record's columns are, for a reader that does not have the problem.

It is a word for each, such as `log:rate choice:kind max:yield`. Names are percent-encoded, so that
the text needs no quotes in any CSV file.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from urllib.parse import quote, unquote

from sspcx._domain.problem import Problem
from sspcx._domain.terms.choice import Choice
from sspcx._domain.terms.points import Parameter

_LONGEST = 30_000  # characters: a spreadsheet's cell holds little more


class Role(StrEnum):
    LINEAR = "linear"
    LOG = "log"
    CHOICE = "choice"
    MIN = "min"
    MAX = "max"

    @property
    def is_objective(self) -> bool:
        return self in (Role.MIN, Role.MAX)


def needs_roles(problem: Problem) -> bool:
    """Without names, scales or signs, the header says it all."""
    values = problem.values
    return bool(problem.points.parameters or values.names or any(values.maximize))


def _role_of(parameter: Parameter) -> Role:
    if isinstance(parameter, Choice):
        return Role.CHOICE
    return Role.LOG if parameter.log else Role.LINEAR


def write_roles(problem: Problem, points: Sequence[str], values: Sequence[str]) -> str:
    """`points` and `values` are the names of the columns. Too many parameters are left out."""

    def words(roles: list[Role], names: Sequence[str]) -> str:
        pairs = zip(roles, names, strict=False)
        return "".join(f" {role}:{quote(name, safe='')}" for role, name in pairs)

    parameters = words([*map(_role_of, problem.points.parameters or ())], points)
    signs = [Role.MAX if each else Role.MIN for each in problem.values.maximize]
    return (parameters if len(parameters) < _LONGEST else "") + words(signs, values)


def read_roles(text: str) -> dict[str, Role]:
    words = (word.partition(":") for word in text.split())
    return {unquote(name): Role(role) for role, _, name in words if role in [*Role]}
