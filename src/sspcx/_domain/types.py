"""The types that every part uses."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NewType, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
# An array that is never changed in place, so a checkpoint need not copy it. Residuals may be huge.
if TYPE_CHECKING:
    Fixed: TypeAlias = Array
else:
    Fixed = NewType("Fixed", np.ndarray)
Flags = NDArray[np.bool_]
Places = NDArray[np.intp]
# What a user may pass: an entry for each parameter or objective, in their order or by their names.
Numbers: TypeAlias = ArrayLike | Mapping[str, Any]
Ranges: TypeAlias = Numbers | Sequence[Any]

# The mark on an attribute, or a property, that a checkpoint holds: `_bad_looks: Stored[int] = 0`.
# That line is all that is said of it, as `_storage/codec.py` goes by its name and type. Once an
# object's fields are read, its `restored` method, if it has one, works out what follows from them.
_T = TypeVar("_T")
Stored: TypeAlias = Annotated[_T, "stored"]
