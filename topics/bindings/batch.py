"""The values or the keys of a list of messages, sorted by encoding once for all their bindings."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from topics import codec
from topics.bindings.edges import Mask
from topics.decoding import bulk
from topics.limits import MAX_MESSAGE_BYTES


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
        self.framed: Mask = (first == 0) & (self.sizes <= MAX_MESSAGE_BYTES)
        msgpack = (first >= 0x80) & (first < 0xE0)
        self.encodings: dict[codec.Encoding, Mask] = {
            "json": ~(self.framed | msgpack),
            "msgpack": msgpack,
        }
        self.failed: dict[int, str] = {}
        for encoding, mask in self.encodings.items():
            origin = bulk.places_of(mask)
            beyond = bulk.beyond_limits(bulk.pick(values, mask), self.sizes[mask], encoding)
            self.failed |= {int(origin[place]): reason for place, reason in beyond.items()}
            mask[origin[list(beyond)]] = False

    def __len__(self) -> int:
        return len(self.values)


def _unmarked(value: bytes) -> bytes:
    fits = len(value) <= MAX_MESSAGE_BYTES + len(codec.BOM)
    return value.removeprefix(codec.BOM) if fits else value
