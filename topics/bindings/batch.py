"""The values or the keys of a list of messages, sorted by encoding once for all their bindings."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from topics import codec
from topics.decoding import bulk
from topics.decoding.columns import offsets_of
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING
from topics.mapping.column import Ints, Mask

FRAME_BYTES = {0: 5, 1: 17}
"""The size of a Schema Registry's frame, by its first byte."""

_SCANNED_BYTES = 1 << 19


class Batch:
    """Each message is ``framed`` for a registry, has one of the ``encodings``, or has ``failed``.

    In ``values``, a tombstone is JSON's null.
    """

    def __init__(self, given: Sequence[bytes | None]) -> None:
        values: Sequence[Any] = given
        if not all(given):
            values = [b"null" if value is None else value or b" " for value in given]
        first = np.frombuffer(bytes(map(itemgetter(0), values)), np.uint8)
        if (first == codec.BOM[0]).any():
            values = list(map(_unmarked, values))
        self.values: Sequence[bytes] = values
        self.sizes = bulk.sizes_of(values)
        self.framed: Mask = (first <= 1) & (self.sizes <= MAX_MESSAGE_BYTES)
        msgpack = (first >= 0x80) & (first < 0xE0)
        self.encodings: dict[codec.Encoding, Mask] = {
            "json": ~(self.framed | msgpack),
            "msgpack": msgpack,
        }
        self.failed: dict[int, str] = {}
        for encoding, mask in self.encodings.items():
            doubted = mask & _may_be_deep(values, self.sizes) if encoding == "json" else mask
            origin = bulk.places_of(doubted)
            beyond = bulk.beyond_limits(bulk.pick(values, doubted), self.sizes[doubted], encoding)
            self.failed |= {int(origin[place]): reason for place, reason in beyond.items()}
            mask[origin[list(beyond)]] = False

    def __len__(self) -> int:
        return len(self.values)


def _may_be_deep(values: Sequence[bytes], sizes: Ints) -> Mask:
    """Marks at least the values that are large, or that open too many of JSON's maps and lists.

    It counts in blocks of 64 bytes, so a value is also charged a little for its neighbours.
    """
    doubted = sizes > _SCANNED_BYTES
    if doubted.any() or sizes.max(initial=0) <= 2 * MAX_NESTING:
        return sizes > 2 * MAX_NESTING
    for window in bulk.windows(sizes, _SCANNED_BYTES):
        data = np.frombuffer(bytearray().join(values[window]), np.uint8)
        data |= 0x20
        opens = np.packbits(np.equal(data, ord("{"), out=data.view(np.bool_)))
        blocks = np.append(opens, np.zeros(8 - len(opens) % 8, np.uint8)).view(np.uint64)
        before, ends = offsets_of(np.bitwise_count(blocks)), offsets_of(sizes[window]) >> 6
        doubted[window] = before[ends[1:] + 1] - before[ends[:-1]] > MAX_NESTING
    return doubted


def _unmarked(value: bytes) -> bytes:
    fits = len(value) <= MAX_MESSAGE_BYTES + len(codec.BOM)
    return value.removeprefix(codec.BOM) if fits else value
