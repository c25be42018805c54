"""Checks of user input, and the limits past which it is refused."""

from __future__ import annotations

import importlib
import math
import numbers
import reprlib
from collections.abc import Iterator, ValuesView
from typing import Any

import numpy as np

from sspcx._domain.types import Array

MAX_DIMENSION = 100_000
MAX_POPULATION = 100_000
MAX_CONSTRAINTS = 10_000
MAX_OBJECTIVES = 30
MAX_RESIDUALS = 1_000_000
MAX_CHOICES = 1_000_000  # of one categorical
MAX_BATCH = 1_000_000
MAX_NUMBERS = 100_000_000  # in one population or one batch: 800 MB

_FLOAT = np.dtype(np.float64)
_SHORT = reprlib.Repr()
_SHORT.maxother = _SHORT.maxstring = 80
_SHORT.maxdict = 6


def brief(value: object) -> str:
    """Show a value in an error message without flooding it."""
    return _SHORT.repr(value.tolist() if isinstance(value, np.ndarray) else value)


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if type(value) is int and least <= value <= most:
        return value
    span = f"from {least:,} to {most:,}" if most < math.inf else f"of {least:,} or more"
    # Budgets are often written as 1e4, so a float will do if it is whole.
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name}={brief(value)} is not a whole number; pass one {span}")
    if not least <= value <= most:
        raise ValueError(f"{name}={value} is out of range; pass a whole number {span}")
    return int(value)


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={brief(value)} is not a number; pass a float")
    if math.isnan(value):
        raise ValueError(f"{name}=nan cannot be compared with; pass a number or None")
    return float(value)


def real_array(name: str, value: object, remedy: str) -> Array:
    """Read `value` as floats. NumPy alone would turn None into NaN and "1" into 1."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    try:
        array = np.asarray(_unmasked(value))
        if array.dtype.kind in "fiub":
            return array.astype(np.float64, copy=False)
        if array.dtype.kind == "O" and not any(isinstance(item, str) for item in array.flat):
            items = [math.nan if is_pandas_na(item) else float(item) for item in array.flat]
            return np.array(items).reshape(array.shape)
    except ValueError:
        raise ValueError(f"{name}={brief(value)} has rows of unequal length; {remedy}") from None
    except (TypeError, OverflowError):
        pass
    raise TypeError(f"{name}={brief(value)} is not made of real numbers; {remedy}")


def listed(value: Any) -> Any:
    """Turn what NumPy would take for one object, a `zip` or a dict's values, into a list."""
    is_lazy = type(value) is not np.ndarray and isinstance(value, Iterator | ValuesView)
    return list(value) if is_lazy else value


def is_pandas_na(value: object) -> bool:
    return type(value).__name__ == "NAType"


def _unmasked(value: object) -> object:
    """Put NaN for missing entries. NumPy would read under a mask, and refuse pandas' NA."""
    if is_pandas_na(value):
        return math.nan
    value = listed(value)
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _unmasked(item) for item in value]
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        return np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
    return value


def frozen(array: Array) -> Array:
    """Return a copy that cannot be changed."""
    copy = array.copy()
    copy.setflags(write=False)
    return copy


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={brief(value)} is not a flag; pass True or False")
    return bool(value)


def flag_or_none(name: str, value: object) -> bool | None:
    if not (value is None or isinstance(value, bool | np.bool_)):
        raise TypeError(f"{name}={brief(value)} is not a flag; pass True, False or None")
    return None if value is None else bool(value)


def fits_in_memory(name: str, count: int, each: int) -> None:
    if count * each > MAX_NUMBERS:
        raise ValueError(
            f"{name}={count}, at {each:,} numbers a point, is over the limit of {MAX_NUMBERS:,} "
            f"numbers; pass at most {MAX_NUMBERS // each:,}"
        )


def require_extra(module: str, extra: str) -> None:
    """Import `module`, or raise an ImportError that names the extra which brings it."""
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{module} cannot be imported ({error}); install the extra sspcx[{extra}]: "
            f'in a clone of sspcx, run pip install ".[{extra}]"',
            name=module,
        ) from error
