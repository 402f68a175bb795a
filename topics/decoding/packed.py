"""The packed batch: one MessagePack map of little-endian columns.

The shard log stores this too. Any change to it needs a new version of that.
"""

from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from topics import codec
from topics.decoding.columns import BAD_ID, Faults, offsets_of, trimmed, weight_faults
from topics.errors import TopicsError
from topics.limits import MAX_ID_BYTES, MAX_RECORD_BYTES
from topics.updates import DEFAULT_GRAPH, Names, Updates

VERSION = 1
_ID_TYPES = {2: "<u2", 4: "<u4", 8: "<i8"}


class Packed(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """Unknown fields are refused: a misspelt ``deletes`` would turn deletes into inserts."""

    packed: int
    width: int
    u: bytes
    v: bytes
    graph: str = DEFAULT_GRAPH
    deletes: bytes | None = None
    w: bytes | None = None
    names: bytes | None = None
    name_lengths: bytes | None = None
    t: bytes | None = None
    removes: bytes | None = None


def to_packed(updates: Updates, graph: str) -> Packed:
    """One batch of any size, with the narrowest ids and only the names that it uses."""
    updates = trimmed(updates)
    width = _width(updates)
    u, v = (ids.astype(_ID_TYPES[width], copy=False).tobytes() for ids in (updates.u, updates.v))
    packed = Packed(VERSION, width, u, v, graph)
    if (deletes := updates.sign < 0).any():
        packed.deletes = np.packbits(deletes, bitorder="little").tobytes()
    if not updates.sign.all():
        packed.removes = np.packbits(updates.sign == 0, bitorder="little").tobytes()
    if updates.t is not None:
        packed.t = updates.t.astype("<f8", copy=False).tobytes()
    if updates.w is not None:
        packed.w = updates.w.astype("<f8", copy=False).tobytes()
    if updates.names is not None:
        lengths = np.diff(updates.names.offsets)
        if _bad_lengths(lengths).any():
            raise TopicsError(BAD_ID)
        packed.names = updates.names.data.tobytes()
        packed.name_lengths = lengths.astype("<u2").tobytes()
    return packed


def from_packed(packed: Packed) -> Updates:
    """The columns of a batch that is known to be sound. They are fresh, writable arrays."""
    return _columns(packed, widen=True)


def _columns(packed: Packed, widen: bool) -> Updates:
    if packed.packed != VERSION:
        raise TopicsError(unknown_version(packed.packed))
    kind = _ID_TYPES[packed.width]
    u, v = (np.frombuffer(ids, kind) for ids in (packed.u, packed.v))
    if widen:
        u, v = u.astype(np.int64), v.astype(np.int64)
    sign = (
        np.ones(len(u), np.int8)
        if packed.deletes is None
        else 1 - 2 * _bits(packed.deletes, len(u))
    )
    if packed.removes is not None:
        sign *= 1 - _bits(packed.removes, len(u))
        v = np.where(sign, v, u)
    w, t = (c if c is None else np.frombuffer(c, "<f8").astype(float) for c in (packed.w, packed.t))
    names = None
    if packed.names is not None:
        offsets = offsets_of(np.frombuffer(packed.name_lengths or b"", "<u2"))
        names = Names(offsets, np.frombuffer(packed.names, np.uint8).copy())
    return Updates(u, v, sign, w, names, t=t)


def _bits(bitmap: bytes, count: int) -> NDArray[np.int8]:
    return np.unpackbits(np.frombuffer(bitmap, np.uint8), count=count, bitorder="little").view(
        np.int8
    )


def pack(updates: Updates, graph: str) -> Iterator[bytes]:
    """The updates, in order, as messages that each fit in one record."""
    if not codec.is_name(graph):
        raise TopicsError(f"a graph's name must be {codec.NAME}")
    row_bytes = 2 * _width(updates) + 0.125 + 8 * sum(c is not None for c in (updates.w, updates.t))
    if updates.names is not None:
        count = max(1, len(updates.names.offsets) - 1)
        row_bytes += (len(updates.names.data) / count + 2) * min(2, count / max(1, len(updates)))
    start, target = 0, 0.98 * MAX_RECORD_BYTES
    while start < len(updates):
        some = updates.take(slice(start, start + max(1, int(target / row_bytes))))
        message = msgspec.msgpack.encode(to_packed(some, graph))
        row_bytes = len(message) / len(some)
        if len(message) <= MAX_RECORD_BYTES:
            yield message
            start += len(some)


def unknown_version(version: object) -> str:
    return f"the packed batch has version {version!r:.20}; this release reads {VERSION}"


def unpack(packed: Packed) -> tuple[Updates, Faults]:
    """Check a stranger's batch. Raises TopicsError if its columns do not line up.

    Narrow ids stay narrow, until a Collector copies them to where they belong.
    """
    if fault := shape_fault(packed):
        raise TopicsError(f"packed batch: {fault}")
    updates = _columns(packed, widen=packed.width == 8)
    faults = weight_faults(updates.w)
    if updates.names is not None:
        offsets, data = updates.names
        if offsets[-1] != len(data):
            raise TopicsError("packed batch: name_lengths does not add up to the size of names")
        u, v = updates.u, updates.v
        outside = (np.minimum(u, v) < 0) | (np.maximum(u, v) >= len(offsets) - 1)
        faults.append((outside, "an index lies outside the batch's names"))
        for bad, reason in (
            (_bad_lengths(np.diff(offsets)), BAD_ID),
            (_bad_text(updates.names), "a vertex id is not valid UTF-8"),
        ):
            if bad.any():
                faults.append((bad.take(u, mode="clip") | bad.take(v, mode="clip"), reason))
    return updates, faults


def shape_fault(packed: Packed) -> str | None:
    if packed.width not in _ID_TYPES:
        return "width must be 2, 4 or 8"
    size, odd = divmod(len(packed.u), packed.width)
    if odd or len(packed.v) != len(packed.u):
        return "u and v must have the same size, a multiple of width"
    for name, bitmap in (("deletes", packed.deletes), ("removes", packed.removes)):
        if bitmap is not None and len(bitmap) != (size + 7) // 8:
            return f"{name} must have {(size + 7) // 8} bytes, one bit for each update"
    for name, column in (("w", packed.w), ("t", packed.t)):
        if column is not None and len(column) != 8 * size:
            return f"{name} must have {8 * size} bytes, one float64 for each update"
    if (packed.names is None) != (packed.name_lengths is None):
        return "names and name_lengths go together"
    if len(packed.name_lengths or b"") % 2:
        return "name_lengths must have two bytes for each name"
    return None if codec.is_name(packed.graph) else f"graph must be {codec.NAME}"


def _width(updates: Updates) -> int:
    top = max(int(ids.view(np.uint64).max(initial=0)) for ids in (updates.u, updates.v))
    return 2 if top < 1 << 16 else 4 if top < 1 << 32 else 8


def _bad_lengths(lengths: NDArray[np.int64]) -> NDArray[np.bool_]:
    return (lengths < 1) | (lengths > MAX_ID_BYTES)


def _bad_text(names: Names) -> NDArray[np.bool_]:
    """Every name is UTF-8 exactly when the whole is, and none starts inside a character."""
    offsets, data = names
    text = data.tobytes()
    if text.isascii() or (
        codec.is_utf8(text) and not (data[offsets[offsets < len(data)]] & 0xC0 == 0x80).any()
    ):
        return np.zeros(len(offsets) - 1, np.bool_)
    # With a zero after each name, no character spans two. Each bad byte then reads back as "?".
    starts = offsets + np.arange(len(offsets))
    inside = np.ones(starts[-1], np.bool_)
    inside[starts[1:] - 1] = False
    spread = np.zeros(len(inside), np.uint8)
    spread[inside] = data
    back = spread.tobytes().decode(errors="surrogateescape").encode(errors="replace")
    bad: NDArray[np.bool_] = np.logical_or.reduceat(
        spread != np.frombuffer(back, np.uint8), starts[:-1]
    )
    return bad
