"""A client that sends updates and asks questions."""

import contextlib
import math
import queue
import secrets
import time
from collections.abc import Iterator, Mapping
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from confluent_kafka.admin import AdminClient

from topics import codec
from topics.connection import Connection
from topics.errors import TopicsError, Unreachable
from topics.feed import EventReader
from topics.inbox import Answer, Inbox
from topics.layout import UPDATE_PARTITIONS, TopicNames, ensure_topics, is_embedded, public_topics
from topics.messages import Command, encode_command, parse_command, result_key
from topics.outbox import Outbox
from topics.patience import SECONDS, with_admin
from topics.spread import Spread

if TYPE_CHECKING:
    from topics.updates import Updates

_GRACE_SECONDS = 3
_LEAST_SECONDS = 5  # for the broker, however short a command's timeout
_PACE_BYTES = 2_000_000
_RECORD_OVERHEAD = 80


class Client:
    """Talks to the workers of one deployment. Use it from one thread at a time.

    ``brokers`` and ``prefix`` default to ``EDGESKETCH_BROKERS`` and ``EDGESKETCH_PREFIX``::

        with Client("127.0.0.1:9092") as client:
            client.insert(["ams", "fra"], ["fra", "mad"])
            client.ask("connected", u="ams", v="mad")["result"]

    ``properties`` are librdkafka's. A broker's fault is waited out for ``patience`` seconds, or
    within a command for that command's timeout.
    """

    def __init__(
        self,
        brokers: str | Connection | None = None,
        prefix: str | None = None,
        *,
        properties: Mapping[str, object] | None = None,
        patience: float = SECONDS,
    ) -> None:
        if not isinstance(brokers, Connection):
            brokers = Connection.from_environment(brokers, prefix, properties)
        elif prefix not in (None, brokers.prefix):
            raise TopicsError("give the prefix in the connection or beside it, not both")
        elif properties:
            raise TopicsError("give the properties in the connection, not beside it")
        if not isinstance(patience, int | float) or math.isnan(patience) or patience <= 0:
            raise TopicsError("patience must be a positive number of seconds")
        self._connection, self._patience = brokers, patience
        self._names = TopicNames(brokers.prefix)
        self._embedded, partitions = with_admin(brokers, self._prepare, patience)
        self._spread = Spread(self._names.updates, partitions, brokers.update_partitions)
        self._outbox = Outbox(brokers, patience, self._names.control)
        self._inbox: Inbox | None = None
        self._feeds: dict[str, EventReader] = {}
        self._unpaced = 0
        self._unflushed = self._closed = False

    def insert(
        self, u: Any, v: Any, w: Any = None, graph: str = "default", *, t: Any = None
    ) -> None:
        """Insert one edge, or columns of them. This returns before the broker has them."""
        self._change(u, v, w, graph, "insert", t)

    def delete(
        self, u: Any, v: Any, w: Any = None, graph: str = "default", *, t: Any = None
    ) -> None:
        """Delete one edge, or columns of them, each with the weight of its insert."""
        self._change(u, v, w, graph, "delete", t)

    def remove(self, vertices: Any, graph: str = "default", *, t: Any = None) -> None:
        """End one vertex or several, with all their edges, in a set or under a window."""
        self._change(vertices, vertices, None, graph, "remove", t)

    def send(self, updates: "Updates", graph: str = "default") -> None:
        """Send columns of inserts and deletes, as packed batches."""
        from topics.decoding import pack

        for message in pack(updates, graph):
            self._send(message, graph)

    def flush(self) -> None:
        """Wait until the broker has acknowledged everything, or raise TopicsError."""
        self._check_open()
        self._outbox.flush()

    def ask(
        self,
        command: str,
        graph: str = "default",
        fresh: bool = True,
        timeout: float = 60,
        **arguments: Any,
    ) -> dict[str, Any]:
        """Send a command and return its whole result message, whether ``ok`` or not."""
        return self.request(command_of(command, graph, fresh, timeout, arguments))

    def submit(
        self,
        command: str,
        graph: str = "default",
        fresh: bool = True,
        timeout: float = 60,
        **arguments: Any,
    ) -> Answer:
        """Like :meth:`ask`, but it returns a future at once. Any number may be open.

        It waits only for updates that the broker has yet to acknowledge.
        """
        return self._submit(command_of(command, graph, fresh, timeout, arguments), confirmed=False)

    def request(self, command: Command) -> dict[str, Any]:
        """Like :meth:`ask`. The command's id should be one that has not been used before."""
        return self._submit(command, confirmed=True).result()

    def results(self, id: str | int, timeout: float | None = None) -> Iterator[dict[str, Any]]:
        """Follow a watch: each further result with this id, until ``timeout`` quiet seconds pass.

        If this client started the watch, nothing since its first result is missed.
        """
        inbox = self._results(self._patience)
        followed = inbox.follow(str(id).encode())

        def follow() -> Iterator[dict[str, Any]]:
            with contextlib.suppress(queue.Empty):
                while not self._closed and (result := followed.get(timeout=timeout)) is not None:
                    yield result
                if not self._closed:
                    inbox.check()

        return follow()

    def changes(
        self, graph: str = "default", timeout: float | None = None, *, beginning: bool = False
    ) -> Iterator[dict[str, Any]]:
        """A feed's merges and splits, until ``timeout`` quiet seconds pass.

        The first call for a graph starts now, and a later one goes on where that has ended. With
        ``beginning``, it starts at the oldest event that Kafka has kept.
        """
        self._check_open()
        if beginning and graph in self._feeds:
            self._feeds.pop(graph).close()
        if graph not in self._feeds:
            self._feeds[graph] = EventReader(self._connection, graph, beginning, self._patience)
        return self._feeds[graph].events(timeout)

    def close(self) -> None:
        """Flush, and let go of the broker."""
        try:
            if not self._closed:
                self.flush()
        finally:
            self._release(0)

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
        else:  # what was sent still goes out, but no new error hides this one
            self._release(_GRACE_SECONDS)

    def _submit(self, command: Command, confirmed: bool) -> Answer:
        """If the command is to be ``confirmed``, wait until the broker has it."""
        message, key = encode_command(command), result_key(command)
        parse_command(message)  # a command with a bad id would get no result at all
        allowed, started = max(command.timeout, _LEAST_SECONDS), time.monotonic()
        inbox = self._results(allowed)
        left: float | None = allowed - (time.monotonic() - started)
        if self._unflushed and (left := self._outbox.drain(left or 0)) is None:
            raise self._stalled(f"{command.command} was not sent, and updates still wait", allowed)
        self._unflushed, answer = False, inbox.expect(key)
        if command.command == "watch":
            inbox.follow(key)
            answer.add_done_callback(partial(_forget_unless_standing, inbox, key))
        try:
            self._outbox.put(self._names.control, 0, message)
            if confirmed and (left := self._outbox.drain(left or 0)) is None:
                self._outbox.withdraw()  # or it would take effect at any later time
                raise self._stalled(f"{command.command} may or may not have been sent", allowed)
        except BaseException:
            inbox.forget(key, answer)
            answer.cancel()
            raise
        seconds = max(command.timeout - allowed + (left or 0), 0) + _GRACE_SECONDS
        inbox.limit(key, answer, seconds, partial(self._silence, command.command, command.timeout))
        return answer

    def _stalled(self, what: str, seconds: float) -> Unreachable:
        where = self._connection.brokers
        return Unreachable(f"{what}: Kafka at {where} took nothing for {seconds:g} seconds")

    def _silence(self, command: str, seconds: float) -> TopicsError:
        silence = f"no answer to {command} within {seconds:g} seconds"
        where = self._connection.brokers
        if self._inbox is not None and not self._inbox.reachable:
            return Unreachable(f"{silence}: Kafka at {where} cannot serve {self._names.results}")
        return TopicsError(
            f"{silence}; is a worker running on {where} with the prefix {self._names.prefix}?"
        )

    def _prepare(self, admin: AdminClient) -> tuple[bool, int]:
        """Whether the broker is the embedded one, and the partitions of the updates topic."""
        updates, wanted = self._names.updates, self._connection.update_partitions or 1
        specs = public_topics(self._names, max(wanted, UPDATE_PARTITIONS))
        if (found := ensure_topics(admin, specs)[updates]) < wanted:
            raise TopicsError(f"update_partitions is {wanted}, but {updates} has only {found}")
        return is_embedded(admin), found

    def _release(self, seconds: float) -> None:
        if self._closed:
            return
        self._closed = True
        self._outbox.close(seconds)
        for reader in self._feeds.values():
            reader.close()
        if self._inbox is not None:
            self._inbox.close()

    def _change(self, u: Any, v: Any, w: Any, graph: str, op: str, t: Any) -> None:
        from topics.decoding.given import checked, single

        message = single(u, v, w, graph, op, t)
        if message is None:
            self.send(checked(u, v, w, op, t), graph)
        else:
            self._send(codec.encode(message, "msgpack"), graph)

    def _send(self, message: bytes, graph: str) -> None:
        if self._embedded:
            # It drops all but the last 5 MiB of a partition, so the worker has to keep up.
            self._unpaced += len(message) + _RECORD_OVERHEAD
            if self._unpaced > _PACE_BYTES:
                self._unpaced = len(message)
                self.ask("status", graph)
        self._check_open()
        self._unflushed = True
        self._outbox.put(self._names.updates, self._spread.partition_of(graph), message)

    def _check_open(self) -> None:
        if self._closed:
            raise TopicsError("the client is closed")

    def _results(self, patience: float) -> Inbox:
        self._check_open()
        if self._inbox is None:
            self._inbox = Inbox(self._connection, self._names.results, self._embedded, patience)
        return self._inbox


def command_of(
    command: str, graph: str, fresh: bool, timeout: float, arguments: dict[str, Any]
) -> Command:
    chosen = arguments.pop("id") if "id" in arguments else secrets.token_hex(16)
    return Command(chosen, graph, command, arguments, fresh, timeout)


def _forget_unless_standing(inbox: Inbox, key: bytes, first: Answer) -> None:
    """A watch on a graph that does not exist yet starts with an error, and still stands."""
    if first.cancelled() or first.exception() or not first.result().get("watch"):
        inbox.forget(key)
