"""The client's view of the results topic."""

import math
import time
from collections import deque
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from topics import codec
from topics.connection import Connection
from topics.errors import TopicsError
from topics.parts import Joiner

_START_SECONDS = 15


class Inbox:
    """Every result written after this was made, for the keys that are expected."""

    def __init__(self, connection: Connection, topic: str, partitions: int, embedded: bool) -> None:
        settings = {
            "group.id": f"{connection.prefix}.client",  # required, but never joined
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            # The embedded broker sits out the whole wait, even if a result arrives meanwhile.
            "fetch.wait.max.ms": 10 if embedded else 100,
            "fetch.queue.backoff.ms": 5,
            "fetch.error.backoff.ms": 50,
        }
        self._topic = topic
        self._consumer = Consumer(connection.config(**settings))
        self._joiner = Joiner()
        self._waiting: dict[bytes, deque[dict[str, Any]]] = {}
        try:
            self._consumer.assign([self._end(partition) for partition in range(partitions)])
        except BaseException:
            self.close()
            raise

    def expect(self, key: bytes) -> None:
        self._waiting.setdefault(key, deque())

    def forget(self, key: bytes) -> None:
        self._waiting.pop(key, None)

    def take(self, key: bytes, timeout: float | None) -> dict[str, Any] | None:
        """The next whole result with this key, or None once ``timeout`` seconds have passed."""
        self.expect(key)
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._waiting[key]:
            left = deadline - time.monotonic()
            message = self._consumer.poll(min(max(left, 0), 0.2))  # short, so that Ctrl-C works
            if message is not None:
                self._sort(message)
            elif left <= 0:
                return None
            if left < -1 and not self._waiting[key]:  # others' results must not keep us here
                return None
        return self._waiting[key].popleft()

    def close(self) -> None:
        self._consumer.close()

    def _end(self, partition: int) -> TopicPartition:
        """A number, not "latest": that is resolved later, perhaps after our result is written."""
        deadline = time.monotonic() + _START_SECONDS
        while True:
            try:
                place = TopicPartition(self._topic, partition)
                _, end = self._consumer.get_watermark_offsets(place, timeout=_START_SECONDS)
                return TopicPartition(self._topic, partition, end)
            except KafkaException as error:
                cause = error.args[0]
                refused = cause.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
                if refused or time.monotonic() > deadline:
                    raise TopicsError(f"cannot read {self._topic}: {cause.str()}") from None
                time.sleep(0.02)  # a new topic's leader is named before it is ready

    def _sort(self, message: Message) -> None:
        if error := message.error():
            if error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise TopicsError(f"cannot read {self._topic}: {error.str()}")
            return
        waiting = self._waiting.get(message.key() or b"")
        if waiting is None:
            return
        try:
            result = self._joiner.add(codec.decode(message.value() or b"", dict[str, Any]))
        except (*codec.MALFORMED, LookupError, TypeError, AttributeError):
            return  # no worker wrote this
        if result is not None and "ok" in result:
            waiting.append(result)
