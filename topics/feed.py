"""The records of a graph's feed, and a reader of its changes topic."""

import math
import time
from collections.abc import Iterator
from typing import Any, Literal

import msgspec
from confluent_kafka import Consumer, KafkaError, TopicPartition

from topics import offsets
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import TopicNames, metadata
from topics.patience import patiently

_STEP_SECONDS = 0.2  # short, so that Ctrl-C works


class Label(msgspec.Struct, gc=False):
    """A value of the labels topic."""

    vertex: int | str
    component: int
    step: int


class Event(msgspec.Struct, gc=False):
    """A value of the changes topic."""

    step: int
    event: Literal["merge", "split"]
    component: int
    other: int
    size: int
    other_size: int
    as_of: dict[str, dict[str, int]]


class EventReader:
    """Reads a graph's committed events, from now on or from the ``beginning`` of what is kept."""

    def __init__(
        self, connection: Connection, graph: str, beginning: bool, patience: float
    ) -> None:
        names = TopicNames(connection.prefix)
        if fault := names.feed_fault(graph):
            raise TopicsError(fault)
        settings = {
            "group.id": f"{connection.prefix}.client",  # required, but never joined
            "enable.auto.commit": False,
            "auto.offset.reset": "error",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 5,
            "fetch.error.backoff.ms": 50,
        }
        self._topic, self._graph = names.changes(graph), graph
        self._consumer: Consumer | None = Consumer(connection.config(**settings))
        try:
            patiently(lambda: self._start(beginning), patience)
        except BaseException:
            self.close()
            raise

    def events(self, timeout: float | None) -> Iterator[dict[str, Any]]:
        """Each further event, until ``timeout`` quiet seconds pass or the reader is closed."""
        quiet = math.inf if timeout is None else timeout
        deadline = time.monotonic() + quiet
        while self._consumer is not None:
            left = deadline - time.monotonic()
            if (message := self._consumer.poll(min(max(left, 0), _STEP_SECONDS))) is None:
                if left <= 0:
                    return
            elif (error := message.error()) is not None:
                self._check(error)
            elif (event := event_of(message.value())) is not None:
                yield event
                deadline = time.monotonic() + quiet

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            consumer.close()

    def _start(self, beginning: bool) -> None:
        assert self._consumer is not None
        error = metadata(self._consumer, self._topic).topics[self._topic].error
        if error is not None and error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise TopicsError(
                f"graph {self._graph!r} has no feed, since there is no topic {self._topic}; "
                "turn it on with alter"
            )
        find = offsets.beginnings if beginning else offsets.ends
        start = find(self._consumer, self._topic, [0])[0]
        self._consumer.assign([TopicPartition(self._topic, 0, start)])

    def _check(self, error: KafkaError) -> None:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise TopicsError(f"events of {self._topic} expired before they were read")
        if error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise TopicsError(f"cannot read {self._topic}: {error.str()}")


def event_of(value: bytes | None) -> dict[str, Any] | None:
    """None for a record that no worker wrote."""
    try:
        return msgspec.structs.asdict(msgspec.json.decode(value or b"", type=Event))
    except (msgspec.DecodeError, RecursionError):
        return None
