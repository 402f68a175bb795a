"""The child process that fetches one topic of users' messages, as columns.

librdkafka expands a whole fetch at once, with no limit, and 4 KB can stand for 120 MB. Only a
process of its own can be stopped in the middle of that: this one exits when it passes its
memory ceiling. ``processor.kafka.fetcher`` is the parent's side.
"""

import gc
import os
import pickle
import resource
import signal
import socket
import struct
import sys
import threading
import time
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import msgspec
from confluent_kafka import Consumer, Message, TopicPartition

from processor.kafka.reader import UNREADABLE, Lost, is_end, open_consumer, raise_if_lasting, take
from topics.bindings.headers import framed
from topics.errors import TopicsError
from topics.limits import MAX_MESSAGE_BYTES

CEILING = 256 << 20
OVER_CEILING = 86  # the exit status
TAKEN = b"."  # the parent's word after each batch

_BATCH_BYTES = 4 << 20
_LENGTH = struct.Struct("<Q")


class Request(msgspec.Struct):
    """Read from ``starts``: for ever, or one partition up to ``stop`` or its end."""

    topic: str
    starts: dict[int, int]
    most: int
    keys: bool = False
    stop: int | None = None
    schema_headers: bool = False


class Unreadable(msgspec.Struct):
    """Offsets from ``start`` up to ``stop``, whose record batch cannot be opened."""

    partition: int
    start: int
    stop: int
    reason: str


class Fetched(msgspec.Struct, tag=True):
    """Messages as columns. A value above the size limit is cut, and ``sizes`` has its length.

    ``ends`` are the offsets that partitions have reached, which transaction markers can put
    past the last message. An ``unreadable`` range comes in a batch of its own.
    """

    packed: msgspec.Raw = msgspec.Raw(b"\x90")  # the values, as one MessagePack array
    keys: list[bytes | None] = []
    partitions: bytes = b""  # int32 each
    offsets: bytes = b""  # int64 each
    sizes: dict[int, int] = {}
    ends: dict[int, int] = {}
    unreadable: Unreadable | None = None
    timestamps: bytes = b""  # int64 each: milliseconds, or negative for none

    @property
    def values(self) -> list[bytes | None]:
        return unpack_values(self.packed)


class Ended(msgspec.Struct, tag=True):
    """The last word on a request. ``unreadable`` knows only where its batch starts."""

    unreadable: Unreadable | None = None
    error: str = ""
    lost: bool = False


def pack_values(values: list[bytes | None]) -> msgspec.Raw:
    return msgspec.Raw(msgspec.msgpack.encode(values))


def unpack_values(packed: msgspec.Raw) -> list[bytes | None]:
    values: list[bytes | None] = msgspec.msgpack.decode(packed)
    return values


def send(link: socket.socket, data: bytes) -> None:
    link.sendall(_LENGTH.pack(len(data)) + data)


def receive(link: socket.socket) -> bytes:
    """One message, in two system calls. Raises EOFError if the other side is gone."""

    def exactly(size: int) -> bytes:
        data = link.recv(size, socket.MSG_WAITALL)
        while len(data) < size:  # a signal can cut the call short
            if not (more := link.recv(size - len(data), socket.MSG_WAITALL)):
                raise EOFError
            data += more
        return data

    return exactly(_LENGTH.unpack(exactly(_LENGTH.size))[0])


def answer(consumer: Consumer, request: Request) -> Iterator[Fetched | Ended]:
    """The batches of one request, then how it ended."""
    while True:
        batch, ended = take(consumer, request.most), None
        ends: dict[int, int] = {}
        if any(map(Message.error, batch)):
            batch, ends, ended = _without_errors(batch)
        stop = request.stop
        if stop is not None and (ends or (batch and _number(batch[-1].offset()) >= stop - 1)):
            batch = [message for message in batch if _number(message.offset()) < stop]
            ends, ended = {}, Ended()
        if batch or ends:
            yield from columns(batch, ends, request.keys, request.schema_headers)
        if ended is not None:
            yield ended
            return


def columns(
    batch: list[Message], ends: dict[int, int], with_keys: bool, schema_headers: bool = False
) -> Iterator[Fetched]:
    """Batches of about 4 MiB, and one message more."""
    values = list(map(Message.value, batch))
    keys = list(map(Message.key, batch)) if with_keys else []
    if schema_headers:
        headers = list(map(Message.headers, batch))
        values, keys = framed(values, headers, "value"), keys and framed(keys, headers, "key")
    cuts, sizes = [0, len(batch)], {}
    if sum(map(len, filter(None, values + keys))) > _BATCH_BYTES:
        sizes = {i: len(v) for i, v in enumerate(values) if v and len(v) > MAX_MESSAGE_BYTES}
        values, keys = ([v and v[: MAX_MESSAGE_BYTES + 1] for v in vs] for vs in (values, keys))
        pairs = zip(values, keys or [None] * len(values), strict=True)
        totals = list(accumulate(len(value or b"") + len(key or b"") for value, key in pairs))
        limits = range(_BATCH_BYTES, totals[-1], _BATCH_BYTES)
        cuts = sorted({*cuts, *(bisect_left(totals, limit) + 1 for limit in limits)})
    for start, stop in pairwise(cuts):
        some: list[Any] = batch[start:stop]
        yield Fetched(
            pack_values(values[start:stop]),
            keys[start:stop],
            array("i", list(map(Message.partition, some))).tobytes(),  # type: ignore[type-var]
            array("q", list(map(Message.offset, some))).tobytes(),  # type: ignore[type-var]
            {at - start: size for at, size in sizes.items() if start <= at < stop},
            ends if stop == len(batch) else {},
            timestamps=array("q", [at for _, at in map(Message.timestamp, some)]).tobytes(),
        )


def _without_errors(batch: list[Message]) -> tuple[list[Message], dict[int, int], Ended | None]:
    ends, kept, ended = {}, len(batch), None
    for message in filter(Message.error, batch):
        error, partition, offset = message.error(), message.partition(), message.offset()
        if error is not None and error.code() in UNREADABLE and offset is not None:
            ended = Ended(Unreadable(_number(partition), offset, offset + 1, error.str()))
            kept = next(at for at, other in enumerate(batch) if other is message)
            break
        raise_if_lasting(message)
        if is_end(message):
            ends[_number(partition)] = _number(offset)
    return [message for message in batch[:kept] if message.error() is None], ends, ended


def _number(value: int | None) -> int:
    assert value is not None  # a fetched message has a partition and an offset
    return value


def _resident_bytes() -> int:
    try:
        with open("/proc/self/statm", "rb") as file:
            return int(file.read().split()[1]) * resource.getpagesize()
    except OSError:  # macOS, which counts this in bytes
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _guard(parent: int) -> None:
    while os.getppid() == parent:
        if _resident_bytes() > CEILING:
            os._exit(OVER_CEILING)
        time.sleep(0.01)
    os._exit(0)


def main(link: socket.socket, parent: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent stops first, and then ends this
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_guard, args=[parent], daemon=True).start()
    connection, settings = pickle.loads(receive(link))
    consumer = open_consumer(connection, **settings)
    gc.freeze()
    gc.set_threshold(1 << 20)  # messages form no cycles, and each would be walked twice
    while True:
        request = msgspec.msgpack.decode(receive(link), type=Request)
        consumer.assign([TopicPartition(request.topic, *at) for at in request.starts.items()])
        try:
            for message in answer(consumer, request):
                send(link, msgspec.msgpack.encode(message))
                # While the parent is busy, messages must gather here and not as small batches.
                if isinstance(message, Fetched) and not link.recv(len(TAKEN)):
                    raise EOFError
        except TopicsError as error:
            send(link, msgspec.msgpack.encode(Ended(None, str(error), isinstance(error, Lost))))
        consumer.unassign()


if __name__ == "__main__":
    try:
        main(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
    except (EOFError, ConnectionError):
        os._exit(0)
