"""Writing steps to a feed's two topics, in Kafka transactions."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import msgspec
import numpy as np
from confluent_kafka import KafkaError, KafkaException, Producer

from processor.control.steps import Taken
from processor.kafka.labels import NEXT_ID
from sketches.agm.live.changes import NO_ID, Events
from sketches.feed import Step
from topics.connection import Connection
from topics.errors import TopicsError
from topics.feed import Event, Label
from topics.layout import TopicNames

_LONGEST_MS = 900_000  # what a broker allows by default
_PIECE = 512  # records; no other thread can have the interpreter while they are written
_MOST_QUEUED = 1 << 15
_SECONDS = 1.0
_ENCODER = msgspec.json.Encoder()


class Transactions:
    """One graph's transactional producer. Making it fences every earlier one. It all blocks.

    After any error it is of no further use, and what it had not committed is lost whole.
    """

    def __init__(self, connection: Connection, graph: str, stopping: threading.Event) -> None:
        names, self._stopping = TopicNames(connection.prefix), stopping
        self._labels, self._changes = names.labels(graph), names.changes(graph)
        longest, self._lock = _LONGEST_MS, threading.Lock()
        while True:
            settings = {
                "transactional.id": f"{connection.prefix}.feed.{graph}",
                "transaction.timeout.ms": longest,
                "partitioner": "murmur2_random",  # as Java's clients
                "linger.ms": 5,  # a commit does not wait for it
                "retry.backoff.ms": 2,
                "queue.buffering.max.messages": 0,
                "queue.buffering.max.kbytes": 2**31 - 1,
                "delivery.report.only.error": True,
            }
            self._producer = Producer(connection.config(**settings))
            try:
                self._patiently(self._producer.init_transactions)
                break
            except KafkaException as error:
                if (
                    error.args[0].code() != KafkaError.INVALID_TRANSACTION_TIMEOUT
                    or longest < 10_000
                ):
                    raise
                longest //= 2
        for topic in (self._labels, self._changes):  # or the first records would wait for this
            self._producer.list_topics(topic, timeout=5)

    def publish(self, steps: Sequence[Taken], next_id: int) -> None:
        """Write whole steps, and commit them together."""
        with self._lock:
            self._publish(steps, next_id)

    def _publish(self, steps: Sequence[Taken], next_id: int) -> None:
        producer = self._producer
        producer.begin_transaction()
        produce_label = partial(producer.produce, self._labels)
        produce_event = partial(producer.produce, self._changes)
        for step, as_of in steps:
            for values, keys in _events(step, as_of):
                self._write(produce_event, values, keys, repeat(0))
            left = len(step.changed.ids)
            for labels, keys in _labels(step):
                last = None if (left := left - len(keys)) else (labels.pop(), keys.pop())
                self._write(produce_label, labels, keys)
                if last is not None:
                    produce_label(*last, headers={NEXT_ID: str(next_id)})
        self._patiently(producer.commit_transaction)

    def close(self) -> None:
        """An open transaction would hold up readers until the next publisher starts."""
        with self._lock, contextlib.suppress(KafkaException):
            self._producer.abort_transaction(_SECONDS)
        with contextlib.suppress(KafkaException):
            self._producer.purge(blocking=False)
            self._producer.poll(0)

    def _write(self, produce: Callable[..., None], *columns: Any) -> None:
        deque(map(produce, *columns), 0)
        while len(self._producer) > _MOST_QUEUED:
            self._check()
            self._producer.poll(0.002)
        self._check()
        time.sleep(0)  # lets ingest have the interpreter

    def _patiently(self, call: Callable[[float], None]) -> None:
        while True:
            self._check()
            try:
                return call(_SECONDS)
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise

    def _check(self) -> None:
        if self._stopping.is_set():
            raise TopicsError("the feed is stopping")


def _events(step: Step, as_of: dict[str, Any]) -> Iterator[tuple[list[bytes], list[str]]]:
    place: Any = msgspec.Raw(_ENCODER.encode(as_of))
    for kind, events in (("split", step.splits), ("merge", step.merges)):
        for start in range(0, len(events.other), _PIECE):
            piece = Events(*(column[start : start + _PIECE].tolist() for column in events))
            rows: Any = (repeat(step.number), repeat(kind), *piece, repeat(place))
            yield _lines(list(map(Event, *rows))), list(map(str, piece.component))


def _labels(step: Step) -> Iterator[tuple[list[bytes | None], list[str]]]:
    ids, components = step.changed
    for start in range(0, len(ids), _PIECE):
        piece = components[start : start + _PIECE]
        names = ids.names(np.arange(start, start + len(piece)))
        values: list[Any] = _lines(list(map(Label, names, piece.tolist(), repeat(step.number))))
        for ended in np.flatnonzero(piece == NO_ID).tolist():
            values[ended] = None
        yield values, list(map(str, names))


def _lines(records: list[Any]) -> list[bytes]:
    return _ENCODER.encode_lines(records).split(b"\n")[:-1]
