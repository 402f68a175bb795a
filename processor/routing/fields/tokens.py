"""A column whose cells are still JSON tokens. No Python object is made for the usual ones."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from processor.routing.fields.kernel import gather
from sketches.core.arrays import I32, U8
from topics.decoding.columns import offsets_of
from topics.mapping import column
from topics.mapping.column import INTEGER, MISSING, TEXT, Floats, Ints, Kinds, Mask
from topics.mapping.values import Values, integers_among
from topics.updates import Names

_TYPES: dict[int, type] = {
    INTEGER: int,
    TEXT: str,
    MISSING: type(UNSET),
    column.NULL: type(None),
    column.FLOAT: float,
    column.BOOLEAN: bool,
}
_LETTERS = [*map(chr, range(128)), UNSET]


class Tokens(Values):
    """Scalars, each at a span of ``data``. A text has no escapes, and a missing cell no span."""

    def __init__(self, data: U8, kinds: Kinds, starts: I32, stops: I32, integers: Ints) -> None:
        self._data, self._starts, self._stops, self._integers = data, starts, stops, integers
        self.kinds = kinds

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def types(self) -> set[type]:  # type: ignore[override]
        return {kind for code, kind in _TYPES.items() if (self.kinds == code).any()}

    def take(self, mask: Mask) -> Values:
        if mask.all():
            return self
        rows = np.flatnonzero(mask)
        spans = self._starts.take(rows), self._stops.take(rows)
        return Tokens(self._data, self.kinds.take(rows), *spans, self._integers.take(rows))

    def integers(self) -> Ints | None:
        return self._integers if (self.kinds == INTEGER).all() else None

    def text(self, lead: str = "") -> Names:
        quoted = self.kinds == TEXT
        return self._spelled(self._starts + quoted, self._stops - quoted, lead.encode())

    def numbers(self) -> Floats:
        return self._integers.astype(np.float64) if self.types == {int} else super().numbers()

    def among(self, words: Collection[str]) -> Mask:
        sizes, found = self._stops - self._starts - 2, np.zeros(len(self), np.bool_)
        for size in {len(word.encode(errors="surrogatepass")) for word in words}:
            found |= (sizes == size) & (self.kinds == TEXT)
        if found.any():
            found[found] = Values(self.take(found).values(), {str}).among(words)
        for number in integers_among(words):
            found |= (self._integers == number) & (self.kinds == INTEGER)
        return found

    def distinct(self) -> tuple[NDArray[Any], list[Any]]:
        letter = (self.kinds == TEXT) & (self._stops - self._starts == 3)
        if not (letter | (self.kinds == MISSING)).all():
            return super().distinct()
        return np.where(letter, self._data.take(self._starts + 1), len(_LETTERS) - 1), _LETTERS

    def values(self) -> list[Any]:
        return self._cells

    @cached_property
    def _cells(self) -> list[Any]:  # type: ignore[override]
        there = self.kinds != MISSING
        listed = self._spelled(self._starts[there], self._stops[there], b",").data[1:]
        cells: list[Any] = msgspec.json.decode(b"[%b]" % listed.tobytes())
        if len(cells) == len(self):
            return cells
        places = np.where(there, np.cumsum(there), 0).tolist()
        return list(map([UNSET, *cells].__getitem__, places))

    def _spelled(self, starts: I32, stops: I32, lead: bytes) -> Names:
        offsets = offsets_of(stops - starts + len(lead))
        texts = np.empty(offsets[-1], np.uint8)
        gather(self._data, starts, offsets, np.frombuffer(lead, np.uint8), texts)
        return Names(offsets, texts)
