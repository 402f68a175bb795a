"""Writing records in order, each with a future for its acknowledgement."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from processor.kafka.reader import FORBIDDEN, GRANT
from topics.connection import Connection
from topics.errors import TopicsError

Ack = Future[int]

_QUEUE_BYTES, _BUNDLE_BYTES = 16 << 20, 512 << 10
_ACK_BYTES, _RECORD_BYTES = 1600, 400  # what a future costs, and a record beside its value


class Writer:
    """An idempotent producer that retries for ever, so that it never leaves a gap."""

    def __init__(self, connection: Connection) -> None:
        settings = {
            "enable.idempotence": True,
            "enable.gapless.guarantee": True,
            "message.timeout.ms": 0,
            "linger.ms": 0,
            # The queue is bounded here, so that the event loop can wait for room and not block.
            "queue.buffering.max.kbytes": 2**31 - 1,
            "queue.buffering.max.messages": 0,
        }
        self._producer = Producer(connection.config(**settings))
        self._closed = False
        self._queued, self._moved_at = 0, 0.0
        self._room = threading.Condition()
        self._thread = threading.Thread(target=self._poll, name="acknowledge", daemon=True)
        self._thread.start()

    @property
    def stalled_seconds(self) -> float:
        """How long records have waited with none acknowledged."""
        return time.monotonic() - self._moved_at if self._queued else 0

    @property
    def has_room(self) -> bool:
        """Whether the event loop may ``put``. It has room of its own, above that of ``send``."""
        return self._queued < 2 * _QUEUE_BYTES

    async def room(self) -> None:
        while not self.has_room:
            await asyncio.sleep(0.005)

    def send(self, topic: str, partition: int, value: bytes | None, key: bytes = b"") -> Ack:
        """Queue a record, blocking while the queue is full. Partition -1 goes by the key."""
        self._await_room()
        return self.put(topic, partition, value, key)

    def send_all(self, topic: str, records: Iterable[tuple[bytes, bytes]]) -> list[Ack]:
        """Like ``send``, for any number of keys and values. Small ones share an ack."""
        acks, rest = [], iter(records)
        while bundle := list(_bundle(rest)):
            self._await_room()
            acks.append(self.put_all(topic, bundle))
        return acks

    def put(self, topic: str, partition: int, value: bytes | None, key: bytes = b"") -> Ack:
        """Like ``send``, but it never blocks. Wait for ``room`` first."""
        return self.put_all(topic, [(key, value)], partition)

    def put_all(
        self, topic: str, records: Sequence[tuple[bytes, bytes | None]], partition: int = -1
    ) -> Ack:
        """Like ``put``, for keys and values. Their one ack has the last offset."""
        ack, left = Ack(), len(records)
        ack.set_running_or_notify_cancel()  # a record cannot be called back
        size = _ACK_BYTES + sum(_RECORD_BYTES + len(value or b"") for _, value in records)

        def delivered(error: KafkaError | None, message: Message) -> None:
            nonlocal left
            if not (left := left - 1):
                self._count(-size)
            if error is not None and not ack.done():
                ack.set_exception(_failure(topic, error))
            elif not (left or ack.done()):
                ack.set_result(int(message.offset() or 0))

        if self._closed:
            raise TopicsError(f"cannot write to {topic}: the worker is stopping")
        self._count(size)
        try:
            for key, value in records:
                self._producer.produce(topic, value, key or None, partition, on_delivery=delivered)
        except KafkaException as error:
            self._count(-size)
            raise _failure(topic, error.args[0]) from None
        return ack

    def close(self) -> None:
        self._closed = True
        self._count(0)
        self._thread.join()
        self._producer.purge(blocking=False)
        for _ in range(2):  # a purge may raise a fatal error ahead of the failed deliveries
            with contextlib.suppress(KafkaException):
                self._producer.poll(0)

    def _await_room(self) -> None:
        with self._room:
            self._room.wait_for(lambda: self._queued < _QUEUE_BYTES or self._closed)

    def _count(self, change: int) -> None:
        with self._room:
            if change <= 0 or not self._queued:
                self._moved_at = time.monotonic()
                self._room.notify_all()
            self._queued += change

    def _poll(self) -> None:
        while not self._closed:
            try:
                self._producer.poll(0.1)
            except KafkaException:  # a fatal error: the deliveries that follow carry it
                time.sleep(0.1)


async def acknowledged(acks: Iterable[Ack]) -> list[int]:
    """The offsets of the records, once all are safely stored."""
    return [ack.result() if ack.done() else await asyncio.wrap_future(ack) for ack in acks]


def _bundle(records: Iterator[tuple[bytes, bytes]]) -> Iterator[tuple[bytes, bytes]]:
    size = 0
    for record in records:
        yield record
        if (size := size + _RECORD_BYTES + len(record[1])) >= _BUNDLE_BYTES:
            return


def _failure(topic: str, error: KafkaError) -> TopicsError:
    advice = "start the worker again, and it will check the topic"
    return TopicsError(
        f"cannot write to {topic}: {error.str()}; {GRANT if error.code() in FORBIDDEN else advice}"
    )
