"""Reading the workers' own topics from chosen offsets, outside any group."""

import logging
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from topics import offsets
from topics.connection import Connection
from topics.errors import TopicsError, Unreachable

TP = tuple[str, int]
"""A topic and a partition."""

FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
GRANT = "grant the ACLs that the manual's page on security lists"
UNREADABLE = (
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._CRIT_SYS_RESOURCE,
    KafkaError._NOT_IMPLEMENTED,
    KafkaError.INVALID_MSG,
    KafkaError.MSG_SIZE_TOO_LARGE,
)
"""The errors that concern one record batch, and would come again on every try."""

_log = logging.getLogger("edgesketch.kafka")
_PATIENCE = 120.0
_CLOSING_SECONDS = 5
_stopped: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


class Lost(TopicsError):
    """Records that were still needed are no longer in their topic."""


def open_consumer(connection: Connection, **extra: Any) -> Consumer:
    """A consumer that never commits, skips or reads an aborted record by itself."""
    settings = {
        "group.id": connection.prefix,
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "error",
        "isolation.level": "read_committed",
        "enable.partition.eof": True,
        "fetch.queue.backoff.ms": 2,
        "fetch.error.backoff.ms": 50,
        "fetch.wait.max.ms": 200,
        "fetch.max.bytes": 8 << 20,
        "max.partition.fetch.bytes": 4 << 20,
        "queued.max.messages.kbytes": 8 << 10,
    }
    return Consumer(connection.config(**settings | extra))


def is_end(message: Message) -> bool:
    """Whether this marks the present end of its partition. Its offset is then the next one."""
    error = message.error()
    return error is not None and error.code() == KafkaError._PARTITION_EOF


def raise_if_lasting(message: Message) -> None:
    """librdkafka tries again after any other error, though it calls few of them retriable."""
    error = message.error()
    if error is None or is_end(message):
        return
    where = f"{message.topic()} partition {message.partition()}"
    if message.topic() is None:
        where = "from Kafka"
    if error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE):
        raise Lost(
            f"records of {where} were lost before they were read ({error.str()}); "
            "start the worker again, and it will name the offsets and the way on"
        )
    if error.code() in FORBIDDEN:
        raise TopicsError(f"cannot read {where}: {error.str()}; {GRANT}")
    if error.code() in UNREADABLE:
        raise TopicsError(
            f"cannot read {where}: {error.str()}; no worker wrote this, so choose a new --prefix, "
            "and import the graphs or send the edges again"
        )
    if error.fatal():
        raise TopicsError(f"cannot read {where}: {error.str()}; start the worker again")
    _log.error("reading %s will be tried again: %s", where, error.str())


def take(consumer: Consumer, most: int) -> list[Message]:
    """Whatever has come, after a short wait for the first. ``consume`` would wait for them all."""
    batch = consumer.consume(1, 0.2)
    return batch + consumer.consume(most, 0) if batch else batch


class Reader:
    """A thread that hands fetched batches to ``sink``, which may block to hold the flow back.

    Batches hold end-of-partition marks as well as records. A ``lossy`` reader goes on from the
    end when its next records are gone.
    """

    def __init__(
        self,
        connection: Connection,
        topic: str,
        starts: Mapping[int, int],
        sink: Callable[[list[Message]], None],
        fail: Callable[[BaseException], None],
        most: int = 16,
        lossy: bool = False,
    ) -> None:
        self._stopping = threading.Event()
        assignment = [TopicPartition(topic, partition, at) for partition, at in starts.items()]
        reset = {"auto.offset.reset": "latest" if lossy else "error"}

        def run() -> None:
            try:
                with closing(open_consumer(connection, **reset)) as consumer:
                    consumer.assign(assignment)
                    self._pump(consumer, sink, most)
            except Exception as error:
                if not self._stopping.is_set():
                    fail(error)

        self._thread = threading.Thread(target=run, name=f"read {topic}", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        _stopped.add(self._thread)

    def _pump(self, consumer: Consumer, sink: Callable[[list[Message]], None], most: int) -> None:
        while not self._stopping.is_set():
            batch = take(consumer, most)
            if any(map(Message.error, batch)):
                for message in filter(Message.error, batch):
                    raise_if_lasting(message)
                batch = [m for m in batch if m.error() is None or is_end(m)]
            if batch and not self._stopping.is_set():
                sink(batch)


def join_stopped_readers() -> None:
    """Wait for their consumers to close. A process that exits in the middle of that can crash."""
    deadline = time.monotonic() + _CLOSING_SECONDS
    for thread in list(_stopped):
        thread.join(max(0, deadline - time.monotonic()))


class Scanner:
    """Blocking reads of ranges of one partition.

    It waits out a broker fault until ``stopping`` is set, or for two minutes if there is none.
    """

    def __init__(
        self,
        connection: Connection,
        topic: str,
        partition: int,
        stopping: threading.Event | None = None,
    ) -> None:
        self.topic, self.partition, self._stopping = topic, partition, stopping
        self._consumer = open_consumer(connection, **{"fetch.wait.max.ms": 10})

    def close(self) -> None:
        self._consumer.close()

    def bounds(self) -> range:
        """The offsets that the partition holds now."""
        since, where = time.monotonic(), (self._consumer, self.topic, [self.partition])
        while True:
            try:
                low = offsets.beginnings(*where)[self.partition]
                return range(low, offsets.ends(*where)[self.partition])
            except Unreachable as error:
                self._keep_waiting(since, str(error))
            self._consumer.poll(0.1)

    def read(self, start: int, stop: int) -> Iterator[tuple[int, bytes, bytes | None]]:
        """The offset, key and value of each record from ``start`` up to ``stop``."""
        if start >= stop:
            return
        self._consumer.assign([TopicPartition(self.topic, self.partition, start)])
        try:
            since = time.monotonic()
            while start < stop:
                message = self._consumer.poll(0.5)
                if message is not None and message.error() is None:
                    if (start := int(message.offset() or 0)) < stop:
                        yield start, message.key() or b"", message.value()
                    start, since = start + 1, time.monotonic()
                    continue
                if message is not None:
                    raise_if_lasting(message)
                    # A new leader may show an early end for a moment, but never states one.
                    if is_end(message) and int(message.offset() or 0) >= self._end(stop):
                        return
                self._keep_waiting(since, f"cannot read {self.topic}: no record came")
        finally:
            self._consumer.unassign()

    def _end(self, stop: int) -> int:
        return min(stop, self.bounds().stop)

    def _keep_waiting(self, since: float, cause: str) -> None:
        late = time.monotonic() > since + _PATIENCE
        if late if self._stopping is None else self._stopping.is_set():
            raise Unreachable(cause)
