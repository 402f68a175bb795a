"""One field of many records, and the few things that the mapping asks of it.

``Values`` holds Python objects, as parsers give them. ``Arrow`` holds the arrays of large files.
"""

import abc
from collections.abc import Collection, Sequence
from datetime import tzinfo
from enum import Enum
from typing import Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from topics import codec
from topics.mapping.paths import Path
from topics.times import Times, times_of
from topics.updates import Names

Mask = NDArray[np.bool_]
Kinds = NDArray[np.uint8]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

INTEGER, TEXT, NULL, MISSING, FLOAT, BOOLEAN, LIST, OTHER = range(8)

_SHOWN = 60


class Other(Enum):
    """Stands for a value that can be no id, weight or word, and that may be very large."""

    MAP = "a map"
    LIST = "a list"
    LONG_LIST = "a list of over 256 KiB"
    BINARY = "binary data"


class Column(abc.ABC):
    """Cells of any kind. ``integers`` and ``text`` are for cells that are integers or texts."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @property
    @abc.abstractmethod
    def kinds(self) -> Kinds: ...

    @abc.abstractmethod
    def values(self) -> list[Any]:
        """The cells as Python objects, with UNSET where the field is missing."""

    @abc.abstractmethod
    def take(self, mask: Mask) -> "Column": ...

    @abc.abstractmethod
    def integers(self) -> Ints | None:
        """The cells as numbers, if that loses nothing: ``007`` must stay text."""

    @abc.abstractmethod
    def text(self, lead: str = "") -> Names:
        """Each cell spelled behind ``lead``."""

    @abc.abstractmethod
    def numbers(self) -> Floats:
        """NaN stands for whatever is not a number. Decimal columns often travel as text."""

    def times(self, unit: str, zone: tzinfo | None) -> Times:
        """The cells as ``topics.times`` reads them. None of them is blank."""
        return times_of(self.values(), unit, zone)

    def plain_numbers(self, mark: str | None) -> Floats | None:
        """Texts with this decimal mark and no grouping, or None if any needs a closer look."""
        return None

    @abc.abstractmethod
    def among(self, words: Collection[str]) -> Mask:
        """The cells that are spelled as one of the words."""

    def spots(self, words: Collection[str]) -> Mask:
        """The cells that are one of the words, or are a list with one in it."""
        if not (self.kinds == LIST).any():
            return self.among(words)
        cells, counts = self.elements()
        found = np.zeros(len(self), np.bool_)
        found[np.repeat(np.arange(len(self)), counts)[cells.among(words)]] = True
        return found

    @abc.abstractmethod
    def distinct(self) -> tuple[NDArray[Any], list[Any]]:
        """A code for each cell, and the value of each code."""

    @abc.abstractmethod
    def elements(self) -> tuple["Column", Ints]:
        """With each list replaced by its elements; and how many each cell gave."""

    @abc.abstractmethod
    def inside(self, path: Path) -> "Column":
        """What each cell holds at a path. A text on the way may be JSON."""

    @abc.abstractmethod
    def whole(self) -> "Column":
        """With each float that is a whole number made an integer."""


def scalars(cells: Sequence[Any]) -> list[Any]:
    """With an ``Other`` for each list and map."""
    others: dict[type, Other] = {dict: Other.MAP, list: Other.LIST}
    return list(map(others.get, map(type, cells), cells))


def complaint(label: str, found: object, expected: str) -> str:
    """Why a cell is refused."""
    if found is UNSET or found is None or found == "":
        return f"{label} is {'missing' if found is UNSET else 'null' if found is None else 'empty'}"
    (found,) = scalars([found])
    if isinstance(found, Other):
        return f"{label} must be {expected}, not {found.value}"
    if isinstance(found, int) and found not in codec.INTEGERS:
        return f"{label} must be {expected}, not so long an integer"
    shown = repr(found[:_SHOWN] if isinstance(found, str | bytes) else found)
    return f"{label} must be {expected}, not {shown[:_SHOWN]}"
