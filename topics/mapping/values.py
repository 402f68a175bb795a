"""A column of Python objects, as parsers give them.

No method runs Python code for each cell of a column whose cells are all of the usual kind.
"""

import math
import struct
from array import array
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import chain, compress, repeat
from operator import is_
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from topics import codec
from topics.decoding import bulk
from topics.decoding.columns import offsets_of
from topics.limits import MAX_ID_BYTES
from topics.mapping.column import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    LIST,
    MISSING,
    NULL,
    OTHER,
    TEXT,
    Column,
    Floats,
    Ints,
    Kinds,
    Mask,
    scalars,
)
from topics.mapping.paths import Path
from topics.updates import Names

_KINDS: dict[type, int] = {
    int: INTEGER,
    str: TEXT,
    type(None): NULL,
    type(UNSET): MISSING,
    float: FLOAT,
    bool: BOOLEAN,
    list: LIST,
}
_EXACT = 2**53  # from here on, a float may be a rounded id


class Values(Column):
    """A column of Python objects. ``types`` are theirs, if the caller knows them."""

    def __init__(self, cells: Sequence[Any], types: set[type] | None = None) -> None:
        self._cells = cells
        self.types = set(map(type, cells)) if types is None else types

    def __len__(self) -> int:
        return len(self._cells)

    @cached_property
    def kinds(self) -> Kinds:
        if len(self.types) == 1:
            return np.full(len(self), _KINDS.get(next(iter(self.types)), OTHER), np.uint8)
        kinds = map(_KINDS.get, map(type, self._cells), repeat(OTHER))
        return np.frombuffer(bytes(kinds), np.uint8)

    def values(self) -> list[Any]:
        return self._cells if isinstance(self._cells, list) else list(self._cells)

    def take(self, mask: Mask) -> "Values":
        if mask.all():
            return self
        if not mask.any():
            return Values([])
        cells = list(compress(self._cells, mask.tobytes()))
        return Values(cells, self.types if len(self.types) == 1 else None)

    def integers(self) -> Ints | None:
        if self._cells and str in self.types:
            return None
        try:
            return np.frombuffer(bytearray(struct.pack(f"{len(self)}q", *self._cells)), np.int64)
        except struct.error:
            return None

    def text(self, lead: str = "") -> Names:
        cells, head = self._cells, lead.encode()
        if not cells:
            return Names.of([])
        if self.types == {int}:
            digits = msgspec.json.encode(cells)[1:-1]
            commas = np.flatnonzero(np.frombuffer(digits, np.uint8) == ord(","))
            sizes = np.diff(commas, prepend=-1, append=len(digits)) - 1
            data = head + digits.replace(b",", head)
        else:
            texts: Any = cells if self.types == {str} else list(map(str, cells))
            # A stray surrogate stays invalid in UTF-8, for the mapping to refuse.
            data = (lead + lead.join(texts)).encode(errors="surrogatepass")
            if not data.isascii():
                texts = list(map(str.encode, texts, repeat("utf-8"), repeat("surrogatepass")))
            sizes = bulk.sizes_of(texts)
        return Names(offsets_of(sizes + len(head)), np.frombuffer(data, np.uint8))

    def numbers(self) -> Floats:
        if self.types <= {int, float}:
            try:
                return np.frombuffer(array("d", self._cells), np.float64)
            except OverflowError:
                pass
        return np.fromiter(map(_number, self._cells), np.float64, len(self))

    def among(self, words: Collection[str]) -> Mask:
        wanted = {*words, *integers_among(words)}
        if not self.types & set(map(type, wanted)):
            return np.zeros(len(self), np.bool_)
        cells: Any = self._cells
        if list in self.types or dict in self.types:
            cells = scalars(self._cells)
        found = np.frombuffer(bytes(map(wanted.__contains__, cells)), np.bool_)
        return found & (self.kinds <= TEXT)

    def distinct(self) -> tuple[NDArray[Any], list[Any]]:
        cells = scalars(self._cells) if self.types & {list, dict} else self._cells
        if self.types == {str} and (letters := _letters(cells)) is not None:
            return letters, list(map(chr, range(128)))
        codes = {value: code for code, value in enumerate(set(cells))}
        if len(codes) == 1:
            return np.zeros(len(cells), np.uint8), list(codes)
        if len(codes) <= 256:
            return np.frombuffer(bytes(map(codes.__getitem__, cells)), np.uint8), list(codes)
        return np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells)), list(codes)

    def elements(self) -> tuple[Column, Ints]:
        lists: Any = self._cells
        if self.types != {list}:
            lists = [cell if type(cell) is list else [cell] for cell in lists]
        return Values(list(chain.from_iterable(lists))), bulk.sizes_of(lists)

    def inside(self, path: Path) -> Column:
        cells = self._cells
        for step in path:
            cells = list(map(inside, cells, repeat(step)))
        return Values(cells) if path else self

    def whole(self) -> Column:
        return Values(list(map(_whole, self._cells))) if float in self.types else self


class Gapped(Values):
    """``Values`` of which only those that are ``there`` are held. The others are missing."""

    def __init__(self, held: Values, there: Mask) -> None:
        self._held, self._there = held, there
        self.types = held.types | {type(UNSET)}

    def __len__(self) -> int:
        return len(self._there)

    @cached_property
    def _cells(self) -> list[Any]:  # type: ignore[override]
        places = np.where(self._there, np.cumsum(self._there), 0).tolist()
        return list(map([UNSET, *self._held.values()].__getitem__, places))

    @cached_property
    def kinds(self) -> Kinds:
        kinds = np.full(len(self), MISSING, np.uint8)
        kinds[self._there] = self._held.kinds
        return kinds

    def take(self, mask: Mask) -> Values:
        held, there = self._held.take(mask[self._there]), self._there[mask]
        return held if there.all() else Gapped(held, there)

    def among(self, words: Collection[str]) -> Mask:
        found = np.zeros(len(self), np.bool_)
        found[self._there] = self._held.among(words)
        return found

    def distinct(self) -> tuple[NDArray[Any], list[Any]]:
        some, cells = self._held.distinct()
        codes = np.full(len(self), len(cells))
        codes[self._there] = some
        return codes, [*cells, UNSET]


def _letters(texts: Sequence[str]) -> NDArray[np.uint8] | None:
    """The codes of texts that are each one ASCII character, as Debezium's operations are."""
    if not texts or len(texts[0]) != 1:
        return None
    joined = "".join(texts)
    single = len(joined) == len(texts) and joined.isascii() and all(texts)
    return np.frombuffer(joined.encode(), np.uint8) if single else None


def are(cells: Sequence[Any], marker: object) -> Mask:
    return np.frombuffer(bytes(map(is_, cells, repeat(marker))), np.bool_)


def integers_among(words: Collection[str]) -> list[int]:
    """The integers that are spelled as one of the words."""
    digits = (word for word in words if len(word) < 21 and word.removeprefix("-").isdecimal())
    return [int(word) for word in digits if str(int(word)) == word]


def inside(value: Any, step: str | int, in_texts: bool = True) -> Any:
    if in_texts and type(value) is str and value[:1] in ("{", "["):
        value = embedded(value)
    if isinstance(step, int):
        return value[step] if isinstance(value, list) and step < len(value) else UNSET
    return value.get(step, UNSET) if isinstance(value, dict) else UNSET


def embedded(text: str) -> Any:
    """The JSON that a text holds, or UNSET."""
    try:
        return msgspec.json.decode(text)
    except codec.MALFORMED:
        return UNSET


def _whole(value: Any) -> Any:
    exact = type(value) is float and value.is_integer() and abs(value) < _EXACT
    return int(value) if exact else value


def _number(value: Any) -> float:
    if type(value) not in (int, float, str):
        return math.nan
    if type(value) is str and len(value) > MAX_ID_BYTES:  # float's error would quote it whole
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan
