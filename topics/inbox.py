"""The client's view of the results topic."""

import math
import time
from collections import deque
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from topics import codec, diagnosis, offsets
from topics.connection import Connection
from topics.errors import TopicsError, Unreachable
from topics.layout import metadata
from topics.parts import Joiner
from topics.patience import patiently

_LOOK_SECONDS = 2


class Inbox:
    """Every result written after this was made, for the keys that are expected."""

    def __init__(self, connection: Connection, topic: str, embedded: bool, patience: float) -> None:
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
        self._partitions = 0
        self._look_at = time.monotonic() + _LOOK_SECONDS
        self.reachable = True
        """Whether the topic had its leaders when that was last asked."""
        try:
            patiently(self._start, patience)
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
            if self._waiting[key]:
                break
            if left <= (0 if message is None else -1):  # others' results must not keep us here
                return None
            if time.monotonic() > self._look_at:
                self._follow_growth()
        return self._waiting[key].popleft()

    def close(self) -> None:
        self._consumer.close()

    def _start(self) -> None:
        """Start at numbers, not "latest": that is resolved later, perhaps after our result."""
        count = len(self._leaders())
        ends = offsets.ends(self._consumer, self._topic, range(count))
        self._consumer.incremental_assign(
            [TopicPartition(self._topic, *end) for end in ends.items()]
        )
        self._partitions = count

    def _follow_growth(self) -> None:
        """Results go by their key, so some move to any partition that is added."""
        try:
            leaders = self._leaders()
        except Unreachable:
            leaders = []
        self.reachable = min(leaders, default=-1) >= 0
        if added := range(self._partitions, len(leaders)):
            places = [TopicPartition(self._topic, number, OFFSET_BEGINNING) for number in added]
            self._consumer.incremental_assign(places)
            self._partitions = len(leaders)
        self._look_at = time.monotonic() + _LOOK_SECONDS

    def _leaders(self) -> list[int]:
        topic = metadata(self._consumer, self._topic, _LOOK_SECONDS).topics[self._topic]
        if topic.error is not None:
            raise diagnosis.of_request(f"cannot read {self._topic}", topic.error)
        return [partition.leader for partition in topic.partitions.values()]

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
