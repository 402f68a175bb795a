"""Looking at a topic's latest messages, and leaving no trace."""

import time

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from topics import diagnosis, offsets
from topics.connection import Connection
from topics.errors import Unreachable
from topics.patience import patiently

_QUIET_SECONDS = 15
_WIDEST_LOOK = 100_000


def latest(connection: Connection, topic: str, partitions: int, count: int) -> list[Message]:
    """Up to ``count`` of the newest committed messages, oldest first. No group is joined."""
    return patiently(lambda: _latest(connection, topic, range(partitions), count))


def _latest(connection: Connection, topic: str, partitions: range, count: int) -> list[Message]:
    settings = {
        "group.id": f"{connection.prefix}.check",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 10,
    }
    consumer = Consumer(connection.config(**settings))
    try:
        lows = offsets.beginnings(consumer, topic, partitions)
        spans = {
            p: (lows[p], high) for p, high in offsets.ends(consumer, topic, partitions).items()
        }
        found: dict[int, list[Message]] = {}
        reach = count
        # Compaction and transactions leave offsets with no message, so look further if need be.
        while spans and reach <= max(count, _WIDEST_LOOK):
            starts = {p: max(low, high - reach) for p, (low, high) in spans.items()}
            found |= _read(consumer, topic, {p: (starts[p], spans[p][1]) for p in spans})
            spans = {p: s for p, s in spans.items() if len(found[p]) < count and starts[p] > s[0]}
            reach *= 10
    finally:
        consumer.close()
    newest = [message for messages in found.values() for message in messages[-count:]]
    return sorted(newest, key=lambda message: message.timestamp()[1])[-count:]


def _read(
    consumer: Consumer, topic: str, spans: dict[int, tuple[int, int]]
) -> dict[int, list[Message]]:
    found: dict[int, list[Message]] = {partition: [] for partition in spans}
    unread = {partition for partition, (start, end) in spans.items() if start < end}
    consumer.assign([TopicPartition(topic, p, spans[p][0]) for p in unread])
    deadline = time.monotonic() + _QUIET_SECONDS
    while unread:
        if time.monotonic() > deadline:
            raise Unreachable(f"cannot read {topic}: no answer in {_QUIET_SECONDS} seconds")
        message = consumer.poll(0.2)
        if message is None:
            continue
        error, partition = message.error(), message.partition() or 0
        if error is None and (message.offset() or 0) < spans[partition][1]:
            found[partition].append(message)
            deadline = time.monotonic() + _QUIET_SECONDS
        elif error is None or error.code() == KafkaError._PARTITION_EOF:
            unread.discard(partition)
        elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise diagnosis.of_request(f"cannot read {topic}", error)
    return found
