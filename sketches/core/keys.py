"""The 64-bit key of a vertex id, found without any table.

An integer is its own key, however it was spelled. A text of up to 7 bytes is packed into its key.
A longer one is hashed, so equal keys then only suggest equal texts.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.core.arrays import I64, U8, U64
from sketches.core.batch import Names
from sketches.core.hashing import mix, mix_all
from sketches.core.intrinsics import load_word
from sketches.core.jit import inline, lean_kernel
from sketches.core.threads import in_slices

_TEXT_SALT = np.uint64(0xD6E8FEB86659FD93)
NO_TEXT = np.zeros(0, np.uint8)


class Keys(NamedTuple):
    """Keys of a column of ids. ``text`` is 1 where the id is no integer, or empty if none is."""

    words: U64
    text: U8

    def hashes(self, seed: np.uint64) -> U64:
        """A hash of each id that is the same on every shard and every run."""
        words = self.words ^ (self.text * _TEXT_SALT) if len(self.text) else self.words
        return mix_all(words, seed)


def frozen(array: Any) -> NDArray[Any]:
    """A read-only view. Numba compiles once for writable input and again for read-only."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def keys_of(column: I64, names: Names | None) -> Keys:
    """The keys of one endpoint column of a batch."""
    if names is None:
        return Keys(np.ascontiguousarray(column).view(np.uint64), NO_TEXT)
    column, offsets, data = map(frozen, (column, *names))
    words, text = np.empty(len(column), np.uint64), np.empty(len(column), np.uint8)
    in_slices(len(column), lambda s: _text_keys(column[s], offsets, data, words[s], text[s]))
    return Keys(words, text)


@inline
def word_at(data: U8, start: int, stop: int) -> np.uint64:
    """The first eight bytes of ``data[start:stop]``, padded with zeros."""
    size = min(stop - start, 8)
    word = np.uint64(0)
    if start + 8 <= len(data):
        word = np.uint64(load_word(data, start))
        return word if size == 8 else word & ((np.uint64(1) << np.uint64(8 * size)) - np.uint64(1))
    for i in range(size):
        word |= np.uint64(data[start + i]) << np.uint64(8 * i)
    return word


@inline
def _as_integer(data: U8, start: int, stop: int) -> tuple[bool, np.uint64]:
    """Read the one way of spelling a signed 64-bit integer: no plus, no leading zero."""
    value = np.uint64(0)
    negative = stop > start and data[start] == 45
    first = start + 1 if negative else start
    if not 0 < stop - first <= 19 or (data[first] == 48 and stop - start > 1):
        return False, value
    for i in range(first, stop):
        digit = np.uint64(data[np.uint64(i)]) - np.uint64(48)
        if digit > np.uint64(9):
            return False, value
        value = value * np.uint64(10) + digit
    if negative:
        return bool(value <= np.uint64(1 << 63)), np.uint64(0) - value
    return bool(value < np.uint64(1 << 63)), value


@inline
def key_at(data: U8, start: int, stop: int) -> tuple[np.uint64, bool]:
    """The key of the id that is spelled in ``data[start:stop]``, and whether that is a text."""
    is_integer, word = _as_integer(data, start, stop)
    if not is_integer:
        word = np.uint64(stop - start)
        if stop - start < 8:
            word = word_at(data, start, stop) | (word << np.uint64(56))
        else:
            for at in range(start, stop, 8):
                word = mix(word_at(data, at, stop), word)
            word |= np.uint64(1 << 63)
    return word, not is_integer


@lean_kernel
def _text_keys(column: I64, offsets: I64, data: U8, words: U64, text: U8) -> None:
    for i in range(len(column)):
        words[i], text[i] = key_at(data, offsets[column[i]], offsets[column[i] + 1])
