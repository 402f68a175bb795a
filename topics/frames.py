"""The records of the shard log. They are stored, so their form is versioned.

A source position is an offset and a place within that message. Inside a frame it is one integer,
a *delta*: the distance from the frame's first offset in the high half, the place in the low half.
"""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from topics.decoding import Packed
from topics.decoding.packed import shape_fault
from topics.errors import TopicsError
from topics.timestamps import Timestamps

LOG_VERSION = 2
DELTA_REACH = 1 << 31
"""No update of a frame lies this many offsets past its start."""

EVERY_GRAPH = ""
"""Stands for a graph's name, in a batch that only warns."""

CLOCK = ""
"""Stands for a topic's name, where ticks count as a source whose offsets are their times."""

Position = tuple[int, int]
Deltas = NDArray[np.int64]
CommandOffset = tuple[str, int]
"""Where a command stood on the control topic. The worker's own commands have offset -1."""


class Source(msgspec.Struct, frozen=True, array_like=True):
    """A partition of an input topic. A topic that is deleted and made again has a new id."""

    topic: str
    topic_id: str
    partition: int


class GraphBatch(msgspec.Struct, omit_defaults=True, rename={"deltas": "marks"}):
    """A frame's updates for one graph. Every shard gets one, with or without updates.

    ``settings`` are used if the graph does not exist yet, and only a declared graph has any.
    ``last`` is the delta of the graph's last input in the frame, on whichever shard, and ``taken``
    counts its updates on all of them. ``refused`` has the deltas of messages that were refused.
    ``keys`` is empty, or has the 16 bytes of each update's row key.
    ``latest`` has the greatest of its times on any shard, among those that were at most so many
    seconds ahead of the router's clock; a graph uses the leads that it accepts.
    """

    graph: str
    last: int
    settings: dict[str, Any] | None = None
    warnings: list[str] = []
    updates: Packed | None = None
    deltas: bytes = b""
    taken: int = 0
    refused: bytes = b""
    keys: bytes = b""
    latest: list[tuple[int, float]] = []


class Frame(msgspec.Struct, tag="frame", omit_defaults=True, rename={"batches": "parts"}):
    """All of one shard's updates from ``start`` up to, but not including, ``end``.

    ``lossy`` says that the router knows the input before ``start`` to be gone, and may go on.
    ``creates`` says whether an update makes a graph that nobody declared. ``arrived`` is the
    router's clock when it wrote the frame.
    """

    version: int
    source: Source
    start: Position
    end: Position
    batches: list[GraphBatch]
    lossy: bool = False
    creates: bool = True
    arrived: float = 0
    timestamps: Timestamps | None = None


class Tick(msgspec.Struct, tag="tick"):
    """The wall clock, in milliseconds since 1970, for the graphs whose windows follow it."""

    version: int
    now: int


class LoggedCommand(msgspec.Struct, tag="order", rename={"command_offset": "ticket"}):
    """A checked command, at its place among the updates. Earlier versions logged queries too."""

    version: int
    command_offset: CommandOffset
    graph: str
    command: str
    arguments: dict[str, Any]
    seconds: float

    @property
    def key(self) -> str:
        """What the replies are addressed to."""
        return "{}.{}".format(*self.command_offset)


Record = Frame | LoggedCommand | Tick


class BadRecord(TopicsError):
    """No release wrote this record."""


class _Versioned(msgspec.Struct):
    version: int


_MOST_REFUSED = 1 << 20
_DECODER = msgspec.msgpack.Decoder(Record)


def encode_record(record: Record) -> bytes:
    return msgspec.msgpack.encode(record)


def decode_record(value: bytes) -> Record:
    """A record of this version or an earlier one, whose later fields take their defaults."""
    try:
        version = msgspec.msgpack.decode(value, type=_Versioned).version
        if version > LOG_VERSION:
            raise TopicsError(
                f"it has format version {version}, and this release reads up to {LOG_VERSION}; "
                "run the release that wrote it"
            )
        record: Record = _DECODER.decode(value)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise BadRecord(f"it is not a shard log record ({error})") from None
    if isinstance(record, Frame) and not _is_sound(record):
        raise BadRecord("it is a frame whose columns do not line up")
    return record


def _is_sound(frame: Frame) -> bool:
    for batch in frame.batches:
        if len(batch.deltas) % 12 or len(batch.refused) % 12:
            return False
        if batch.refused and count_deltas(batch.refused) > _MOST_REFUSED:
            return False
        if batch.updates is not None and (
            shape_fault(batch.updates)
            or count_deltas(batch.deltas) * batch.updates.width != len(batch.updates.u)
        ):
            return False
        if batch.keys and len(batch.keys) != 16 * count_deltas(batch.deltas):
            return False
    timed = frame.timestamps is None or frame.timestamps.is_sound
    return timed and (0, 0) <= frame.start <= frame.end


def delta_of(position: Position, first_offset: int) -> int:
    return (position[0] - first_offset << 32) + position[1]


def position_of(delta: int, first_offset: int) -> Position:
    return first_offset + (delta >> 32), delta & 0xFFFFFFFF


def pack_deltas(deltas: Deltas) -> bytes:
    """Runs of equal steps: all the steps as int64, then all the run lengths as uint32."""
    steps = np.empty_like(deltas)
    steps[:1] = deltas[:1]
    np.subtract(deltas[1:], deltas[:-1], out=steps[1:])
    starts = np.concatenate([[0], np.flatnonzero(steps[1:] != steps[:-1]) + 1])
    lengths = np.diff(starts, append=len(deltas))
    return b"".join([steps[starts].astype("<i8").tobytes(), lengths.astype("<u4").tobytes()])


def count_deltas(packed: bytes) -> int:
    runs = len(packed) // 12
    return int(np.frombuffer(packed, "<u4", runs, 8 * runs).sum(dtype=np.int64))


def unpack_deltas(packed: bytes) -> Deltas:
    runs = len(packed) // 12
    steps = np.frombuffer(packed, "<i8", runs)
    lengths = np.frombuffer(packed, "<u4", runs, 8 * runs)
    return np.cumsum(np.repeat(steps, lengths))
