"""The id dictionary: sparse vertex ids to dense indexes, in order of first mention."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.core.arrays import I32, I64, U8, Arrays, Bools, blank, extended
from sketches.core.batch import Names, VertexId, as_shown, id_text, spell
from sketches.core.id_slots import (
    Column,
    Dictionary,
    add_ids,
    find_ids,
    find_one,
    gather_texts,
    rebuild,
)
from sketches.core.keys import NO_TEXT, Keys, frozen, keys_of
from sketches.core.threads import in_slices
from sketches.errors import SketchError

MAX_VERTICES = 2**31 - 2
ID_UPDATE_BYTES = 2 * (8 + 8 + 14)
"""The most that one update adds: a key, a text's offset and the slots of each of its two ends."""
_BYTE = np.dtype(np.uint8)
_FEW = 8  # ids, which are quicker to find one by one
_NO_SPELLING = frozen(NO_TEXT)
_NO_NAMES: Names = (frozen(np.zeros(1, np.int64)), _NO_SPELLING)


class VertexIds:
    """Numbers a graph's vertex ids from 0, so that arrays can be indexed by vertex.

    Long texts are compared byte by byte, so two ids never merge. Each id has an entry, whose number
    is its index unless a subclass lets vertices end.
    """

    hidden_count = 0
    """The indexes that stand for no vertex just now."""

    def __init__(self) -> None:
        self._count = 0
        self._capacity = 16
        # One or the other is in use: the second while every id is an integer below the capacity.
        self._slots = self._direct = blank(0, np.uint32)
        self._keys = blank(8, np.uint64)
        self._offsets = blank(1, np.int64)  # grows only once there is a text
        self._texts = blank(0, np.uint8)

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        offsets = min(len(self._offsets), self._count + 1)
        return 4 * self._capacity + 8 * (self._count + offsets + 1) + self.text_bytes

    @property
    def text_bytes(self) -> int:
        """The length of all the text ids together."""
        offsets = self._offsets
        return int(offsets[min(self._count, len(offsets) - 1)])

    def present(self) -> I32:
        """The index of every vertex."""
        return np.arange(len(self), dtype=np.int32)

    def are_present(self, indexes: NDArray[Any]) -> Bools:
        return np.ones(len(indexes), np.bool_)

    def intern(self, column: I64, names: Names | None = None) -> I32:
        """The index of each id, adding those not seen before."""
        return np.asarray(self.intern_together([column], names)[0])

    def intern_together(self, columns: Sequence[I64], names: Names | None) -> I32:
        """Intern columns row by row, so that indexes do not depend on where batches end."""
        if len(columns[0]) == 1:
            known = [self._find_in(column.item(0), names) for column in columns]
            if -1 not in known:
                return np.array(known, np.int32).reshape(-1, 1)
        indexes, missing, packed = self._look_up(columns, names)
        if not missing:
            return indexes
        rows = np.flatnonzero((indexes[0] | indexes[-1]) < 0)
        largest = max(int(column.words[rows].max(initial=0)) for column in packed)
        while len(rows):
            self._make_room(names is not None, largest)
            done, self._count = add_ids(self._table, self._count, packed, indexes, rows)
            rows = rows[done:]
        return indexes

    def index(self, text: str) -> int:
        """The index of one id, given as a query's arguments spell it; or -1."""
        return self._find_one(np.frombuffer(text.encode(), _BYTE), 0)

    def find(self, ids: Sequence[object]) -> I32:
        """The index of each id, or -1."""
        if len(ids) <= _FEW:
            return np.array([self.index(id_text(vertex).decode()) for vertex in ids], np.int32)
        return self.find_column(np.arange(len(ids)), spell(ids))

    def find_column(self, column: I64, names: Names | None = None) -> I32:
        """The index of each id in a batch's column, or -1."""
        return np.asarray(self._look_up([column], names)[0][0])

    def absorb(self, other: "VertexIds", indexes: NDArray[Any] | None = None) -> I32:
        """Add some or all of another dictionary's ids, and return their indexes here."""
        chosen = np.arange(len(other)) if indexes is None else indexes.astype(np.int64)
        chosen = other._entries(chosen).astype(np.int64, copy=False)
        words, text = other._keys_at(chosen)
        result = np.empty(len(chosen), np.int32)
        result[text == 0] = self.intern(words[text == 0].view(np.int64))
        result[text != 0] = self.intern(chosen[text != 0], (other._offsets, other._texts))
        return result

    def subset(self, indexes: NDArray[Any]) -> "VertexIds":
        """A dictionary of some distinct vertices, in the order given. It shares no memory."""
        made, indexes = VertexIds(), self._entries(indexes)
        if len(indexes):
            offsets, texts = made._offsets, made._texts
            if len(self._offsets) > 1:
                starts = self._offsets[indexes]
                offsets = np.append(0, np.cumsum(self._offsets[indexes + 1] - starts))
                texts = np.empty(offsets[-1], np.uint8)
                gather_texts(frozen(self._texts), starts, offsets, texts)
            capacity = np.array([max(16, 1 << (5 * (len(indexes) + 2) // 3).bit_length())])
            keys = self._keys[indexes]
            made.load({"keys": keys, "offsets": offsets, "texts": texts, "capacity": capacity})
        return made

    def spelled(self) -> Names:
        """Every vertex's id as a text, by index."""
        return spell(self.names(np.arange(len(self))))

    def find_all(self, other: "VertexIds") -> I32:
        """The index here of each vertex of a dictionary in which none has ended, or -1."""
        words, text = other.keys()
        found, texts = np.empty(len(other), np.int32), np.flatnonzero(text)
        found[text == 0] = self.find_column(words[text == 0].view(np.int64))
        found[texts] = self.find_column(texts, (other._offsets, other._texts))
        return found

    def keys(self, indexes: NDArray[Any] | None = None) -> Keys:
        """The keys of some vertices, or of all."""
        return self._keys_at(self._entries(np.arange(len(self)) if indexes is None else indexes))

    def names(self, indexes: NDArray[Any]) -> list[VertexId]:
        """The ids at some indexes. Integers come back as numbers."""
        words, text = self._keys_at(indexes := self._entries(indexes))
        ids: list[VertexId] = words.view(np.int64).tolist()
        places = np.flatnonzero(text)
        starts, stops = self._offsets[indexes[places]], self._offsets[indexes[places] + 1]
        texts = self._texts.data
        for place, start, stop in zip(
            places.tolist(), starts.tolist(), stops.tolist(), strict=True
        ):
            name = str(texts[start:stop], "utf-8")
            # Integers from 2**63 up are stored as texts, but are still numbers to the user.
            ids[place] = as_shown(name) if 19 <= stop - start <= 20 else name
        return ids

    def order(self, indexes: NDArray[Any]) -> I64:
        """The permutation that sorts vertices by id: integers by value, then texts."""
        words, text = self.keys(indexes)
        integers, texts = np.flatnonzero(text == 0), np.flatnonzero(text)
        spelled = [(isinstance(name, str), name) for name in self.names(indexes[texts])]
        by_value = np.argsort(words[integers].view(np.int64), kind="stable")
        by_text = np.array(sorted(range(len(texts)), key=spelled.__getitem__), np.int64)
        return np.concatenate([integers[by_value], texts[by_text]])

    def sorted_names(self, indexes: NDArray[Any]) -> list[VertexId]:
        """Ids in an order that is the same on every run and shard count."""
        return self.names(indexes[self.order(indexes)])

    def edges(self, a: NDArray[Any], b: NDArray[Any], *more: NDArray[Any]) -> list[list[Any]]:
        """Edges as results show them: ``[u, v]``, then a value from each further column."""
        columns = [self.names(a), self.names(b), *(column.tolist() for column in more)]
        return list(map(list, zip(*columns, strict=True)))

    def save(self) -> Arrays:
        offsets = self._offsets[: self._count + 1]
        keys, texts = self._keys[: self._count], self._texts[: offsets[-1]]
        capacity = np.array([self._capacity])
        return {"keys": keys, "offsets": offsets, "texts": texts, "capacity": capacity}

    def load(self, arrays: Arrays) -> None:
        self._keys, self._offsets, self._texts = arrays["keys"], arrays["offsets"], arrays["texts"]
        self._count = len(self._keys)
        self._capacity = int(arrays["capacity"][0])
        self._slots = self._direct = blank(0, np.uint32)  # built at the first look-up

    def _entries(self, indexes: NDArray[Any]) -> NDArray[Any]:
        return indexes

    def _keys_at(self, at: NDArray[Any]) -> Keys:
        if len(self._offsets) == 1:
            return Keys(self._keys[at], np.zeros(len(at), np.uint8))
        return Keys(self._keys[at], (self._offsets[at + 1] > self._offsets[at]).view(np.uint8))

    @property
    def _table(self) -> Dictionary:
        return Dictionary(self._slots, self._direct, self._keys, self._offsets, self._texts)

    def _find_in(self, place: int, names: Names | None) -> int:
        if names is None:
            return self._find_one(_NO_SPELLING, place)
        offsets, data = names
        return self._find_one(frozen(data[offsets[place] : offsets[place + 1]]), 0)

    def _find_one(self, spelled: U8, number: int) -> int:
        if not len(self._slots):
            self._reindex(0)
        return find_one(
            self._slots, self._direct, self._keys, self._offsets, self._texts, spelled, number
        )

    def _look_up(
        self, columns: Sequence[I64], names: Names | None
    ) -> tuple[I32, int, tuple[Column, Column]]:
        if not len(self._slots):
            self._reindex(0)
        offsets, data = _NO_NAMES if names is None else map(frozen, names)
        packed: list[Column] = []
        for column in columns:
            words, text = keys_of(column, names)
            packed.append(Column(frozen(words), text, frozen(column), offsets, data))
        table, indexes = self._table, np.empty((len(columns), len(columns[0])), np.int32)

        def look_up(part: slice) -> int:
            pairs = zip(packed, indexes, strict=True)
            return sum(find_ids(table, column, out, part.start, part.stop) for column, out in pairs)

        return indexes, sum(in_slices(indexes.shape[1], look_up)), (packed[0], packed[-1])

    def _make_room(self, for_text: bool, largest: int) -> None:
        """Room for one more row at least, of keys up to ``largest``."""
        needed = self._count + 2
        if needed > MAX_VERTICES:
            raise SketchError("limit", f"a shard holds at most {MAX_VERTICES:,} vertices")
        self._keys = extended(self._keys, needed)
        if for_text or len(self._offsets) > 1:
            self._offsets = extended(self._offsets, len(self._keys) + 1)
            self._texts = extended(self._texts, int(self._offsets[self._count]) + 2048)
        if 5 * needed > 3 * self._capacity:
            self._capacity *= 2
            self._reindex(largest)
        elif largest >= len(self._direct) > 0:
            self._reindex(largest)

    def _reindex(self, largest: int) -> None:
        small = max(largest, int(self._keys[: self._count].max(initial=0))) < self._capacity
        sizes = (1, self._capacity) if small else (self._capacity, 0)
        self._slots, self._direct = (blank(size, np.uint32) for size in sizes)
        rebuild(self._table, self._count)
