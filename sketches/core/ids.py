"""The id dictionary: sparse vertex ids to dense indexes, in order of first mention."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.core.arrays import I32, I64, U8, U32, U64, Arrays, blank, extended
from sketches.core.batch import Names, VertexId, spell
from sketches.core.hashing import GOLDEN, mix
from sketches.core.intrinsics import i64, prefetch, scale, u64
from sketches.core.jit import inline, lean_kernel
from sketches.core.keys import NO_TEXT, Keys, frozen, keys_of, word_at
from sketches.core.threads import in_slices
from sketches.errors import SketchError

MAX_VERTICES = 2**31 - 2
ID_UPDATE_BYTES = 2 * (8 + 8 + 14)
"""The most that one update adds: a key, a text's offset and the slots of each of its two ends."""
_TEXT = np.uint32(1 << 31)  # a slot holds index + 1, and this bit if the id is a text
_AHEAD, _BLOCK = 16, 128
_NO_NAMES: Names = (np.zeros(1, np.int64), NO_TEXT)

# Slots by hash, slots of small integers by value, each vertex's key, offsets of its text, the texts
_Table = tuple[U32, U32, U64, I64, U8]
_Column = tuple[U64, U8, I64, I64, U8]  # keys, text flags, place among the names, the names


class VertexIds:
    """An exact dictionary. Long texts are compared byte by byte, so two ids never merge."""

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

    def intern(self, column: I64, names: Names | None = None) -> I32:
        """The index of each id, adding those not seen before."""
        return np.asarray(self.intern_together([column], names)[0])

    def intern_together(self, columns: Sequence[I64], names: Names | None) -> I32:
        """Intern columns row by row, so that indexes do not depend on where batches end."""
        indexes, missing, packed = self._look_up(columns, names)
        rows = np.flatnonzero((indexes[0] | indexes[-1]) < 0) if missing else np.zeros(0, np.int64)
        largest = max(int(column[0][rows].max(initial=0)) for column in packed)
        while len(rows):
            self._make_room(names is not None, largest)
            done, self._count = _add(self._table, self._count, packed, indexes, rows)
            rows = rows[done:]
        return indexes

    def find(self, ids: Sequence[object]) -> I32:
        """The index of each id, or -1."""
        return self.find_column(np.arange(len(ids)), spell(ids))

    def find_column(self, column: I64, names: Names | None = None) -> I32:
        """The index of each id in a batch's column, or -1."""
        return np.asarray(self._look_up([column], names)[0][0])

    def absorb(self, other: "VertexIds", indexes: NDArray[Any] | None = None) -> I32:
        """Add some or all of another dictionary's ids, and return their indexes here."""
        chosen = np.arange(len(other)) if indexes is None else indexes.astype(np.int64)
        words, text = other.keys(chosen)
        result = np.empty(len(chosen), np.int32)
        result[text == 0] = self.intern(words[text == 0].view(np.int64))
        result[text != 0] = self.intern(chosen[text != 0], (other._offsets, other._texts))
        return result

    def keys(self, indexes: NDArray[Any] | None = None) -> Keys:
        """The keys of some vertices, or of all."""
        at = np.arange(self._count) if indexes is None else indexes
        if len(self._offsets) == 1:
            return Keys(self._keys[at], np.zeros(len(at), np.uint8))
        return Keys(self._keys[at], (self._offsets[at + 1] > self._offsets[at]).view(np.uint8))

    def names(self, indexes: NDArray[Any]) -> list[VertexId]:
        """The ids at some indexes. Integers come back as numbers."""
        words, text = self.keys(indexes)
        ids: list[VertexId] = words.view(np.int64).tolist()
        places = np.flatnonzero(text)
        starts, stops = self._offsets[indexes[places]], self._offsets[indexes[places] + 1]
        texts = self._texts.data
        for place, start, stop in zip(
            places.tolist(), starts.tolist(), stops.tolist(), strict=True
        ):
            name = str(texts[start:stop], "utf-8")
            ids[place] = _unsigned(name) if 19 <= stop - start <= 20 else name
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

    @property
    def _table(self) -> _Table:
        return self._slots, self._direct, self._keys, self._offsets, self._texts

    def _look_up(
        self, columns: Sequence[I64], names: Names | None
    ) -> tuple[I32, int, tuple[_Column, _Column]]:
        if not len(self._slots):
            self._reindex(0)
        offsets, data = (frozen(array) for array in names or _NO_NAMES)
        packed: list[_Column] = []
        for column in columns:
            words, text = keys_of(column, names)
            packed.append((frozen(words), text, frozen(column), offsets, data))
        table, indexes = self._table, np.empty((len(columns), len(columns[0])), np.int32)

        def look_up(part: slice) -> int:
            pairs = zip(packed, indexes, strict=True)
            return sum(_find(table, column, out, part.start, part.stop) for column, out in pairs)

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
        _rebuild(self._table, self._count)


def _unsigned(name: str) -> VertexId:
    """Integers from 2**63 up are stored as texts, but are still numbers to the user."""
    fits = name.isascii() and name.isdigit() and name[0] != "0" and int(name) < 2**64
    return int(name) if fits else name


@inline
def _home(word: np.uint64, size: int) -> np.uint64:
    return np.uint64(scale(mix(word, GOLDEN), size))


@inline
def _same_text(table: _Table, index: int, column: _Column, i: int) -> bool:
    _, _, _, offsets, texts = table
    _, _, places, starts, data = column
    start, stop, own = starts[places[i]], starts[places[i] + 1], offsets[index]
    end = offsets[index + 1]
    if end - own != stop - start:
        return False
    for at in range(0, stop - start, 8):
        if word_at(data, start + at, stop) != word_at(texts, own + at, end):
            return False
    return True


@inline
def _probe(table: _Table, column: _Column, i: int) -> tuple[int, np.uint64]:
    """The id's index and slot; or -1 and the slot where it belongs."""
    slots, direct, keys, _, _ = table
    word = column[0][i]
    is_text = len(column[1]) > 0 and column[1][i] != 0
    if word < np.uint64(len(direct)):  # no text has so small a key
        return i64(direct[word]) - 1, word
    at = _home(word, len(slots))
    while slots[at] != 0:
        index = np.uint64(slots[at] & ~_TEXT) - np.uint64(1)
        if keys[index] == word and (slots[at] >= _TEXT) == is_text:
            hashed = is_text and word >= np.uint64(1 << 63)
            if not hashed or _same_text(table, i64(index), column, i):
                return i64(index), at
        at = (at + np.uint64(1)) & np.uint64(len(slots) - 1)
    return -1, at


@inline
def _prefetch(table: _Table, word: np.uint64) -> None:
    if word < np.uint64(len(table[1])):
        prefetch(table[1], 4 * i64(word))
    else:
        prefetch(table[0], 4 * i64(_home(word, len(table[0]))))


@lean_kernel
def _find(table: _Table, column: _Column, indexes: I32, start: int, stop: int) -> int:
    slots, direct, keys, _, _ = table
    words = column[0]
    missing = 0
    for block in range(start, stop, _BLOCK):
        rows = range(u64(block), u64(min(block + _BLOCK, stop)))
        largest = np.uint64(0)
        for i in rows:
            largest = max(largest, words[i])
        if largest < np.uint64(len(direct)):
            for i in rows:
                indexes[i] = i64(direct[words[i]]) - 1
        else:
            for i in rows:
                _prefetch(table, words[i])
            for i in rows:
                prefetch(keys, 8 * i64(slots[_home(words[i], len(slots))] & ~_TEXT) - 8)
            for i in rows:
                indexes[i] = _probe(table, column, i)[0]
        for i in rows:
            missing += indexes[i] < 0
    return missing


@lean_kernel
def _add(
    table: _Table, count: int, columns: tuple[_Column, _Column], indexes: I32, rows: I64
) -> tuple[int, int]:
    """Fill in the missing indexes until room runs out. Returns the rows done, and the count."""
    slots, direct, keys, offsets, texts = table
    has_texts = len(offsets) > 1
    for done in range(len(rows)):
        i, ahead = rows[done], rows[min(done + _AHEAD, len(rows) - 1)]
        for side in range(len(indexes)):
            _prefetch(table, columns[side][0][ahead])
            if indexes[side, i] >= 0:
                continue
            index, at = _probe(table, columns[side], i)
            if index < 0:
                words, text, places, starts, data = columns[side]
                is_text = len(text) > 0 and text[i] != 0
                size = starts[places[i] + 1] - starts[places[i]] if is_text else 0
                if count == len(keys) or 5 * (count + 1) > 3 * max(len(slots), len(direct)):
                    return done, count
                if has_texts:
                    if count + 1 == len(offsets) or offsets[count] + size > len(texts):
                        return done, count
                    for j in range(size):
                        texts[offsets[count] + j] = data[starts[places[i]] + j]
                    offsets[count + 1] = offsets[count] + size
                index = count
                count += 1
                keys[index] = words[i]
                held = direct if words[i] < np.uint64(len(direct)) else slots
                held[at] = count | _TEXT if is_text else count
            indexes[side, i] = index
    return len(rows), count


@lean_kernel
def _rebuild(table: _Table, count: int) -> None:
    slots, direct, keys, offsets, _ = table
    for index in range(count):
        _prefetch(table, keys[min(index + _AHEAD, count - 1)])
        if keys[index] < np.uint64(len(direct)):
            direct[keys[index]] = index + 1
            continue
        at = _home(keys[index], len(slots))
        while slots[at] != 0:
            at = (at + np.uint64(1)) & np.uint64(len(slots) - 1)
        is_text = len(offsets) > 1 and offsets[index + 1] > offsets[index]
        slots[at] = (index + 1) | _TEXT if is_text else index + 1
