"""The way between values and JSON data, by their declared types.

| declared | stored as |
| a dataclass or named tuple | all its fields |
| an array, or a list of floats or of equal rows | its shape, and little-endian doubles in base64 |
| a list, a tuple, a dict | a list; for a dict, of its pairs |
| a result | x, value, violation, number; and any caveat, is_unasked, constraints, residuals |

No class is looked up by a name in the data, so a file can run no code. The data means the same
after a JSON formatter has been at it: 1.0 may come back as 1, and a number that a double cannot
hold is text.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from enum import Enum
from functools import cache, partial, reduce
from types import NoneType, UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from sspcx._domain.outcome import Caveat, Outcome
from sspcx._domain.terms.points import Parameter
from sspcx._domain.types import Array, Fixed, Flags
from sspcx._engine.held import Ranked
from sspcx._engine.population import Member, as_member
from sspcx._storage.bulk import LARGE, Doubles
from sspcx._storage.parameters import read_parameter, write_parameter

Data = dict[str, Any]


class Term(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def alternatives(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def require_keys(kind: type, declared: Iterable[str], found: Iterable[str]) -> None:
    if odd := sorted(set(declared) ^ set(found)):
        raise ValueError(f"the stored {kind.__name__} does not match this release in {odd}")


def shape_of(hint: Any) -> Any:
    """Return JSON data that changes if the way in which a type is stored does."""
    if hint in _PLAIN:
        return _PLAIN_NAMES[hint]
    if origin := get_origin(hint):
        return [len(alternatives(hint)) > 1 or origin.__name__, *map(shape_of, get_args(hint))]
    if issubclass(hint, Enum):
        return [*hint.__members__]
    return {name: shape_of(get_type_hints(hint)[name]) for name in hint.__match_args__}


@cache
def term(hint: Any) -> Term:
    """Return how a value of a type is written and read."""
    if hint in _PLAIN:
        return _PLAIN[hint]
    origin, items = get_origin(hint), get_args(hint)
    if NoneType in (kinds := alternatives(hint)):
        write, read = term(reduce(operator.or_, (k for k in kinds if k is not NoneType)))
        return Term(
            lambda value: None if value is None else write(value),
            lambda data: None if data is None else read(data),
        )
    if origin is list:
        write, read = term(items[0])
        return Term(lambda value: [*map(write, value)], lambda data: [*map(read, data)])
    if origin is tuple:
        writes, reads = zip(*map(term, items), strict=True)
        return Term(
            lambda value: [*map(operator.call, writes, value)],
            lambda data: tuple(map(operator.call, reads, data)),
        )
    if origin is dict:
        write, read = term(list[tuple[items]])  # type: ignore[valid-type]
        return Term(lambda value: write(value.items()), lambda data: dict(read(data)))
    if issubclass(hint, Enum):
        return Term(lambda value: value.name.lower(), lambda data: hint[data.upper()])
    return _record(hint)


def _record(kind: Any) -> Term:
    hints = get_type_hints(kind)
    terms = {name: term(hints[name]) for name in kind.__match_args__}

    def read(data: Data) -> Any:
        require_keys(kind, terms, data)
        values = [each.read(data[name]) for name, each in terms.items()]
        for value in values:
            if isinstance(value, np.ndarray) and issubclass(kind, tuple):
                value.setflags(write=False)  # a user may be handed it
        return kind(*values)

    return Term(lambda value: {n: each.write(getattr(value, n)) for n, each in terms.items()}, read)


def _write_array(array: ArrayLike, is_fixed: bool = False) -> Data:
    numbers = np.asarray(array, float)
    if numbers.size < LARGE:
        return {"shape": list(numbers.shape), "float64": Doubles(numbers).text().decode()}
    return {"shape": [*numbers.shape], "float64": Doubles(numbers if is_fixed else numbers.copy())}


def _read_array(data: Data, is_fixed: bool = False) -> Array:
    doubles = data["float64"]
    numbers = (doubles if isinstance(doubles, Doubles) else Doubles.of(doubles)).numbers
    return numbers.astype(float, copy=not is_fixed).reshape([*map(int, data["shape"])])


def _write_generator(rng: np.random.Generator) -> Data:
    state = rng.bit_generator.state
    return {
        "state": str(state["state"]["state"]),
        "increment": str(state["state"]["inc"]),
        "half_word": state["uinteger"] if state["has_uint32"] else None,
    }


def _read_generator(data: Data) -> np.random.Generator:
    bits = np.random.PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": int(data["state"]), "inc": int(data["increment"])},
        "has_uint32": int(data["half_word"] is not None),
        "uinteger": int(data["half_word"] or 0),
    }
    return np.random.Generator(bits)


def _write_member(member: Member) -> Data:
    data = {"x": _write_array(member.x), "number": member.number}
    data |= {"value": REAL.write(member.value), "violation": REAL.write(member.violation)}
    if member.caveat:
        data["caveat"] = term(Caveat).write(member.caveat)
    return data | {"is_unasked": True} if member.is_unasked else data


def _write_ranked(ranked: Ranked) -> Data:
    member, outcome = ranked
    data = _write_member(member)
    if outcome.constraints is not None:
        data |= {"constraints": _write_array(outcome.constraints)}
        data |= {"equalities": outcome.n_equalities}
    if outcome.residuals is not None:
        data["residuals"] = _write_array(outcome.residuals, is_fixed=True)
    return data


def _read_ranked(data: Data) -> Ranked:
    outcome = Outcome(_read_array(data["x"]), float(data["value"]), float(data["violation"]))
    outcome.x.setflags(write=False)  # a user's plan may be handed it
    outcome.constraints = term(Array | None).read(data.get("constraints"))
    outcome.n_equalities = int(data.get("equalities", 0))
    outcome.caveat = term(Caveat | None).read(data.get("caveat"))
    outcome.residuals = term(Fixed | None).read(data.get("residuals"))
    return as_member(outcome, int(data["number"]), data.get("is_unasked", False)), outcome


ARRAY = Term(_write_array, _read_array)
WHOLE = Term(lambda number: operator.index(number) if abs(number) < 2**53 else str(number), int)
REAL = Term(lambda number: float(number) if math.isfinite(number) else str(number), float)
_PLAIN: dict[Any, Term] = {
    NoneType: Term(lambda _: None, lambda _: None),
    bool: Term(bool, bool),
    str: Term(str, str),
    int: WHOLE,
    float: REAL,
    float | tuple[float, ...]: Term(
        lambda value: [*map(REAL.write, value)] if isinstance(value, tuple) else REAL.write(value),
        lambda data: tuple(map(float, data)) if isinstance(data, list) else float(data),
    ),
    Array: ARRAY,
    Fixed: Term(partial(_write_array, is_fixed=True), partial(_read_array, is_fixed=True)),
    Flags: Term(_write_array, lambda data: _read_array(data) > 0),
    list[float]: Term(_write_array, lambda data: _read_array(data).tolist()),
    list[Array]: Term(_write_array, lambda data: list(_read_array(data))),
    Parameter: Term(write_parameter, read_parameter),
    np.random.Generator: Term(_write_generator, _read_generator),
    Member: Term(_write_member, lambda data: _read_ranked(data)[0]),
    Ranked: Term(_write_ranked, _read_ranked),
}
# A type's own name differs between versions of Python and NumPy.
_PLAIN_NAMES = {hint: number for number, hint in enumerate(_PLAIN)}
