"""The records of the shard log. They are stored, so their form is versioned.

A source position is an offset and a place within that message. Inside a frame it is one integer,
a *mark*: the distance from the frame's first offset in the high half, the place in the low half.
"""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from topics.decoding import Packed
from topics.errors import TopicsError

LOG_VERSION = 1
MARK_REACH = 1 << 31
"""No update of a frame lies this many offsets past its start."""

Position = tuple[int, int]
Marks = NDArray[np.int64]
Ticket = tuple[str, int]
"""Where a command stood on the control topic. The worker's own commands have offset -1."""


class Source(msgspec.Struct, frozen=True, array_like=True):
    """A partition of an input topic. A topic that is deleted and made again has a new id."""

    topic: str
    topic_id: str
    partition: int


class Part(msgspec.Struct, omit_defaults=True):
    """A frame's updates for one graph. Every shard gets a part, with or without updates.

    ``settings`` are used if the graph does not exist yet. ``last`` is the mark of the graph's
    last update in the frame, on whichever shard.
    """

    graph: str
    last: int
    settings: dict[str, Any] | None = None
    warnings: list[str] = []
    updates: Packed | None = None
    marks: bytes = b""


class Frame(msgspec.Struct, tag="frame", omit_defaults=True):
    """All of one shard's updates from ``start`` up to, but not including, ``end``.

    ``lossy`` says that the router knows the input before ``start`` to be gone, and may go on.
    """

    version: int
    source: Source
    start: Position
    end: Position
    parts: list[Part]
    lossy: bool = False


class Order(msgspec.Struct, tag="order"):
    """A checked command, at its place among the updates."""

    version: int
    ticket: Ticket
    graph: str
    command: str
    arguments: dict[str, Any]
    seconds: float


class _Versioned(msgspec.Struct):
    version: int


_DECODER = msgspec.msgpack.Decoder(Frame | Order)


def encode_record(record: Frame | Order) -> bytes:
    return msgspec.msgpack.encode(record)


def decode_record(value: bytes) -> Frame | Order:
    try:
        version = msgspec.msgpack.decode(value, type=_Versioned).version
        if version == LOG_VERSION:
            record: Frame | Order = _DECODER.decode(value)
            return record
    except msgspec.DecodeError as error:
        raise TopicsError(f"it is not a shard log record ({error})") from None
    raise TopicsError(f"it has format version {version}, and this release reads {LOG_VERSION}")


def mark_of(position: Position, first_offset: int) -> int:
    return (position[0] - first_offset << 32) + position[1]


def position_of(mark: int, first_offset: int) -> Position:
    return first_offset + (mark >> 32), mark & 0xFFFFFFFF


def pack_marks(marks: Marks) -> bytes:
    """Runs of equal steps: all the steps as int64, then all the run lengths as uint32."""
    steps = np.empty_like(marks)
    steps[:1] = marks[:1]
    np.subtract(marks[1:], marks[:-1], out=steps[1:])
    starts = np.concatenate([[0], np.flatnonzero(steps[1:] != steps[:-1]) + 1])
    lengths = np.diff(starts, append=len(marks))
    return b"".join([steps[starts].astype("<i8").tobytes(), lengths.astype("<u4").tobytes()])


def unpack_marks(packed: bytes) -> Marks:
    runs = len(packed) // 12
    steps, lengths = (
        np.frombuffer(packed, "<i8", runs),
        np.frombuffer(packed, "<u4", runs, 8 * runs),
    )
    return np.cumsum(np.repeat(steps, lengths))
