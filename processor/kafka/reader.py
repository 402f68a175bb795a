"""Reading chosen partitions from chosen offsets, outside any group."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from topics.connection import Connection
from topics.errors import TopicsError

_PATIENCE = 60.0
# A topic that has really gone is noticed by its id, with a better message than these.
_PASSING = {
    KafkaError._TRANSPORT,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_TOPIC_ID,
}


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
        "reconnect.backoff.max.ms": 1000,
    }
    return Consumer(connection.config(**settings | extra))


def is_end(message: Message) -> bool:
    """Whether this marks the present end of its partition. Its offset is then the next one."""
    error = message.error()
    return error is not None and error.code() == KafkaError._PARTITION_EOF


def raise_unless_passing(message: Message) -> None:
    error = message.error()
    if error is None or is_end(message) or error.retriable() or error.code() in _PASSING:
        return
    where = f"{message.topic()} partition {message.partition()}"
    if message.topic() is None:
        where = "from Kafka"
    if error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE):
        raise Lost(f"records of {where} were lost before they were read: {error.str()}")
    raise TopicsError(f"cannot read {where}: {error.str()}")


class Reader:
    """A thread that hands fetched batches to ``sink``, which may block to hold the flow back.

    Batches hold end-of-partition marks as well as records.
    """

    def __init__(
        self,
        connection: Connection,
        topic: str,
        starts: Mapping[int, int],
        sink: Callable[[list[Message]], None],
        fail: Callable[[BaseException], None],
        most: int = 16,
    ) -> None:
        self._stopping = threading.Event()
        assignment = [TopicPartition(topic, partition, at) for partition, at in starts.items()]

        def run() -> None:
            try:
                with closing(open_consumer(connection)) as consumer:
                    consumer.assign(assignment)
                    self._pump(consumer, sink, most)
            except Exception as error:
                if not self._stopping.is_set():
                    fail(error)

        self._thread = threading.Thread(target=run, name=f"read {topic}", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def _pump(self, consumer: Consumer, sink: Callable[[list[Message]], None], most: int) -> None:
        while not self._stopping.is_set():
            # consume() waits for a full batch, so wait for one message and take what is there.
            if batch := consumer.consume(1, 0.2):
                batch += consumer.consume(most, 0)
                if any(map(Message.error, batch)):
                    for message in filter(Message.error, batch):
                        raise_unless_passing(message)
                    batch = [m for m in batch if m.error() is None or is_end(m)]
                if batch and not self._stopping.is_set():
                    sink(batch)


class Scanner:
    """Blocking reads of ranges of one partition."""

    def __init__(self, connection: Connection, topic: str, partition: int) -> None:
        self.topic, self.partition = topic, partition
        self._consumer = open_consumer(connection, **{"fetch.wait.max.ms": 10})

    def close(self) -> None:
        self._consumer.close()

    def bounds(self) -> range:
        """The offsets that the partition holds now."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                place = TopicPartition(self.topic, self.partition)
                return range(*self._consumer.get_watermark_offsets(place, timeout=10))
            except KafkaException as error:
                if time.monotonic() > deadline:
                    raise TopicsError(f"cannot read {self.topic}: {error.args[0].str()}") from None
                time.sleep(0.1)

    def read(self, start: int, stop: int) -> Iterator[tuple[int, bytes, bytes | None]]:
        """The offset, key and value of each record from ``start`` up to ``stop``."""
        if start >= stop:
            return
        self._consumer.assign([TopicPartition(self.topic, self.partition, start)])
        try:
            while start < stop:
                message = self._consumer.poll(_PATIENCE)
                if message is None:
                    raise TopicsError(f"no record of {self.topic} came for {_PATIENCE:.0f} seconds")
                raise_unless_passing(message)
                if is_end(message):
                    return
                if message.error() is None and (start := int(message.offset() or 0)) < stop:
                    yield start, message.key() or b"", message.value()
                    start += 1
        finally:
            self._consumer.unassign()
