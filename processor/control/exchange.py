"""What passes between a coordinator and the shards outside the shard log.

That is rounds of queries, commands that are not fresh or that are late, and every reply. Nothing
here is stored for long or relied on: what is lost is asked for again, or times out. Within one
worker, nothing goes through Kafka.
"""

import asyncio
import contextlib
import uuid
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import msgspec
from confluent_kafka import Message

from processor.kafka.cluster import Cluster
from processor.kafka.reader import Reader
from processor.kafka.writer import Ack, Writer
from processor.rounds import Round
from processor.shard.shard import Shard
from processor.tasks import Tasks
from topics.codec import MALFORMED
from topics.connection import Connection
from topics.frames import LoggedCommand
from topics.layout import TopicNames
from topics.limits import MAX_RECORD_BYTES

_Kind = TypeVar("_Kind")
_REPLIES, _DIRECT = 0, 1  # the topic's partitions
_FIRST_REPEAT_SECONDS, _REPEAT_SECONDS = 0.5, 2
_SMALL_BYTES = 1 << 16


class _Chunk(msgspec.Struct):
    key: str
    shard: int
    reply: str
    size: int
    data: bytes


class _Changed(msgspec.Struct):
    changed: str


class _Direct(msgspec.Struct, omit_defaults=True):
    shards: list[int]
    command: LoggedCommand | None = None
    round: Round | None = None
    logged: bool = False


@dataclass
class _Awaited:
    kind: type[Any]
    missing: set[int]
    replies: dict[int, Any] = field(default_factory=dict)
    complete: asyncio.Event = field(default_factory=asyncio.Event)

    def take(self, shard: int, reply: object) -> None:
        if shard in self.missing:
            self.replies[shard] = reply
            self.missing.remove(shard)
            if not self.missing:
                self.complete.set()


class Exchange:
    """The exchange topic, with a short cut to ``shards``: those of this worker, by number."""

    def __init__(
        self,
        connection: Connection,
        cluster: Cluster,
        writer: Writer,
        shards: Mapping[int, Shard],
        tasks: Tasks,
    ) -> None:
        self._connection, self._cluster, self._writer = connection, cluster, writer
        self._shards, self._tasks = shards, tasks
        self._topic = TopicNames(connection.prefix).exchange
        self._readers: dict[int, Reader] = {}
        self._awaited: dict[str, _Awaited] = {}
        self._partial: dict[str, tuple[str, bytearray]] = {}
        self._opening = asyncio.Lock()
        self.on_change: Callable[[str], None] | None = None
        """Hears of changes to graphs with a feed, on the worker that publishes them."""

    async def start(self) -> None:
        await self._open(_DIRECT, self._on_commands)

    async def listen(self) -> None:
        """Receive replies from now on. Only a worker that asks needs to."""
        if _REPLIES not in self._readers:
            await self._open(_REPLIES, self._on_replies)

    def stop(self) -> None:
        for reader in self._readers.values():
            reader.stop()

    def holds(self, shards: int) -> bool:
        """Whether all the shards are on this worker."""
        return len(self._shards) == shards

    async def gather(
        self,
        message: LoggedCommand | Round,
        kind: type[_Kind],
        missing: set[int],
        log: Callable[[], Awaitable[object]] | None = None,
    ) -> list[_Kind]:
        """The replies of the ``missing`` shards, each of which leaves that set as it comes.

        The message is sent directly, or first by ``log``, and is repeated to those that are late.
        """
        awaited = self._awaited[message.key] = _Awaited(kind, missing)
        try:
            await log() if log else self._send(message, missing, logged=False)
            pause = _FIRST_REPEAT_SECONDS
            while missing:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await awaited.complete.wait()
                self._send(message, missing, logged=log is not None)
                pause = min(2 * pause, _REPEAT_SECONDS)
            return [awaited.replies.pop(shard) for shard in sorted(awaited.replies)]
        finally:
            if self._awaited.get(message.key) is awaited:
                del self._awaited[message.key]

    def is_awaited_here(self, key: str) -> bool:
        return key in self._awaited

    def reply(self, key: str, shard: int, reply: msgspec.Struct) -> None:
        if key in self._awaited:
            self._awaited[key].take(shard, reply)
        else:
            self._tasks.spawn(asyncio.to_thread(self.send_reply, key, shard, reply))

    def tell_change(self, graph: str) -> None:
        if self.on_change is not None:
            self.on_change(graph)
        elif self._writer.has_room:
            self._writer.put(self._topic, _REPLIES, msgspec.msgpack.encode(_Changed(graph)))

    def send_reply(self, key: str, shard: int, reply: msgspec.Struct) -> None:
        data, name = msgspec.msgpack.encode(reply), uuid.uuid4().hex
        for at in range(0, len(data), MAX_RECORD_BYTES):
            chunk = _Chunk(key, shard, name, len(data), data[at : at + MAX_RECORD_BYTES])
            ack = self._writer.send(self._topic, _REPLIES, msgspec.msgpack.encode(chunk))
            ack.add_done_callback(self._check)

    def _send(self, message: LoggedCommand | Round, shards: set[int], logged: bool) -> None:
        elsewhere = sorted(shards - self._shards.keys())
        if elsewhere and self._writer.has_room:
            direct = _Direct(elsewhere, logged=logged)
            setattr(direct, "round" if isinstance(message, Round) else "command", message)
            record = msgspec.msgpack.encode(direct)
            self._writer.put(self._topic, _DIRECT, record)
        self._deliver(message, shards, logged)

    def _check(self, ack: Ack) -> None:
        if error := ack.exception():
            self._tasks.stop(error)

    async def _open(
        self, partition: int, handle: Callable[[list[Message]], Coroutine[Any, Any, None]]
    ) -> None:
        def sink(batch: list[Message]) -> None:
            self._tasks.wait_for(handle(batch))

        async with self._opening:
            if partition not in self._readers:
                tp = (self._topic, partition)
                start = {partition: (await self._cluster.ends([tp]))[tp]}
                self._readers[partition] = Reader(
                    self._connection, self._topic, start, sink, self._tasks.stop, lossy=True
                )

    def _deliver(self, message: LoggedCommand | Round, shards: Iterable[int], logged: bool) -> None:
        for number in self._shards.keys() & shards:
            self._shards[number].receive(message, logged)

    async def _on_commands(self, batch: list[Message]) -> None:
        for direct in _decoded(batch, _Direct):
            if message := direct.command or direct.round:
                self._deliver(message, direct.shards, direct.logged)

    async def _on_replies(self, batch: list[Message]) -> None:
        for word in _decoded(batch, _Changed):
            if self.on_change is not None:
                self.on_change(word.changed)
        for chunk in _decoded(batch, _Chunk):
            key, data = self._partial.setdefault(chunk.reply, (chunk.key, bytearray()))
            data += chunk.data
            if len(data) >= chunk.size and (awaited := self._awaited.get(key)):
                del self._partial[chunk.reply]
                decode = partial(msgspec.msgpack.decode, data, type=awaited.kind)
                with contextlib.suppress(*MALFORMED):
                    large = len(data) > _SMALL_BYTES
                    awaited.take(
                        chunk.shard, await asyncio.to_thread(decode) if large else decode()
                    )
        self._partial = {name: it for name, it in self._partial.items() if it[0] in self._awaited}


def _decoded(batch: list[Message], kind: type[_Kind]) -> Iterator[_Kind]:
    """The records that are ours."""
    for value in filter(None, (m.value() for m in batch if m.error() is None)):
        try:
            found = msgspec.msgpack.decode(value, type=kind)
        except MALFORMED:
            continue
        yield found
