"""Writing records in order, each with a future for its acknowledgement."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Iterable
from concurrent.futures import Future

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from topics.connection import Connection
from topics.errors import TopicsError

Ack = Future[int]


class Writer:
    """An idempotent producer that retries for ever, so that it never leaves a gap."""

    def __init__(self, connection: Connection) -> None:
        settings = {
            "enable.idempotence": True,
            "enable.gapless.guarantee": True,
            "message.timeout.ms": 0,
            "linger.ms": 0,
            "queue.buffering.max.kbytes": 16 << 10,
            "reconnect.backoff.max.ms": 1000,
        }
        self._producer = Producer(connection.config(**settings))
        self._closed = False
        self._thread = threading.Thread(target=self._poll, name="acknowledge", daemon=True)
        self._thread.start()

    def send(self, topic: str, partition: int, value: bytes | None, key: bytes = b"") -> Ack:
        """Queue a record, blocking while the queue is full. Partition -1 goes by the key."""
        ack = Ack()
        ack.set_running_or_notify_cancel()  # a record cannot be called back

        def delivered(error: KafkaError | None, message: Message) -> None:
            if error is None:
                ack.set_result(int(message.offset() or 0))
            else:
                ack.set_exception(TopicsError(f"cannot write to {topic}: {error.str()}"))

        while not self._closed:
            try:
                self._producer.produce(topic, value, key or None, partition, on_delivery=delivered)
                return ack
            except BufferError:
                time.sleep(0.002)
            except KafkaException as error:
                raise TopicsError(f"cannot write to {topic}: {error.args[0].str()}") from None
        raise TopicsError(f"cannot write to {topic}: the worker is stopping")

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self._producer.purge(blocking=False)
        for _ in range(2):  # a purge may raise a fatal error ahead of the failed deliveries
            with contextlib.suppress(KafkaException):
                self._producer.poll(0)

    def _poll(self) -> None:
        while not self._closed:
            try:
                self._producer.poll(0.1)
            except KafkaException:  # a fatal error: the deliveries that follow carry it
                time.sleep(0.1)


async def acknowledged(acks: Iterable[Ack]) -> list[int]:
    """The offsets of the records, once all are safely stored."""
    return [ack.result() if ack.done() else await asyncio.wrap_future(ack) for ack in acks]
