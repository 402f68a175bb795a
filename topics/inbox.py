"""The client's view of the results topic: a thread that hands each result to whoever waits."""

import contextlib
import heapq
import itertools
import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from topics import codec, diagnosis, offsets
from topics.connection import Connection
from topics.errors import TopicsError, Unreachable
from topics.layout import metadata
from topics.parts import Joiner
from topics.patience import patiently

Result = dict[str, Any]
Answer = Future[Result]
Late = Callable[[], Exception]

_LOOK_SECONDS = 2
_MOST_FOLLOWED = 10_000


class Inbox:
    """Every result written after this was made, for the keys that are expected or followed."""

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
        self._joiner, self._lock = Joiner(), threading.Lock()
        self._expected: dict[bytes, list[Answer]] = {}
        self._followed: dict[bytes, queue.Queue[Result | None]] = {}
        self._deadlines: list[tuple[float, int, bytes, weakref.ref[Answer], Late]] = []
        self._numbers = itertools.count()
        self._partitions = 0
        self._failure: TopicsError | None = None
        self.reachable = True
        """Whether the topic had its leaders when that was last asked."""
        try:
            patiently(self._start, patience)
        except BaseException:
            self._consumer.close()
            raise
        self._thread = threading.Thread(target=self._run, name="edgesketch results", daemon=True)
        self._thread.start()

    def expect(self, key: bytes) -> Answer:
        """The next whole result with this key."""
        answer = Answer()
        with self._lock:
            self.check()
            self._expected.setdefault(key, []).append(answer)
        return answer

    def limit(self, key: bytes, answer: Answer, seconds: float, late: Late) -> None:
        """Have an expected answer fail with ``late()`` if it takes longer than this."""
        entry = (time.monotonic() + seconds, next(self._numbers), key, weakref.ref(answer), late)
        with self._lock:
            heapq.heappush(self._deadlines, entry)

    def follow(self, key: bytes) -> "queue.Queue[Result | None]":
        """Where the results with this key go that nobody expects. None ends them."""
        with self._lock:
            self.check()
            return self._followed.setdefault(key, queue.Queue())

    def forget(self, key: bytes, answer: Answer | None = None) -> None:
        """Stop expecting one answer, or else stop following a key."""
        with self._lock:
            if answer is None:
                self._followed.pop(key, None)
            else:
                self._take(key, answer)

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        self._failure = self._failure or TopicsError("the client is closed")
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _run(self) -> None:
        look_at = time.monotonic() + _LOOK_SECONDS
        try:
            while self._failure is None:
                if batch := self._consumer.consume(1, 0.05):
                    for message in batch + self._consumer.consume(1024, 0):
                        self._sort(message)
                self._expire()
                if time.monotonic() > look_at and (self._expected or self._followed):
                    self._follow_growth()
                    look_at = time.monotonic() + _LOOK_SECONDS
        except Exception as error:
            self._failure = error if isinstance(error, TopicsError) else TopicsError(str(error))
        with self._lock:
            expected, self._expected = self._expected, {}
        for answer in itertools.chain.from_iterable(expected.values()):
            _settle(answer.set_exception, self._failure)
        for followed in self._followed.values():
            followed.put(None)
        self._consumer.close()

    def _take(self, key: bytes, wanted: Answer | None = None) -> Answer | None:
        """The oldest answer that is expected for a key, or a certain one."""
        waiting = self._expected.get(key, [])
        for at, answer in enumerate(waiting):
            if wanted in (None, answer):
                del waiting[at]
                if not waiting:
                    del self._expected[key]
                return answer
        return None

    def _expire(self) -> None:
        while self._deadlines:
            with self._lock:
                deadline, _, key, held, late = self._deadlines[0]
                answer = held()
                if answer and not answer.done() and deadline > time.monotonic():
                    return
                heapq.heappop(self._deadlines)
                answer = answer and self._take(key, answer)
            if answer is not None:
                _settle(answer.set_exception, late())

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
        if (key := message.key() or b"") not in self._expected and key not in self._followed:
            return
        try:
            result = self._joiner.add(codec.decode(message.value() or b"", Result))
        except (*codec.MALFORMED, LookupError, TypeError, AttributeError):
            return  # no worker wrote this
        if result is None or "ok" not in result:
            return
        with self._lock:
            answer, followed = self._take(key), self._followed.get(key)
        if answer is not None:
            _settle(answer.set_result, result)
        elif followed is not None:
            if followed.qsize() >= _MOST_FOLLOWED:  # nobody reads them, and the latest matter most
                followed.get_nowait()
            followed.put(result)


def _settle(settle: Callable[[Any], None], outcome: object) -> None:
    with contextlib.suppress(InvalidStateError):  # it was cancelled
        settle(outcome)
