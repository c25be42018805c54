"""The types that every part uses."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, NewType, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
# An array that is never changed in place, so a checkpoint need not copy it. Residuals may be huge.
if TYPE_CHECKING:
    Fixed: TypeAlias = Array
else:
    Fixed = NewType("Fixed", np.ndarray)
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
# What a user may pass: an entry for each parameter or objective, in their order or by their names.
Numbers: TypeAlias = ArrayLike | Mapping[str, Any]
Ranges: TypeAlias = Numbers | Sequence[Any]

# Two marks put an attribute, or a property, into a checkpoint. That line is all that is said of it,
# as `_storage/layers.py` goes by its name and type. Once an object's fields are read, its
# `restored` method, if it has one, works out what follows from them.
#
# Working state, which only this code reads: `_bad_looks: Stored[int] = 0`.
_T = TypeVar("_T")
Stored: TypeAlias = Annotated[_T, "stored"]
# A part in which all is working state, even its results, as they are those of a subproblem.
APART = "apart"
Apart: TypeAlias = Annotated[_T, APART]


class Lasting(NamedTuple):
    """The mark of what every later release reads: `_steps: Annotated[int, Lasting("steps")] = 0`.

    The attribute may be renamed or moved to another class. Its key and its type are the format.
    """

    key: str
