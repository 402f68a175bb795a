"""Messages between workers that do not belong in the shard log: replies, and nudges.

Nothing here is stored for long or relied on: what is lost is asked for again, or times out.
Between parts of one worker, nothing goes through Kafka.
"""

import asyncio
import contextlib
import uuid
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar

import msgspec
from confluent_kafka import Message

from processor.app import Feed, Handler
from processor.kafka.writer import Ack
from processor.shard.ledger import Reply
from topics.codec import MALFORMED
from topics.frames import Order, Ticket
from topics.limits import MAX_RECORD_BYTES

if TYPE_CHECKING:
    from processor.worker import Worker

_Kind = TypeVar("_Kind")
_REPLIES, _NUDGES = 0, 1


class _Chunk(msgspec.Struct):
    ticket: Ticket
    shard: int
    reply: str
    size: int
    data: bytes


class _Nudge(msgspec.Struct):
    order: Order
    logged: bool
    shards: list[int]


class Exchange:
    def __init__(self, worker: "Worker") -> None:
        self._worker = worker
        self._feeds: dict[int, Feed] = {}
        self._partial: dict[str, tuple[Ticket, bytearray]] = {}
        self._opening = asyncio.Lock()

    async def start(self) -> None:
        await self._open(_NUDGES, "nudges", self._on_nudges)

    async def listen(self) -> None:
        """Receive replies from now on. Only a worker that asks needs to."""
        await self._open(_REPLIES, "replies", self._on_replies)

    def nudge(self, order: Order, logged: bool, shards: set[int]) -> None:
        here = self._worker.shards
        for number in shards & here.keys():
            here[number].orders.nudge(order, logged)
        if (elsewhere := sorted(shards - here.keys())) and self._worker.writer.has_room:
            record = msgspec.msgpack.encode(_Nudge(order, logged, elsewhere))
            self._worker.writer.put(self._worker.names.exchange, _NUDGES, record)

    async def reply(self, ticket: Ticket, shard: int, reply: Reply) -> None:
        if self._worker.coordinator.awaits(ticket):
            self._worker.coordinator.deliver(ticket, shard, reply)
        else:
            await asyncio.to_thread(self.send_reply, ticket, shard, reply)

    def send_reply(self, ticket: Ticket, shard: int, reply: Reply) -> None:
        """Send through Kafka. Blocks while the writer's queue is full."""
        data, name, worker = msgspec.msgpack.encode(reply), uuid.uuid4().hex, self._worker
        for at in range(0, len(data), MAX_RECORD_BYTES):
            chunk = _Chunk(ticket, shard, name, len(data), data[at : at + MAX_RECORD_BYTES])
            ack = worker.writer.send(worker.names.exchange, _REPLIES, msgspec.msgpack.encode(chunk))
            ack.add_done_callback(self._check)

    def _check(self, ack: Ack) -> None:
        if error := ack.exception():
            self._worker.stop(error)

    async def _open(self, partition: int, agent: str, handle: Handler) -> None:
        async with self._opening:
            if partition not in self._feeds:
                worker, place = self._worker, (self._worker.names.exchange, partition)
                start = {partition: (await worker.cluster.ends([place]))[place]}
                feed = worker.app.feed(place[0], start, handle, agent=agent, lossy=True)
                self._feeds[partition] = feed

    async def _on_nudges(self, batch: list[Message]) -> None:
        for nudge in _decoded(batch, _Nudge):
            for number in self._worker.shards.keys() & nudge.shards:
                self._worker.shards[number].orders.nudge(nudge.order, nudge.logged)

    async def _on_replies(self, batch: list[Message]) -> None:
        coordinator = self._worker.coordinator
        for chunk in _decoded(batch, _Chunk):
            _, data = self._partial.setdefault(chunk.reply, (chunk.ticket, bytearray()))
            data += chunk.data
            if len(data) >= chunk.size and coordinator.awaits(chunk.ticket):
                del self._partial[chunk.reply]
                with contextlib.suppress(*MALFORMED):
                    reply = await asyncio.to_thread(msgspec.msgpack.decode, data, type=Reply)
                    coordinator.deliver(chunk.ticket, chunk.shard, reply)
        self._partial = {k: v for k, v in self._partial.items() if coordinator.awaits(v[0])}


def _decoded(batch: list[Message], kind: type[_Kind]) -> Iterator[_Kind]:
    """The records that are ours."""
    for value in filter(None, (m.value() for m in batch if m.error() is None)):
        try:
            found = msgspec.msgpack.decode(value, type=kind)
        except MALFORMED:
            continue
        yield found
