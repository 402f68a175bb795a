"""Decoding a fetched batch of plain JSON updates in one pass, outside the interpreter's lock.

A plain update is one flat map of unescaped ASCII that inserts or deletes an edge. If any message
of a batch is something else, the batch is left to ``topics.decoding``, which alone refuses input.
"""

from typing import NamedTuple

import msgspec
import numpy as np

from sketches.core.arrays import I8, I32, I64, U8
from sketches.core.intrinsics import copy_bytes, i64, special_bytes, trailing_zeros, u64
from sketches.core.jit import inline, lean_kernel
from topics.decoding.rows import LONGEST_TIME
from topics.limits import MAX_ID_BYTES, MAX_NAME_BYTES
from topics.times import times_of
from topics.updates import DEFAULT_GRAPH, Decoded, Names, Updates

LEAST_MESSAGES = 256
"""A smaller batch is decoded as quickly without this, and need not wait for it to be compiled."""

_MOST_GRAPHS = 32
_W, _T, _OTHER, _U, _V, _OP, _GRAPH = range(7)  # fields; the first three are gathered as texts
_QUOTE, _COMMA, _COLON, _OPEN, _CLOSE, _MINUS, _ZERO, _BACKSLASH = b'",:{}-0\\'
_KEY_U, _KEY_V, _KEY_W, _KEY_T, _KEY_OP, _KEY_GRAPH, _INSERT, _DELETE = (
    int.from_bytes(word) for word in b'"u" "v" "w" "t" "op" "graph" "insert" "delete"'.split()
)
_BIN8, _BIN16 = 0xC4, 0xC5  # MessagePack's marks, before a length of one byte or two
_NUMBERS = msgspec.json.Decoder(list[float])


class _Columns(NamedTuple):
    """Room for what a batch holds. ``texts`` has a row of values for each gathered field."""

    ids: I64  # [end, message], where they are integers
    offsets: I64  # of every id's text among ``names``: two for each message
    names: U8
    sign: I8
    graph: I32  # 0 for none
    graphs: I64  # where the name of each other graph starts and stops
    fields: U8  # a bit for each that the message has
    texts: U8
    used: I64  # of each row of ``texts``


def decode_plain(packed: msgspec.Raw, count: int) -> Decoded | None:
    """What ``count`` values hold, which lie in a MessagePack array; None unless all are plain."""
    data = np.frombuffer(packed, np.uint8)[1 if count < 16 else 3 if count < 1 << 16 else 5 :]
    out = _Columns(
        np.empty((2, count), np.int64),
        np.zeros(2 * count + 1, np.int64),
        np.empty(len(data), np.uint8),
        np.ones(count, np.int8),
        np.zeros(count, np.int32),
        np.zeros((_MOST_GRAPHS, 2), np.int64),
        np.zeros(count, np.uint8),
        np.empty((3, len(data)), np.uint8),
        np.zeros(3, np.int64),
    )
    if (text_ids := _scan(data, out)) < 0:
        return None
    weights, times, others = (
        b"[%b]" % row[:used][:-1].data for row, used in zip(out.texts, out.used, strict=True)
    )
    try:
        msgspec.json.decode(others, type=msgspec.Raw)
        w = _spread(np.array(_NUMBERS.decode(weights)), out.fields, _W, 1)
        t = _spread(times_of(msgspec.json.decode(times)), out.fields, _T, np.nan)
    except msgspec.DecodeError:
        return None
    (u, v), names = out.ids, None
    if text_ids:
        u = np.arange(0, 2 * count, 2)
        v, names = u + 1, Names(out.offsets, out.names[: out.offsets[-1]])
    w = None if w is None or (w == 1).all() else w
    graphs, codes = _graphs(data, out)
    places, items = np.arange(count, dtype=np.int32), np.zeros(count, np.int32)
    return Decoded(Updates(u, v, out.sign, w, names, t=t), graphs, codes, places, items)


def _spread(values: np.ndarray, fields: U8, field: int, absent: float) -> np.ndarray | None:
    if not len(values):
        return None
    column = np.full(len(fields), absent, np.float64)
    column[fields & 1 << field != 0] = values
    return column


def _graphs(data: U8, out: _Columns) -> tuple[list[str], I32]:
    """The graphs that are named, each once, and every message's place among them."""
    found: dict[str, int] = {}
    places = np.zeros(_MOST_GRAPHS, np.int32)
    for code in np.flatnonzero(np.bincount(out.graph)).tolist():
        name = data[slice(*out.graphs[code])].tobytes().decode() or DEFAULT_GRAPH
        places[code] = found.setdefault(name, len(found))
    return list(found), places.take(out.graph)


@inline
def _blank_end(data: U8, at: int, stop: int) -> int:
    while at < stop and data[u64(at)] == 32:
        at += 1
    return at


@inline
def _token_end(data: U8, at: int, stop: int) -> int:
    """The end of a plain text with its quotes, or of what may be a number or a word."""
    if at < stop and data[u64(at)] == _QUOTE:
        first = at + 1
        while first < min(stop, len(data) - 32):
            skipped = min(trailing_zeros(special_bytes(data, first)), 32)
            first += skipped
            if skipped < 32:
                break
        for end in range(u64(first), u64(stop)):
            if data[end] == _QUOTE:
                return i64(end) + 1
            if np.uint8(data[end] - 32) >= 95 or data[end] == _BACKSLASH:
                break
        return at
    while at < stop and (
        np.uint8(data[u64(at)] - _MINUS) < 13 or np.uint8((data[u64(at)] | 32) - 97) < 26
    ):
        at += 1
    return at


@inline
def _word(data: U8, start: int, stop: int) -> int:
    """A token of up to eight bytes as a number; else 0."""
    word = i64(0)
    for at in range(u64(start), u64(stop if stop - start <= 8 else start)):
        word = word << 8 | i64(data[at])
    return word


@inline
def _field(key: int) -> int:
    if key in (_KEY_U, _KEY_V):
        return _U if key == _KEY_U else _V
    if key in (_KEY_OP, _KEY_GRAPH):
        return _OP if key == _KEY_OP else _GRAPH
    return _W if key == _KEY_W else _T if key == _KEY_T else _OTHER


@inline
def _integer(data: U8, start: int, stop: int) -> tuple[bool, int]:
    """Whether a token is an integer in its one short spelling, and its value."""
    first, value = start + (data[u64(start)] == _MINUS), i64(0)
    sound = 0 < stop - first <= 18 and (data[u64(first)] != _ZERO or stop - start == 1)
    for at in range(u64(first), u64(stop)):
        digit = np.uint8(data[at] - _ZERO)
        sound, value = sound & (digit < 10), 10 * value + i64(digit)
    return sound, value if first == start else -value


@inline
def _copy(data: U8, start: int, stop: int, into: U8, at: int) -> int:
    copy_bytes(into, at, data, start, stop - start)
    return at + stop - start


@inline
def _graph_code(data: U8, start: int, stop: int, graphs: I64) -> int:
    """The row of ``graphs`` with this name, which is added if it is new; or 0 if none is free."""
    for code in range(1, len(graphs)):
        if graphs[code, 1] == 0:
            graphs[code, 0], graphs[code, 1] = start, stop
        same = graphs[code, 1] - graphs[code, 0] == stop - start
        for step in range(u64((stop - start) * same)):
            same &= data[u64(start) + step] == data[u64(graphs[code, 0]) + step]
        if same:
            return code
    return 0


@lean_kernel
def _scan(data: U8, out: _Columns) -> int:
    """Fill the columns. Returns the number of text ids, or -1 at a message that is not plain."""
    text_ids = stop = i64(0)
    for row in range(len(out.sign)):
        if data[stop] == _BIN8:
            at, size = stop + 2, i64(data[stop + 1])
        elif data[stop] == _BIN16:
            at, size = stop + 3, i64(data[stop + 1]) << 8 | i64(data[stop + 2])
        else:
            return -1
        stop, seen, mark = at + size, i64(0), _OPEN
        u_start = u_stop = v_start = v_stop = i64(0)
        while at < stop and data[u64(at)] == mark:
            start, mark = _blank_end(data, at + 1, stop), _COMMA
            end = _token_end(data, start, stop)
            field, at = _field(_word(data, start, end)), _blank_end(data, end, stop)
            if end == start or data[u64(start)] != _QUOTE or at == stop or data[u64(at)] != _COLON:
                return -1
            start = _blank_end(data, at + 1, stop)
            end = _token_end(data, start, stop)
            if end == start or (seen >> field & 1 and field != _OTHER):
                return -1
            seen |= 1 << field
            at, is_text = _blank_end(data, end, stop), data[start] == _QUOTE
            if field <= _OTHER:
                used = _copy(data, start, end, out.texts[field], out.used[field])
                out.texts[field, used], out.used[field] = _COMMA, used + 1
                sound = field != _T or end - start <= LONGEST_TIME
            elif field == _OP:
                op = _word(data, start, end)
                sound, out.sign[row] = (op == _INSERT) | (op == _DELETE), 1 - 2 * (op == _DELETE)
            elif field == _GRAPH:
                out.graph[row] = _graph_code(data, start + 1, end - 1, out.graphs)
                sound = is_text and 2 < end - start <= MAX_NAME_BYTES + 2 and out.graph[row] > 0
            else:
                if is_text:
                    start, end, text_ids = start + 1, end - 1, text_ids + 1
                    sound = 0 < end - start <= MAX_ID_BYTES
                else:
                    sound, out.ids[field - _U, row] = _integer(data, start, end)
                if field == _U:
                    u_start, u_stop = start, end
                else:
                    v_start, v_stop = start, end
            if not sound:
                return -1
        if not (u_stop and v_stop and at + 1 == stop and data[u64(at)] == _CLOSE):
            return -1
        middle = _copy(data, u_start, u_stop, out.names, out.offsets[2 * row])
        out.offsets[2 * row + 1], out.fields[row] = middle, seen
        out.offsets[2 * row + 2] = _copy(data, v_start, v_stop, out.names, middle)
    return text_ids
