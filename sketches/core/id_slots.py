"""Kernels of the id dictionary: they find ids in its open-addressed slots, and add new ones."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, U8, U32, U64
from sketches.core.hashing import GOLDEN, mix
from sketches.core.intrinsics import i64, prefetch, scale, u64
from sketches.core.jit import inline, lean_kernel
from sketches.core.keys import key_at, word_at

_TEXT = np.uint32(1 << 31)  # a slot holds index + 1, and this bit if the id is a text
_AHEAD, _BLOCK = 16, 128


class Dictionary(NamedTuple):
    """The id dictionary, as kernels take it."""

    slots: U32  # by hash
    direct: U32  # by value, for small integers
    keys: U64  # of each vertex
    offsets: I64  # of each vertex's text
    texts: U8


class Column(NamedTuple):
    """One column of a batch's ids, with the batch's names."""

    words: U64  # the keys
    text: U8  # 1 where the id is a text; or empty
    places: I64  # among the names
    starts: I64
    data: U8


@inline
def _home(word: np.uint64, size: int) -> np.uint64:
    return np.uint64(scale(mix(word, GOLDEN), size))


@inline
def _same_text(table: Dictionary, index: int, data: U8, start: int, stop: int) -> bool:
    own, end = table.offsets[index], table.offsets[index + 1]
    if end - own != stop - start:
        return False
    for at in range(0, stop - start, 8):
        if word_at(data, start + at, stop) != word_at(table.texts, own + at, end):
            return False
    return True


@inline
def _seek(
    table: Dictionary, word: np.uint64, data: U8, start: int, stop: int
) -> tuple[int, np.uint64]:
    """The index and slot of a key; or -1 and the slot where it belongs.

    ``data[start:stop]`` is the id's text, and empty for an integer.
    """
    slots, direct, keys, is_text = table.slots, table.direct, table.keys, stop > start
    if word < np.uint64(len(direct)):  # no text has so small a key
        return i64(direct[word]) - 1, word
    at = _home(word, len(slots))
    while slots[at] != 0:
        index = np.uint64(slots[at] & ~_TEXT) - np.uint64(1)
        if keys[index] == word and (slots[at] >= _TEXT) == is_text:
            hashed = is_text and word >= np.uint64(1 << 63)
            if not hashed or _same_text(table, i64(index), data, start, stop):
                return i64(index), at
        at = (at + np.uint64(1)) & np.uint64(len(slots) - 1)
    return -1, at


@inline
def _probe(table: Dictionary, column: Column, i: int) -> tuple[int, np.uint64]:
    start = stop = i64(0)
    if len(column.text) > 0 and column.text[i] != 0:
        start, stop = column.starts[column.places[i]], column.starts[column.places[i] + 1]
    return _seek(table, column.words[i], column.data, start, stop)


@lean_kernel
def find_one(
    slots: U32, direct: U32, keys: U64, offsets: I64, texts: U8, spelled: U8, number: int
) -> int:
    """The index of the id that is ``spelled``, or if that is empty of ``number``; or -1.

    It takes a :class:`Dictionary` field by field, since passing one costs more than the search.
    """
    word, is_text = key_at(spelled, i64(0), len(spelled))
    word = word if len(spelled) else np.uint64(number)
    table = Dictionary(slots, direct, keys, offsets, texts)
    index, _ = _seek(table, word, spelled, i64(0), len(spelled) * is_text)
    return index


@inline
def _prefetch(table: Dictionary, word: np.uint64) -> None:
    if word < np.uint64(len(table.direct)):
        prefetch(table.direct, 4 * i64(word))
    else:
        prefetch(table.slots, 4 * i64(_home(word, len(table.slots))))


@inline
def _likely_index(table: Dictionary, word: np.uint64) -> int:
    """The first index with this key, whatever its text; or 0."""
    slots, at = table.slots, _home(word, len(table.slots))
    while slots[at] != 0:
        index = np.uint64(slots[at] & ~_TEXT) - np.uint64(1)
        if table.keys[index] == word:
            return i64(index)
        at = (at + np.uint64(1)) & np.uint64(len(slots) - 1)
    return 0


@lean_kernel
def find_ids(table: Dictionary, column: Column, indexes: I32, start: int, stop: int) -> int:
    """Fill in the index of each id, or -1. Returns how many are missing."""
    slots, direct, keys = table.slots, table.direct, table.keys
    words = column.words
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
            if len(column.text) and len(table.offsets) > 1:
                for i in rows:
                    indexes[i] = _likely_index(table, words[i])
                    prefetch(table.offsets, 8 * i64(indexes[i]))
                for i in rows:
                    for byte in (0, 63):
                        prefetch(table.texts, table.offsets[np.uint32(indexes[i])] + byte)
            for i in rows:
                indexes[i] = _probe(table, column, i)[0]
        for i in rows:
            missing += indexes[i] < 0
    return missing


@lean_kernel
def add_ids(
    table: Dictionary, count: int, columns: tuple[Column, Column], indexes: I32, rows: I64
) -> tuple[int, int]:
    """Fill in the missing indexes until room runs out. Returns the rows done, and the count."""
    slots, direct, keys, offsets, texts = table
    has_texts = len(offsets) > 1
    for done in range(len(rows)):
        i, ahead = rows[done], rows[min(done + _AHEAD, len(rows) - 1)]
        for side in range(len(indexes)):
            _prefetch(table, columns[side].words[ahead])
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
def rebuild(table: Dictionary, count: int) -> None:
    """Enter the first ``count`` keys in empty slots."""
    slots, direct, keys, offsets = table.slots, table.direct, table.keys, table.offsets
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


@lean_kernel
def gather_texts(data: U8, starts: I64, offsets: I64, texts: U8) -> None:
    """Copy the texts that begin at ``starts`` to their ``offsets`` among ``texts``."""
    for i in range(len(starts)):
        for at in range(offsets[i + 1] - offsets[i]):
            texts[offsets[i] + at] = data[starts[i] + at]
