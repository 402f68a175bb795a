"""Reading a labels topic into arrays: it is the only record of a feed's component ids."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import accumulate
from typing import NamedTuple

import msgspec
import numpy as np
from confluent_kafka import Message, TopicPartition

from processor.kafka.reader import is_end, open_consumer, raise_if_lasting, take
from sketches.agm.live.changes import NO_ID
from sketches.core.arrays import extended
from sketches.core.ids import VertexIds
from sketches.feed import Labels
from topics import offsets
from topics.connection import Connection
from topics.errors import Unreachable
from topics.layout import metadata
from topics.limits import MAX_ID_BYTES

NEXT_ID = "next_id"
"""The header, on the last label of each step, with the first id that has never been used."""

_QUIET_SECONDS = 30


class _Value(msgspec.Struct, gc=False):
    component: int = NO_ID
    step: int = 0


_NONE, _DECODER = _Value(), msgspec.json.Decoder(_Value)


class Published(NamedTuple):
    """The committed labels, and the last step and first unused id that they show."""

    labels: Labels
    step: int
    next_id: int


def read_labels(
    connection: Connection, topic: str, stopping: threading.Event | None = None
) -> Published:
    """Raises Unreachable if Kafka falls silent, or ``stopping`` is set."""
    ids, step, next_id = VertexIds(), 0, 0
    components = np.zeros(0, np.int64)
    lasts: dict[int | None, Message] = {}
    for batch in _batches(connection, topic, stopping or threading.Event()):
        keys = [message.key() or b"" for message in batch]
        starts = np.fromiter(accumulate(map(len, keys), initial=0), np.int64, len(keys) + 1)
        indexes = ids.intern(
            np.arange(len(keys)), (starts, np.frombuffer(b"".join(keys), np.uint8))
        )
        values = list(map(_decoded, map(Message.value, batch)))
        components = extended(components, len(ids))
        components[indexes] = [value.component for value in values]  # the last one stays
        step = max(step, *(value.step for value in values))
        lasts |= zip(map(Message.partition, batch), batch, strict=True)
    for message in lasts.values():
        header = dict(message.headers() or ()).get(NEXT_ID)
        next_id = max(next_id, int(header) if header and header.isdigit() else 0)
    held = np.flatnonzero(components[: len(ids)] != NO_ID)
    return Published(Labels(ids, components).take(held), step, next_id)


def _batches(
    connection: Connection, topic: str, stopping: threading.Event
) -> Iterator[list[Message]]:
    with closing(open_consumer(connection, **{"fetch.wait.max.ms": 10})) as consumer:
        partitions = list(metadata(consumer, topic).topics[topic].partitions)
        if not partitions:
            raise Unreachable(f"cannot read {topic}: the broker does not know it")
        starts, ends = (
            find(consumer, topic, partitions) for find in (offsets.beginnings, offsets.ends)
        )
        consumer.assign([TopicPartition(topic, *start) for start in starts.items()])
        unread, heard = {p for p in partitions if starts[p] < ends[p]}, time.monotonic()
        while unread:
            if stopping.is_set() or time.monotonic() > heard + _QUIET_SECONDS:
                raise Unreachable(f"cannot read {topic}: no record came")
            batch = take(consumer, 20_000)
            for message in filter(Message.error, batch):
                raise_if_lasting(message)
                if is_end(message) and (message.offset() or 0) >= ends[message.partition() or 0]:
                    unread.discard(message.partition() or 0)
            if ours := [
                message for message in batch if not message.error() and _is_id(message.key())
            ]:
                heard = time.monotonic()
                yield ours


def _is_id(key: bytes | None) -> bool:
    if not key or len(key) > MAX_ID_BYTES:
        return False
    return key.isascii() or key.decode(errors="ignore").encode() == key


def _decoded(value: bytes | None) -> _Value:
    """A record that no worker wrote counts as a tombstone."""
    try:
        found = _DECODER.decode(value) if value else _NONE
    except (msgspec.DecodeError, RecursionError):
        return _NONE
    return found if 0 <= found.component < 2**62 and 0 <= found.step < 2**62 else _NONE
