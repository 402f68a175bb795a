"""A client that sends updates and asks questions."""

import uuid
import zlib
from collections.abc import Iterator
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from topics import codec
from topics.connection import Connection
from topics.errors import TopicsError
from topics.inbox import Inbox
from topics.layout import TopicNames, ensure_topics, is_embedded, metadata, public_topics
from topics.messages import Command, encode_command, parse_command, result_key

if TYPE_CHECKING:
    from topics.updates import Updates

_GRACE_SECONDS = 3
_PACE_BYTES = 2_000_000
_RECORD_OVERHEAD = 80
_PRODUCER = {
    "enable.idempotence": True,
    "linger.ms": 0,
    "message.timeout.ms": 30_000,
    "queue.buffering.max.kbytes": 64 << 10,
    "retry.backoff.ms": 20,
}


class Client:
    """Talks to the workers of one deployment. Use it from one thread at a time.

    ``brokers`` and ``prefix`` default to ``EDGESKETCH_BROKERS`` and ``EDGESKETCH_PREFIX``::

        with Client("127.0.0.1:9092") as client:
            client.insert(["ams", "fra"], ["fra", "mad"])
            client.ask("connected", u="ams", v="mad")["result"]
    """

    def __init__(self, brokers: str | Connection | None = None, prefix: str | None = None) -> None:
        if not isinstance(brokers, Connection):
            brokers = Connection.from_environment(brokers, prefix)
        elif prefix not in (None, brokers.prefix):
            raise TopicsError("give the prefix in the connection or beside it, not both")
        self._connection = brokers
        self._names = TopicNames(brokers.prefix)
        admin = brokers.admin()
        self._producer = Producer(brokers.config(**_PRODUCER))
        ensure_topics(admin, public_topics(self._names))
        self._embedded = is_embedded(admin)
        self._partitions = {
            topic: len(metadata(admin, topic).topics[topic].partitions)
            for topic in (self._names.updates, self._names.results)
        }
        # Without this the producer waits half a second before it asks for its idempotent id.
        metadata(self._producer, self._names.control)
        self._inbox: Inbox | None = None
        self._failures: list[str] = []
        self._unpaced = 0
        self._closed = False

    def insert(self, u: Any, v: Any, w: Any = None, graph: str = "default") -> None:
        """Insert one edge, or columns of them. This returns before the broker has them."""
        self._change(u, v, w, graph, delete=False)

    def delete(self, u: Any, v: Any, w: Any = None, graph: str = "default") -> None:
        """Delete one edge, or columns of them, each with the weight of its insert."""
        self._change(u, v, w, graph, delete=True)

    def send(self, updates: "Updates", graph: str = "default") -> None:
        """Send columns of inserts and deletes, as packed batches."""
        from topics.decoding import pack

        for message in pack(updates, graph):
            self._send(message, graph)

    def flush(self) -> None:
        """Wait until the broker has acknowledged everything, or raise TopicsError."""
        self._check_open()
        try:
            while self._producer.flush(0.2):
                pass
        except KafkaException as error:
            raise TopicsError(f"cannot send: {error.args[0].str()}") from None
        self._check_deliveries()

    def ask(
        self,
        command: str,
        graph: str = "default",
        fresh: bool = True,
        timeout: float = 60,
        **arguments: Any,
    ) -> dict[str, Any]:
        """Send a command and return its whole result message, whether ``ok`` or not."""
        chosen = arguments.pop("id") if "id" in arguments else uuid.uuid4().hex
        return self.request(Command(chosen, graph, command, arguments, fresh, timeout))

    def request(self, command: Command) -> dict[str, Any]:
        """Like :meth:`ask`. The command's id should be one that has not been used before."""
        message, key = encode_command(command), result_key(command)
        parse_command(message)  # a command with a bad id would get no result at all
        inbox = self._results()
        self.flush()
        inbox.expect(key)
        result = None
        try:
            self._produce(self._names.control, 0, message)
            self.flush()
            result = inbox.take(key, command.timeout + _GRACE_SECONDS)
        finally:
            # A watch on a graph that does not exist yet starts with an error, and still stands.
            if not (command.command == "watch" and result and result.get("watch")):
                inbox.forget(key)
        if result is None:
            raise TopicsError(
                f"no answer to {command.command} within {command.timeout:g} seconds; is a worker "
                f"running on {self._connection.brokers} with the prefix {self._names.prefix}?"
            )
        return result

    def results(self, id: str | int, timeout: float | None = None) -> Iterator[dict[str, Any]]:
        """Follow a watch: each further result with this id, until ``timeout`` quiet seconds pass.

        If this client started the watch, nothing since its first result is missed.
        """
        inbox, key = self._results(), str(id).encode()
        inbox.expect(key)

        def follow() -> Iterator[dict[str, Any]]:
            while not self._closed and (result := inbox.take(key, timeout)) is not None:
                yield result

        return follow()

    def close(self) -> None:
        """Flush, and let go of the broker."""
        try:
            if not self._closed:
                self.flush()
        finally:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.close()
            return
        if not self._closed:  # what was sent still goes out, but no new error hides this one
            self._producer.flush(_GRACE_SECONDS)
        self._release()

    def _release(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._producer.purge()
        self._producer.flush(0)
        if self._inbox is not None:
            self._inbox.close()
        del self._producer

    def _change(self, u: Any, v: Any, w: Any, graph: str, delete: bool) -> None:
        from topics.decoding.given import checked, single

        message = single(u, v, w, graph, delete)
        if message is None:
            self.send(checked(u, v, w, delete), graph)
        else:
            self._send(codec.encode(message, "msgpack"), graph)

    def _send(self, message: bytes, graph: str) -> None:
        if self._embedded:
            # It drops all but the last 5 MiB of a partition, so the worker has to keep up.
            self._unpaced += len(message) + _RECORD_OVERHEAD
            if self._unpaced > _PACE_BYTES:
                self._unpaced = len(message)
                self.ask("status", graph)
        # One partition for each graph keeps its updates in order, as edges="set" needs.
        key = graph.encode()
        partition = zlib.crc32(key) % self._partitions[self._names.updates]
        self._produce(self._names.updates, partition, message)

    def _produce(self, topic: str, partition: int, message: bytes) -> None:
        self._check_open()
        self._check_deliveries()
        while True:
            try:
                self._producer.produce(
                    topic, message, partition=partition, on_delivery=self._delivered
                )
                self._producer.poll(0)
                return
            except BufferError:
                self._producer.poll(0.05)
            except KafkaException as error:
                raise TopicsError(f"cannot write to {topic}: {error.args[0].str()}") from None

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error is not None:
            self._failures.append(f"{message.topic()}: {error.str()}")

    def _check_deliveries(self) -> None:
        if self._failures:
            failures, self._failures = self._failures, []
            count = "1 message was" if len(failures) == 1 else f"{len(failures):,} messages were"
            raise TopicsError(f"{count} not acknowledged by {failures[0]}")

    def _check_open(self) -> None:
        if self._closed:
            raise TopicsError("the client is closed")

    def _results(self) -> Inbox:
        self._check_open()
        if self._inbox is None:
            topic = self._names.results
            self._inbox = Inbox(self._connection, topic, self._partitions[topic], self._embedded)
        return self._inbox
