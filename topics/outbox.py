"""The client's producer: it retries through broker faults, and gives up only when told to."""

import contextlib
import time
from collections import Counter

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from topics.connection import Connection
from topics.errors import TopicsError, Unreachable

_SETTINGS = {
    "enable.idempotence": True,
    "linger.ms": 0,
    # Were messages to expire one by one, later ones could be written after a gap.
    "message.timeout.ms": 0,
    "queue.buffering.max.kbytes": 64 << 10,
    "retry.backoff.ms": 20,
}
_STEP_SECONDS = 0.2  # short, so that Ctrl-C works


class Outbox:
    """Messages on their way. All are dropped once none is acknowledged for ``patience`` seconds."""

    def __init__(self, connection: Connection, patience: float, first_topic: str) -> None:
        self._connection, self._patience = connection, patience
        self._producer = Producer(connection.config(**_SETTINGS))
        self._failures: Counter[str] = Counter()
        self._reports = 0
        # Without this the producer waits half a second before it asks for its idempotent id.
        with contextlib.suppress(KafkaException):
            self._producer.list_topics(first_topic, timeout=1)

    def put(self, topic: str, partition: int, message: bytes) -> None:
        """Queue a message, waiting while the queue is full."""
        self._check_deliveries()
        full_since = None
        while True:
            try:
                self._producer.produce(
                    topic, message, partition=partition, on_delivery=self._delivered
                )
                self._producer.poll(0)
                return
            except BufferError:
                full_since = full_since or time.monotonic()
            except KafkaException as error:
                raise TopicsError(f"cannot write to {topic}: {error.args[0].str()}") from None
            if time.monotonic() - full_since > self._patience:
                raise self._give_up()
            self._serve(0.05)

    def flush(self) -> None:
        """Wait until everything is acknowledged, or raise TopicsError."""
        quiet_since, reports = time.monotonic(), self._reports
        while self._serve(_STEP_SECONDS):
            if reports != self._reports:
                quiet_since, reports = time.monotonic(), self._reports
            elif time.monotonic() - quiet_since > self._patience:
                raise self._give_up()
        self._check_deliveries()

    def drain(self, seconds: float) -> float | None:
        """Like :meth:`flush`, allowing ``seconds`` in all for which nothing is acknowledged.

        Returns what is left of them. None means that they ran out, and the messages still wait.
        """
        while True:
            started, reports = time.monotonic(), self._reports
            if not self._serve(_STEP_SECONDS):
                self._check_deliveries()
                return seconds
            if reports == self._reports and (seconds := seconds - time.monotonic() + started) <= 0:
                return None

    def withdraw(self) -> int:
        """Drop what still waits, and count it. A broker may have some of it already."""
        dropped = self.close(0)
        # The old one's sequence numbers would now have a gap.
        self._producer = Producer(self._connection.config(**_SETTINGS))
        return dropped

    def close(self, seconds: float) -> int:
        """Give the messages a last ``seconds``, then drop the rest and count them."""
        with contextlib.suppress(KafkaException):
            self._producer.flush(seconds)
        with contextlib.suppress(KafkaException):
            self._producer.purge()
            self._producer.flush(0)
        del self._producer
        dropped = self._failures.total()
        self._failures.clear()
        return dropped

    def _give_up(self) -> Unreachable:
        return Unreachable(
            f"{_messages_were(self.withdraw())} not acknowledged: Kafka at "
            f"{self._connection.brokers} took nothing for {self._patience:g} seconds"
        )

    def _serve(self, seconds: float) -> bool:
        """Take acknowledgements for at most ``seconds``, and say whether more are to come."""
        try:
            return bool(self._producer.flush(seconds))
        except KafkaException as error:
            raise TopicsError(f"cannot send: {error.args[0].str()}") from None

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        self._reports += 1
        if error is not None:
            self._failures[f"{message.topic()}: {error.str()}"] += 1

    def _check_deliveries(self) -> None:
        if self._failures:
            failures, self._failures = self._failures, Counter()
            first = next(iter(failures))
            raise TopicsError(f"{_messages_were(failures.total())} not acknowledged by {first}")


def _messages_were(count: int) -> str:
    return "1 message was" if count == 1 else f"{count:,} messages were"
