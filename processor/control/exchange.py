"""What passes between a coordinator and the shards outside the shard log.

That is every reply, and commands sent directly: those that are not fresh, and repeats of those
that are late. Nothing here is stored for long or relied on: what is lost is asked for again, or
times out. Within one worker, nothing goes through Kafka.
"""

import asyncio
import contextlib
import uuid
from collections.abc import Callable, Coroutine, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
from confluent_kafka import Message

from processor.commands import Reply
from processor.kafka.cluster import Cluster
from processor.kafka.reader import Reader
from processor.kafka.writer import Ack, Writer
from processor.shard.shard import Shard
from processor.tasks import Tasks
from topics.codec import MALFORMED
from topics.connection import Connection
from topics.frames import CommandOffset, LoggedCommand
from topics.layout import TopicNames
from topics.limits import MAX_RECORD_BYTES

_Kind = TypeVar("_Kind")
_REPLIES, _DIRECT = 0, 1  # the topic's partitions


class _Chunk(msgspec.Struct, rename={"command_offset": "ticket"}):
    command_offset: CommandOffset
    shard: int
    reply: str
    size: int
    data: bytes


class _Direct(msgspec.Struct, rename={"command": "order"}):
    command: LoggedCommand
    logged: bool
    shards: list[int]


@dataclass
class Round:
    """One command on its way to all shards, and their replies so far."""

    command: LoggedCommand
    missing: set[int]
    replies: dict[int, Reply] = field(default_factory=dict)
    complete: asyncio.Event = field(default_factory=asyncio.Event)

    def take(self, shard: int, reply: Reply) -> None:
        """The reply may be to an earlier round of the same command, with another allowance."""
        if shard not in self.missing:
            return
        if reply.needs is not None and self.command.allowances:
            if sum(reply.needs) > self.command.allowances[shard]:
                reply = Reply(needs=reply.needs, deferred=True)
            elif reply.deferred:
                return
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
        self._rounds: dict[CommandOffset, Round] = {}
        self._partial: dict[str, tuple[CommandOffset, bytearray]] = {}
        self._opening = asyncio.Lock()

    async def start(self) -> None:
        await self._open(_DIRECT, self._on_commands)

    async def listen(self) -> None:
        """Receive replies from now on. Only a worker that asks needs to."""
        await self._open(_REPLIES, self._on_replies)

    def stop(self) -> None:
        for reader in self._readers.values():
            reader.stop()

    @contextlib.contextmanager
    def collecting(self, round_: Round) -> Iterator[None]:
        """Within the block, replies to the round's command go to it."""
        offset = round_.command.command_offset
        self._rounds[offset] = round_
        try:
            yield
        finally:
            if self._rounds.get(offset) is round_:
                del self._rounds[offset]

    def send_direct(self, round_: Round, logged: bool) -> None:
        """Send the command to the shards that have not replied."""
        elsewhere = sorted(round_.missing - self._shards.keys())
        self._receive(_Direct(round_.command, logged, sorted(round_.missing)))
        if elsewhere and self._writer.has_room:
            record = msgspec.msgpack.encode(_Direct(round_.command, logged, elsewhere))
            self._writer.put(self._topic, _DIRECT, record)

    def is_awaited_here(self, offset: CommandOffset) -> bool:
        return offset in self._rounds

    async def reply(self, offset: CommandOffset, shard: int, reply: Reply) -> None:
        if offset in self._rounds:
            self._rounds[offset].take(shard, reply)
        else:
            await asyncio.to_thread(self.send_reply, offset, shard, reply)

    def send_reply(self, offset: CommandOffset, shard: int, reply: Reply) -> None:
        data, name = msgspec.msgpack.encode(reply), uuid.uuid4().hex
        for at in range(0, len(data), MAX_RECORD_BYTES):
            chunk = _Chunk(offset, shard, name, len(data), data[at : at + MAX_RECORD_BYTES])
            ack = self._writer.send(self._topic, _REPLIES, msgspec.msgpack.encode(chunk))
            ack.add_done_callback(self._check)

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

    def _receive(self, direct: _Direct) -> None:
        for number in self._shards.keys() & direct.shards:
            self._shards[number].receive(direct.command, direct.logged)

    async def _on_commands(self, batch: list[Message]) -> None:
        for direct in _decoded(batch, _Direct):
            self._receive(direct)

    async def _on_replies(self, batch: list[Message]) -> None:
        for chunk in _decoded(batch, _Chunk):
            offset, data = self._partial.setdefault(
                chunk.reply, (chunk.command_offset, bytearray())
            )
            data += chunk.data
            if len(data) >= chunk.size and offset in self._rounds:
                del self._partial[chunk.reply]
                with contextlib.suppress(*MALFORMED):
                    reply = await asyncio.to_thread(msgspec.msgpack.decode, data, type=Reply)
                    if offset in self._rounds:
                        self._rounds[offset].take(chunk.shard, reply)
        self._partial = {name: it for name, it in self._partial.items() if it[0] in self._rounds}


def _decoded(batch: list[Message], kind: type[_Kind]) -> Iterator[_Kind]:
    """The records that are ours."""
    for value in filter(None, (m.value() for m in batch if m.error() is None)):
        try:
            found = msgspec.msgpack.decode(value, type=kind)
        except MALFORMED:
            continue
        yield found
