"""The steps of the router agent: fetched batches of one input topic in, frames and rejects out.

The order that makes each update count once:

1. Decode a whole batch, and write its frames and rejects.
2. Wait until all of them, and all earlier ones, are acknowledged.
3. Only then commit the input offsets.

A crash between the steps repeats frames, which shards recognise by their source positions.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from processor.kafka.cluster import Commit
from processor.kafka.fetching import Fetched, Unreadable
from processor.kafka.messages import Messages
from processor.kafka.offsets import Routed
from processor.kafka.rejects import Rejects
from processor.kafka.writer import Ack, acknowledged
from processor.routing.compaction import Compaction
from processor.routing.framing import Framer
from processor.routing.plain_json import LEAST_MESSAGES, decode_plain
from processor.routing.ranges import range_of, within_reach
from processor.routing.resuming import Start, accept, spell
from processor.tasks import Tasks
from topics import codec
from topics.decoders import Decoder
from topics.errors import Unavailable
from topics.limits import MAX_MESSAGE_BYTES
from topics.updates import Decoded, Refused

MOST_MESSAGES = 20_000
"""In one batch."""


class Outputs(NamedTuple):
    """Where a router's work goes. ``append`` writes a record to a shard's log, and may block."""

    append: Callable[[int, bytes], Ack]
    rejects: Rejects
    routed: Routed


class Written(NamedTuple):
    """Records on their way to Kafka, and the input offsets that they reach."""

    acks: list[Ack]
    ends: dict[int, int]


class Router:
    """Routes some partitions of one topic. ``settings_of`` gives those of declared graphs."""

    def __init__(
        self,
        decoder: Decoder,
        framer: Framer,
        compaction: Compaction,
        settings_of: Callable[[Iterable[str]], dict[str, dict[str, Any]]],
        outputs: Outputs,
        tasks: Tasks,
        accept_loss: bool,
    ) -> None:
        self.waiting_for: str | None = None
        self._decoder, self._framer, self._compaction = decoder, framer, compaction
        self._settings_of, self._outputs = settings_of, outputs
        self._tasks, self._accept_loss = tasks, accept_loss
        self._bound = tuple(dict.fromkeys(binding.graph for binding in decoder.bindings))
        self._starts: dict[int, Start] = {}
        self._next: dict[int, int] = {}
        self._stored: dict[int, int] = {}
        self._lossy: set[int] = set()
        self._committing: asyncio.Task[None] | None = None
        self._stopped = self._replaced = False

    async def start(self, starts: Sequence[Start]) -> None:
        """Write empty frames, which tell every shard where each source starts, and of any loss."""
        for start in starts:
            partition = start.source.partition
            self._starts[partition], self._next[partition] = start, start.offset
            self._compaction.resume(partition, start.note)
            if start.lossy:
                self._lossy.add(partition)
        firsts = {partition: start.first for partition, start in self._starts.items()}
        acks = await asyncio.to_thread(self._write, Messages.of(Fetched()), firsts)
        await acknowledged(acks)  # before any query, which must not take an old source for this one
        self.commit_after(Written(acks, firsts))

    async def stop(self) -> None:
        self._stopped = True
        if self._committing is not None:
            await asyncio.wait([self._committing], timeout=5)
        self._replaced = True

    async def write(self, batch: Fetched) -> Written:
        acks = await asyncio.to_thread(self._write_fetched, batch)
        return Written(acks, dict(self._next))

    def commit_after(self, written: Written) -> None:
        """Commit once these records, and all earlier ones, are stored. It does not wait."""

        async def commit(earlier: asyncio.Task[None] | None) -> None:
            if earlier is not None:
                await earlier
            await acknowledged(written.acks)
            self._stored = written.ends
            self.commit()

        if written.acks and not self._stopped:
            self._committing = self._tasks.spawn(commit(self._committing))

    def commit(self) -> None:
        """Commit what is stored, with the latest word on compaction."""
        commits = {}
        for partition, offset in self._stored.items():
            self._compaction.reach(partition, offset)
            commits[self._topic, partition] = Commit(offset, self._compaction.note(partition))
        if not self._replaced:
            self._outputs.routed.reach(commits)

    @property
    def _topic(self) -> str:
        return next(iter(self._starts.values())).source.topic

    def _write_fetched(self, batch: Fetched) -> list[Ack]:
        messages = Messages.of(batch)
        if (lost := batch.unreadable) is not None:
            if lost.stop - lost.start > 1:
                return self._skip(lost)
            reason = f"the message cannot be read: {lost.reason}"
            messages = Messages.placeholder(lost.partition, lost.start, reason)
        ends = {p: end for p, end in batch.ends.items() if end > self._next[p]}
        pieces = within_reach(messages, ends, self._next)
        return [ack for some, reached in pieces for ack in self._write(some, reached)]

    def _skip(self, lost: Unreadable) -> list[Ack]:
        """Several messages cannot be read, and good ones may be among them."""
        tp = (self._topic, lost.partition)
        what = f"{spell(tp, lost.start, lost.stop)} cannot be read: {lost.reason}"
        accept(what, self._accept_loss)
        self._lossy.add(lost.partition)
        self._next[lost.partition] = lost.stop
        rejected = self._outputs.rejects.write(*tp, lost.start, what, None)
        return [rejected, *self._write(Messages.of(Fetched()), {lost.partition: lost.stop})]

    def _write(self, messages: Messages, ends: dict[int, int]) -> list[Ack]:
        """Frames for the messages, which take each partition up to its offset in ``ends``."""
        if (decoded := self._decode(messages)) is None:
            return []
        acks = [self._reject(messages, refused) for refused in decoded.refused]
        settings = self._settings_of(self._bound or decoded.graphs)
        settings = {graph: {} for graph in self._bound} | settings  # a binding declares its graph
        for partition, end in ends.items():
            source, span = self._starts[partition].source, range(self._next[partition], end)
            thinned = self._compaction.endangered(partition)
            covered = range_of(source, span, messages, decoded, thinned)
            covered = replace(covered, settings=settings, lossy=partition in self._lossy)
            for records in self._framer.frames(covered):
                acks += map(self._outputs.append, range(len(records)), records)
            self._next[partition] = end
            self._lossy.discard(partition)
        return acks

    def _decode(self, messages: Messages) -> Decoded | None:
        if messages.fault:
            refused = Refused(0, None, messages.fault, self._bound)
            return replace(self._decoder.decode([]), refused=[refused])
        may_be_plain = not self._bound and len(messages.offsets) >= LEAST_MESSAGES
        if may_be_plain and (plain := decode_plain(messages.packed, len(messages.offsets))):
            return plain
        while not (self._stopped or self._tasks.stopping.is_set()):
            try:
                decoded = self._decoder.decode(messages.values, messages.keys or None)
                self.waiting_for = None
                return decoded
            except Unavailable as error:
                self.waiting_for = f"{self._topic} waits: {error}"
                time.sleep(1)
        return None

    def _reject(self, messages: Messages, refused: Refused) -> Ack:
        at, size = refused.message, messages.sizes.get(refused.message)
        where = (self._topic, int(messages.partitions[at]), int(messages.offsets[at]))
        reason = refused.reason if size is None else codec.too_large(size, MAX_MESSAGE_BYTES)
        return self._outputs.rejects.write(
            *where, reason, messages.values[at], refused.items, size=size
        )
