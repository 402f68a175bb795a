"""A column that is an Arrow array, as large text files and Parquet give them."""

import contextlib
import uuid
from collections.abc import Collection
from datetime import UTC, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from topics.mapping import column
from topics.mapping.column import Column, Floats, Ints, Kinds, Mask
from topics.mapping.paths import Path
from topics.mapping.texts import spelled_as
from topics.mapping.values import Values, integers_among
from topics.times import Times, of_numbers
from topics.updates import Names

_TEXT = pa.large_string()
_KINDS = {
    _TEXT: column.TEXT,
    pa.int64(): column.INTEGER,
    pa.float64(): column.FLOAT,
    pa.bool_(): column.BOOLEAN,
}


class Arrow(Column):
    """It holds large strings, int64, float64, booleans, lists or structs."""

    def __init__(self, cells: pa.Array) -> None:
        self._cells = cells

    @classmethod
    def of(cls, cells: pa.Array) -> Column:
        """An array of any type. Raises one of pyarrow's errors if its bytes are not UTF-8."""
        kind, types = cells.type, pa.types
        if types.is_dictionary(kind):
            return cls.of(cells.dictionary_decode())
        if isinstance(kind, pa.BaseExtensionType):
            return cls.of(cells.storage)
        if kind == pa.binary(16):
            return Values([cell and _sixteen(cell) for cell in cells.to_pylist()])
        if types.is_map(kind):
            return Values([pairs and dict(pairs) for pairs in cells.to_pylist()])
        if types.is_nested(kind) or kind in _KINDS:
            return cls(cells)
        if types.is_floating(kind):
            # By way of text, 0.9 in 32 bits is 0.9. From 2^24 on, ids have been rounded already.
            return cls(cells.cast(_TEXT).cast(pa.float64()))
        if types.is_integer(kind) or types.is_decimal(kind):
            try:
                return cls(cells.cast(pa.int64()))
            except pa.ArrowInvalid:
                if types.is_decimal(kind) and kind.scale > 0:
                    return cls(cells.cast(_TEXT).cast(pa.float64()))
        return cls(cells.cast(_TEXT))

    def __len__(self) -> int:
        return len(self._cells)

    @cached_property
    def kinds(self) -> Kinds:
        kind = column.LIST if self._is_list else _KINDS.get(self._cells.type, column.OTHER)
        kinds = np.full(len(self), kind, np.uint8)
        if self._cells.null_count:
            kinds[_mask(self._cells.is_null())] = column.NULL
        return kinds

    def values(self) -> list[Any]:
        return list(self._cells.to_pylist())

    def take(self, mask: Mask) -> "Arrow":
        return self if mask.all() else Arrow(self._cells.filter(mask))

    def integers(self) -> Ints | None:
        if not len(self):
            return np.zeros(0, np.int64)
        if self._cells.type == _TEXT:
            offsets, data = self._names
            if not data[:1].tobytes().isdigit() or data.min() < ord("0") or data.max() > ord("9"):
                return None
            sizes = np.diff(offsets)
            if sizes.min() < 1 or sizes.max() > 18:
                return None
            if ((data[offsets[:-1]] == ord("0")) & (sizes > 1)).any():
                return None
        return np.asarray(self._cells.cast(pa.int64()))

    def text(self, lead: str = "") -> Names:
        if not len(self):
            return Names.of([])
        cells = self._cells.cast(_TEXT)
        if lead:
            cells = pc.binary_join_element_wise(pa.scalar(lead, _TEXT), cells, pa.scalar("", _TEXT))
        return text_of(cells)

    def numbers(self) -> Floats:
        if self._cells.type not in (_TEXT, pa.int64(), pa.float64()):
            return np.full(len(self), np.nan)
        try:
            return np.array(self._cells.cast(pa.float64(), safe=False), np.float64)
        except pa.ArrowInvalid:
            return Values(self.values()).numbers()

    def times(self, unit: str, zone: tzinfo | None) -> Times:
        if self._cells.type in (_TEXT, pa.int64(), pa.float64()):
            with contextlib.suppress(pa.ArrowInvalid):
                return of_numbers(np.asarray(self._cells.cast(pa.float64(), safe=False)), unit)
        for own in ("UTC", None)[: 1 + (zone == UTC)] if self._cells.type == _TEXT else ():
            with contextlib.suppress(pa.ArrowInvalid):
                return of_numbers(np.asarray(self._cells.cast(pa.timestamp("us", own)), int), "us")
        return super().times(unit, zone)

    def plain_numbers(self, mark: str | None) -> Floats | None:
        cells = self._cells
        if mark != "." and (self._names.data == ord(".")).any():
            return None  # it groups thousands, or it is about to settle the decimal mark
        try:
            cells = pc.replace_substring(cells, ",", ".") if mark == "," else cells
            numbers = np.array(cells.cast(pa.float64()), np.float64)
        except pa.ArrowInvalid:
            return None
        return numbers if np.isfinite(numbers).all() else None

    def among(self, words: Collection[str]) -> Mask:
        found = np.zeros(len(self), np.bool_)
        if self._cells.type == _TEXT:
            found = spelled_as(self._names, words)
        elif self._cells.type == pa.int64() and (numbers := integers_among(words)):
            held = [number for number in numbers if -(2**63) <= number < 2**63]
            found = _mask(pc.is_in(self._cells, pa.array(held, pa.int64())))
        return found & (self.kinds != column.NULL) if self._cells.null_count else found

    def distinct(self) -> tuple[NDArray[Any], list[Any]]:
        if self._cells.type not in _KINDS:
            return Values(self.values()).distinct()
        encoded = self._cells.dictionary_encode(null_encoding="encode")
        return np.asarray(encoded.indices), encoded.dictionary.to_pylist()

    def elements(self) -> tuple[Column, Ints]:
        """A list that is null counts as an empty one."""
        if not self._is_list:
            return self, np.ones(len(self), np.int64)
        counts = pc.list_value_length(self._cells).fill_null(0)
        return self.of(self._cells.flatten()), np.asarray(counts, np.int64)

    def inside(self, path: Path) -> Column:
        kind = self._cells.type
        if not path:
            return self
        if pa.types.is_struct(kind) and kind.get_field_index(str(path[0])) >= 0:
            return self.of(pc.struct_field(self._cells, [str(path[0])])).inside(path[1:])
        return Values(self.values()).inside(path)

    def whole(self) -> Column:
        if self._cells.type != pa.float64():
            return self
        try:
            if (pc.max(pc.abs(self._cells)).as_py() or 0) < 2**53:
                return Arrow(self._cells.cast(pa.int64()))
        except pa.ArrowInvalid:
            pass
        return Values(self.values()).whole()

    @cached_property
    def _names(self) -> Names:
        return text_of(self._cells)

    @property
    def _is_list(self) -> bool:
        return isinstance(self._cells.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def text_of(cells: pa.Array) -> Names:
    """The buffers of an array of large strings."""
    _, offsets, data = cells.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)
    text = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    return Names(bounds - bounds[0] if bounds[0] else bounds, text)


def array_of(names: Names) -> pa.Array:
    """The inverse of :func:`text_of`."""
    buffers = [None, *(pa.py_buffer(np.ascontiguousarray(part)) for part in names)]
    return pa.Array.from_buffers(_TEXT, len(names.offsets) - 1, buffers)


def _sixteen(cell: bytes) -> str:
    """A UUID, unless it plainly is a text of that length."""
    text = cell.decode("latin-1")
    return text if text.isascii() and text.isprintable() else str(uuid.UUID(bytes=cell))


def _mask(booleans: pa.Array) -> Mask:
    return np.asarray(booleans.to_numpy(zero_copy_only=False))
