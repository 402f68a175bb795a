"""The kernel that checks JSON messages, and notes where their wanted fields lie.

Each message is followed by a NUL, which no token can pass, so no loop needs another bound.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, U8, Bools
from sketches.core.intrinsics import copy_bytes, i64, special_bytes, trailing_zeros, u64
from sketches.core.jit import inline, lean_kernel
from topics.limits import MAX_NESTING
from topics.mapping.column import BOOLEAN, FLOAT, INTEGER, NULL, OTHER, TEXT

PADDING = 32
"""The bytes that must follow the last NUL, since texts are read so many at a time."""
MOST_NODES = 63
INNER, UNWELCOME = -1, -2
"""In place of a node's column: a map that holds wanted fields, and a field that ends the scan."""

_LONGEST = 1 << 16
_SKIPPED = _FAILED = -1
_QUOTE, _COMMA, _COLON, _MAP, _LIST, _MINUS, _PLUS, _POINT, _ZERO, _BACKSLASH = b'",:{[-+.0\\'
_TO_CLOSE = ord("}") - _MAP  # and likewise for a list
_NULL, _TRUE, _FALS = (int.from_bytes(word, "little") for word in (b"null", b"true", b"fals"))
_ESCAPES = tuple(b'"\\/bfnrt')
_D, _E, _U = b"deu"


class Tree(NamedTuple):
    """The wanted fields. Node 0 is the message, and node 1 the same inside Connect's wrapper."""

    children: I64  # [node, first or stop]
    column: I64  # of each node
    offsets: I64  # of each node's name
    names: U8
    head: U8  # the wrapper up to its payload; or empty


class Found(NamedTuple):
    """Each column of each message. A span is that of the token, with any quotes."""

    kinds: U8
    starts: I32
    stops: I32
    integers: I64
    absent: Bools  # for each message


@inline
def _blank_end(data: U8, at: int) -> int:
    while data[u64(at)] <= 32 and data[u64(at)] in (32, 10, 13, 9):
        at += 1
    return at


@inline
def _digits_end(data: U8, at: int) -> int:
    while np.uint8(data[u64(at)] - _ZERO) < 10:
        at += 1
    return at


@inline
def _text_end(data: U8, at: int) -> tuple[int, int]:
    """From a quote to past the closing one. A text with escapes is of the kind OTHER."""
    at, kind = at + 1, i64(TEXT)
    while True:
        at += min(trailing_zeros(special_bytes(data, at)), PADDING)
        byte = data[u64(at)]
        if byte == _QUOTE:
            return at + 1, kind
        if byte < 32:
            return at, i64(_FAILED)
        if byte == _BACKSLASH:
            at, kind = at + 1, i64(OTHER)
            if data[u64(at)] == _U:
                sound = data[u64(at + 1)] | 32 != _D  # it may be half of a surrogate pair
                for digit in data[at + 1 : at + 5]:
                    sound &= np.uint8(digit - _ZERO) < 10 or np.uint8((digit | 32) - 97) < 6
            else:
                sound = data[u64(at)] in _ESCAPES
            if not sound:
                return at, i64(_FAILED)
        at += 1


@inline
def _number_end(data: U8, start: int) -> tuple[int, int]:
    """A number that may be out of range, or spelled in a second way, is of the kind OTHER."""
    first = start + (data[u64(start)] == _MINUS)
    at, kind = _digits_end(data, first), i64(INTEGER)
    if at == first or (data[u64(first)] == _ZERO and at > first + 1):
        return at, i64(_FAILED)
    odd = at - first > 18
    if data[u64(at)] == _POINT:
        first, at, kind = at + 1, _digits_end(data, at + 1), i64(FLOAT)
    if at > first and data[u64(at)] | 32 == _E:
        first = at + 1 + (data[u64(at + 1)] in (_MINUS, _PLUS))
        at, kind = _digits_end(data, first), i64(FLOAT)
        odd |= at - first > 2
    odd |= kind == INTEGER and first > start and data[u64(first)] == _ZERO
    return at, i64(_FAILED if at == first else OTHER if odd else kind)


@inline
def _scalar_end(data: U8, at: int) -> tuple[int, int]:
    if data[u64(at)] == _QUOTE:
        return _text_end(data, at)
    if data[u64(at)] < 97:
        return _number_end(data, at)
    word = i64(0)
    for place in range(4):
        word |= i64(data[u64(at + place)]) << 8 * place
    if word == _FALS and data[u64(at + 4)] == _E:
        return at + 5, i64(BOOLEAN)
    return at + 4, i64(NULL if word == _NULL else BOOLEAN if word == _TRUE else _FAILED)


@inline
def _integer(data: U8, start: int, stop: int) -> int:
    negative, value = data[u64(start)] == _MINUS, i64(0)
    for at in range(u64(start + negative), u64(stop)):
        value = 10 * value + i64(data[at] - _ZERO)
    return -value if negative else value


@inline
def _same(data: U8, at: int, other: U8, start: int, size: int) -> bool:
    difference = np.uint8(0)
    for step in range(u64(size)):
        difference = np.uint8(difference | data[u64(at) + step] ^ other[u64(start) + step])
    return bool(difference == 0)


@inline
def _child(tree: Tree, node: int, data: U8, start: int, stop: int) -> int:
    for child in range(u64(tree.children[node, 0]), u64(tree.children[node, 1])):
        own, size = tree.offsets[child], stop - start
        if tree.offsets[child + u64(1)] - own == size and _same(data, start, tree.names, own, size):
            return i64(child)
    return i64(_SKIPPED)


@inline
def _record(data: U8, at: int, tree: Tree, node: int, found: Found, row: int, open_: I64) -> int:
    """Read the value at ``at``, and return its end. ``open_`` is room for its maps and lists."""
    depth, deepest, seen = i64(0), MAX_NESTING - node, i64(0)
    while True:
        byte, column = i64(data[u64(at)]), INNER if node == _SKIPPED else tree.column[node]
        entered = byte in (_MAP, _LIST)
        if entered:
            if depth == deepest or column != INNER or (byte == _LIST and node != _SKIPPED):
                return i64(_FAILED)
            open_[2 * depth], open_[2 * depth + 1] = node, byte + _TO_CLOSE
            depth, at = depth + 1, at + 1
        else:
            start, (at, kind) = at, _scalar_end(data, at)
            if kind == _FAILED:
                return i64(_FAILED)
            if column >= 0 and kind != OTHER:
                found.kinds[column, row] = kind
                found.starts[column, row], found.stops[column, row] = start, at
                if kind == INTEGER:
                    found.integers[column, row] = _integer(data, start, at)
            elif node != _SKIPPED and (column != INNER or kind != NULL):
                return i64(_FAILED)
        at = _blank_end(data, at)
        while depth and data[u64(at)] == open_[2 * depth - 1]:
            depth, at, entered = depth - 1, _blank_end(data, at + 1), False
        if not depth:
            return at
        if not entered:
            if data[u64(at)] != _COMMA:
                return i64(_FAILED)
            at = _blank_end(data, at + 1)
        node = open_[2 * depth - 2]
        if open_[2 * depth - 1] == _MAP + _TO_CLOSE:
            if data[u64(at)] != _QUOTE:
                return i64(_FAILED)
            start, (stop, kind) = at, _text_end(data, at)
            at = _blank_end(data, stop)
            if kind != TEXT or data[u64(at)] != _COLON:
                return i64(_FAILED)
            at = _blank_end(data, at + 1)
            node = node if node == _SKIPPED else _child(tree, node, data, start + 1, stop - 1)
            if node != _SKIPPED:
                if seen >> node & 1:
                    return i64(_FAILED)
                seen |= 1 << node


@lean_kernel
def scan(data: U8, tree: Tree, found: Found, open_: I64) -> int:
    """Returns where the last message's NUL ends; or -1, at one that needs the general parser."""
    start, head = i64(0), tree.head
    for row in range(len(found.absent)):
        wrapped = 0 < len(head) < len(data) - start and _same(data, start, head, 0, len(head))
        at = _blank_end(data, start + len(head)) if wrapped else start
        found.absent[row] = data[u64(at)] != _MAP
        at = _record(data, at, tree, i64(wrapped), found, row, open_)
        if at != _FAILED and wrapped:
            closed = data[u64(at)] == _MAP + _TO_CLOSE
            at = _blank_end(data, at + 1) if closed else _FAILED
        if at == _FAILED or data[u64(at)] or at - start > _LONGEST:
            return i64(_FAILED)
        start = at + 1
    return start


@lean_kernel
def gather(data: U8, starts: I32, offsets: I64, lead: U8, texts: U8) -> None:
    """Copy what begins at each of ``starts`` to its place among ``texts``, behind ``lead``."""
    for i in range(len(starts)):
        at = offsets[i] + len(lead)
        copy_bytes(texts, offsets[i], lead, i64(0), len(lead))
        copy_bytes(texts, at, data, i64(starts[i]), offsets[i + 1] - at)
