"""The mark on an attribute that a checkpoint holds.

    class Local(Breeding):
        _bad_looks: Stored[int] = 0

That line is all that is said of it: `_storage/codec.py` reads and writes it by its name and type.
A property can return a `Stored[…]` too. Once a class's fields are read, its `restored` method, if
it has one, works out what follows from them.
"""

from typing import Annotated, TypeAlias, TypeVar

_T = TypeVar("_T")
Stored: TypeAlias = Annotated[_T, "stored"]
