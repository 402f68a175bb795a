"""The router: fetched batches of one input topic in, frames and rejects out.

The order that makes each update count once:

1. Decode a whole batch, and write its frames and rejects.
2. Wait until all of them, and all earlier ones, are acknowledged.
3. Only then commit the input offsets.

A crash between the steps repeats frames, which shards recognise by their source positions.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from processor.app import Feed
from processor.deployment import ACCEPT_LOSS
from processor.framing import Framer, Stretch
from processor.kafka.group import Place
from processor.kafka.reader import Lost
from processor.kafka.writer import Ack, acknowledged
from topics.errors import Unavailable
from topics.frames import MARK_REACH, Source
from topics.updates import Decoded, Decoder

if TYPE_CHECKING:
    from processor.worker import Worker

_log = logging.getLogger("edgesketch.router")
_BATCH = 20_000


class Router:
    """Routes some partitions of one topic, from the committed offsets until it is stopped."""

    def __init__(self, worker: "Worker", topic: str, partitions: set[int]) -> None:
        self.partitions = partitions
        self.routed: dict[Place, int] = {}  # acknowledged, whether committed yet or not
        self._worker, self._topic = worker, topic
        self._decoder: Decoder = worker.decoders[topic]
        self._framer = Framer(worker.deployment.shards)
        self._next: dict[int, int] = {}
        self._lossy: set[int] = set()
        self._committing: asyncio.Task[None] | None = None
        self._feed: Feed | None = None
        self._stopped = False

    async def start(self) -> None:
        worker, places = self._worker, [(self._topic, p) for p in self.partitions]
        committed, low = await asyncio.gather(
            worker.cluster.committed(places), worker.cluster.beginnings(places)
        )
        for place in places:
            start = committed.get(place, 0)
            if start < low[place] and await self._is_loss(place, start, low[place], committed):
                self._lossy.add(place[1])
            self._next[place[1]] = max(start, low[place])
        # Empty frames first: they tell every shard where each source starts, and of any loss.
        await self._send(partial(self._write, [], dict(self._next)))
        self._feed = worker.app.feed(self._topic, self._next, self.route, _BATCH)

    async def stop(self) -> None:
        self._stopped = True
        if self._feed is not None:
            self._feed.stop()
        if self._committing is not None:
            await asyncio.wait([self._committing], timeout=5)

    async def route(self, batch: list[Message]) -> None:
        await self._send(partial(self._write_fetched, batch))

    async def _send(self, write: Callable[[], list[Ack]]) -> None:
        acks = await asyncio.to_thread(write)
        if acks and not self._stopped:
            ends = {(self._topic, partition): at for partition, at in self._next.items()}
            self._committing = self._worker.spawn(self._commit(self._committing, acks, ends))

    async def _commit(
        self, earlier: asyncio.Task[None] | None, acks: list[Ack], ends: dict[Place, int]
    ) -> None:
        if earlier is not None:
            await earlier
        await acknowledged(acks)
        moved = {place: at for place, at in ends.items() if self.routed.get(place) != at}
        self.routed = ends
        if self._worker.routers.get(self._topic) is self:
            self._worker.group.commit(moved)
        self._worker.barrier.advanced()

    async def _is_loss(self, place: Place, start: int, low: int, read: dict[Place, int]) -> bool:
        """Decide about input that is gone: fail, go on with a warning, or go on."""
        worker = self._worker
        first_read = place not in read and self._topic != worker.names.updates
        if first_read and await worker.cluster.setting(self._topic, "cleanup.policy") == "compact":
            return False
        what = f"offsets {start} to {low - 1} of {self._topic} partition {place[1]}"
        if not (first_read or worker.options.accept_loss):
            raise Lost(f"{what} were lost to retention before they were read; {ACCEPT_LOSS}")
        _log.warning("%s are gone; answers will carry the warning input_lost", what)
        return True

    def _write_fetched(self, batch: list[Message]) -> list[Ack]:
        ends = {}
        if any(map(Message.error, batch)):  # transaction markers leave offsets with no record
            ends = {_number(m.partition()): _number(m.offset()) for m in batch if m.error()}
            batch = [message for message in batch if message.error() is None]
        return self._write(batch, {p: end for p, end in ends.items() if end > self._next[p]})

    def _write(self, batch: list[Message], least_ends: dict[int, int]) -> list[Ack]:
        """Frames for the messages, which reach in each partition at least to ``least_ends``."""
        partitions = np.fromiter(map(Message.partition, batch), np.int32, len(batch))
        offsets = np.fromiter(map(Message.offset, batch), np.int64, len(batch))
        ends = dict(least_ends)
        for last in np.flatnonzero(np.diff(partitions, append=-1)).tolist():
            partition = int(partitions[last])
            ends[partition] = max(ends.get(partition, 0), int(offsets[last]) + 1)
            if offsets[last] - self._next[partition] >= MARK_REACH:  # compaction leaves such gaps
                far = (partitions == partition) & (offsets - self._next[partition] >= MARK_REACH)
                at = int(far.argmax())
                before = self._write(batch[:at], {partition: int(offsets[at])})
                return before + self._write(batch[at:], least_ends)
        if not ends or (decoded := self._decode(batch)) is None:
            return []
        acks = self._reject(batch, decoded)
        named = [*decoded.graphs, *(taint.graph for taint in decoded.taints)]
        settings = self._worker.declarations.settings_of(named)
        for partition, end in ends.items():
            stretch = self._stretch(decoded, partition, end, partitions == partition, offsets)
            for records in self._framer.frames(replace(stretch, settings=settings)):
                log, send = self._worker.names.log, self._worker.bulk_writer.send
                acks += [send(log, shard, record) for shard, record in enumerate(records)]
            self._next[partition] = end
            self._lossy.discard(partition)
        return acks

    def _decode(self, batch: list[Message]) -> Decoded | None:
        values = list(map(Message.value, batch))
        keys = list(map(Message.key, batch)) if self._decoder.needs_keys else None
        while not self._stopped:
            try:
                return self._decoder.decode(values, keys)
            except Unavailable as error:
                _log.warning("%s waits: %s", self._topic, error)
                time.sleep(1)
        return None

    def _reject(self, batch: list[Message], decoded: Decoded) -> list[Ack]:
        items: dict[tuple[int, str], list[int]] = defaultdict(list)
        for at, item, reason in decoded.refused:
            items[at, reason] += [] if item is None else [item]
        acks = []
        for (at, reason), places in items.items():
            message = batch[at]
            where = (self._topic, _number(message.partition()), _number(message.offset()))
            acks.append(self._worker.rejects.write(*where, reason, message.value(), places or None))
        return acks

    def _stretch(
        self, decoded: Decoded, partition: int, end: int, mine: NDArray[Any], offsets: NDArray[Any]
    ) -> Stretch:
        start, topic_id = self._next[partition], self._worker.deployment.topics[self._topic].id
        bases = offsets - start << 32
        rows = _rows_of(decoded, mine)
        counts = np.diff(np.searchsorted(decoded.message, np.arange(len(mine) + 1, dtype=np.int32)))
        marks = np.repeat(bases[mine], counts[mine])
        marks += decoded.item[rows]
        return Stretch(
            Source(self._topic, topic_id, partition),
            (start, 0),
            (end, 0),
            decoded.updates.take(rows),
            marks,
            decoded.graph[rows],
            decoded.graphs,
            [(int(bases[at]), graph, warning) for at, graph, warning in decoded.taints if mine[at]],
            partition in self._lossy,
        )


def _rows_of(decoded: Decoded, messages: NDArray[Any]) -> slice | NDArray[np.intp]:
    """The updates of some messages: a slice when they lie together, as they mostly do."""
    chosen = np.flatnonzero(messages).astype(np.int32)
    if not len(chosen):
        return slice(0)
    if chosen[-1] - chosen[0] + 1 > len(chosen):
        return np.flatnonzero(messages[decoded.message])
    return slice(*np.searchsorted(decoded.message, chosen[[0, -1]] + np.arange(2, dtype=np.int32)))


def _number(value: int | None) -> int:
    assert value is not None  # a fetched message has a partition and an offset
    return value
