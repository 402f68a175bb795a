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
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from processor.app import Feed
from processor.compaction import Compaction
from processor.deployment import ACCEPT_LOSS
from processor.framing import Framer
from processor.kafka.cluster import Commit
from processor.kafka.fetching import Fetched, Unreadable
from processor.kafka.reader import Lost, Place
from processor.kafka.writer import Ack, acknowledged
from processor.stretches import Messages, stretch_of, within_reach
from topics import codec
from topics.errors import Unavailable
from topics.frames import Source
from topics.limits import MAX_MESSAGE_BYTES
from topics.updates import Decoded, Decoder, Refused

if TYPE_CHECKING:
    from processor.worker import Worker

_log = logging.getLogger("edgesketch.router")
_BATCH = 20_000
_SETTINGS_SECONDS = 10


class Router:
    """Routes some partitions of one topic, from the committed offsets until it is stopped."""

    def __init__(self, worker: "Worker", topic: str, partitions: set[int]) -> None:
        self.partitions = partitions
        self.routed: dict[Place, int] = {}  # acknowledged, whether committed yet or not
        self.waiting_for: str | None = None
        self._worker, self._topic = worker, topic
        self._decoder: Decoder = worker.decoders[topic]
        self._framer = Framer(worker.deployment.shards, worker.options.auto_create)
        first_read = worker.deployment.records[topic].since
        self._compaction = Compaction(self._decoder.bindings, first_read)
        self._sources: dict[int, Source] = {}
        self._next: dict[int, int] = {}
        self._lossy: set[int] = set()
        self._committed: dict[Place, Commit] = {}
        self._committing: asyncio.Task[None] | None = None
        self._watching: asyncio.Task[None] | None = None
        self._feed: Feed | None = None
        self._stopped = False

    async def start(self) -> None:
        worker, topic = self._worker, self._topic
        places = [(topic, partition) for partition in self.partitions]
        commits = await worker.cluster.commits(places)  # before the ends, which must not be older
        low, ends, epochs, settings = await asyncio.gather(
            worker.cluster.beginnings(places),
            worker.deployment.ends([topic]),
            worker.deployment.epochs(topic),
            worker.cluster.settings(topic),
        )
        self._compaction.configure(settings)
        compacted = settings.get("cleanup.policy") == "compact"
        for place in places:
            partition, (start, note) = place[1], commits.get(place, Commit(0))
            epoch = epochs.get(partition, 0)
            self._compaction.resume(partition, note)
            if start > ends[place]:
                self._accept_rewind(place, start, ends[place])
                start, epoch = ends[place], epoch + 1
                await worker.deployment.begin_epoch(place, epoch)
            elif start < low[place] and not (compacted and self._is_first(place, commits)):
                what = f"{_offsets(place, start, low[place])} were lost to retention"
                self._accept(place, f"{what} before they were read", self._is_first(place, commits))
                start = low[place]
            self._next[partition] = start
            self._sources[partition] = worker.deployment.source(place, epoch)
        # Empty frames first: they tell every shard where each source starts, and of any loss.
        starts = {place[1]: max(self._next[place[1]], low[place]) for place in places}
        await self._send(partial(self._write, Messages.of(Fetched()), starts))
        self._watching = worker.spawn(self._watch_compaction())
        self._feed = worker.app.follow(topic, starts, self.route, _BATCH, self._decoder.needs_keys)

    async def stop(self) -> None:
        self._stopped = True
        if self._watching is not None:
            self._watching.cancel()
        if self._feed is not None:
            self._feed.stop()
        if self._committing is not None:
            await asyncio.wait([self._committing], timeout=5)

    async def route(self, batch: Fetched) -> None:
        await self._send(partial(self._write_fetched, batch))

    async def _send(self, write: Callable[[], list[Ack]]) -> None:
        acks = await asyncio.to_thread(write)
        if acks and not self._stopped:
            ends = {(self._topic, partition): at for partition, at in self._next.items()}
            self._committing = self._worker.spawn(self._finish(self._committing, acks, ends))

    async def _finish(
        self, earlier: asyncio.Task[None] | None, acks: list[Ack], ends: dict[Place, int]
    ) -> None:
        if earlier is not None:
            await earlier
        await acknowledged(acks)
        self.routed = ends
        self._commit()
        self._worker.barrier.advanced()

    def _commit(self) -> None:
        commits = {}
        for place, offset in self.routed.items():
            self._compaction.reach(place[1], offset)
            commits[place] = Commit(offset, self._compaction.note(place[1]))
        moved = {place: it for place, it in commits.items() if self._committed.get(place) != it}
        self._committed = commits
        if moved and self._worker.routers.get(self._topic) is self:
            self._worker.group.commit(moved)

    async def _watch_compaction(self) -> None:
        worker, configured = self._worker, time.monotonic()
        while True:
            if self._compaction.applies:
                moment, ends = time.time(), await worker.deployment.ends([self._topic])
                for partition in self.partitions:
                    self._compaction.observe(partition, ends[self._topic, partition], moment)
                self._commit()
            await asyncio.sleep(1)
            if time.monotonic() > configured + _SETTINGS_SECONDS:
                self._compaction.configure(await worker.cluster.settings(self._topic))
                configured = time.monotonic()

    def _is_first(self, place: Place, commits: dict[Place, Commit]) -> bool:
        """A bound topic had a life before us, so a start that is gone is nobody's fault."""
        return place not in commits and self._topic != self._worker.names.updates

    def _accept_rewind(self, place: Place, start: int, end: int) -> None:
        what = f"{place[0]} partition {place[1]} ends at {end}, and the group's offset is {start}"
        advice = "if the offset was moved by mistake, move it back, and if records were lost, "
        self._accept(place, what, advice=advice)

    def _accept(self, place: Place, what: str, excused: bool = False, advice: str = "") -> None:
        """Input is gone: stop, or go on and have the shards warn."""
        if not (excused or self._worker.options.accept_loss):
            raise Lost(f"{what}; {advice}{ACCEPT_LOSS}")
        _log.warning("%s; answers will carry the warning input_lost", what)
        self._lossy.add(place[1])

    def _write_fetched(self, batch: Fetched) -> list[Ack]:
        if batch.unreadable is not None:
            return self._pass(batch.unreadable)
        ends = {p: end for p, end in batch.ends.items() if end > self._next[p]}
        pieces = within_reach(Messages.of(batch), ends, self._next)
        return [ack for messages, reached in pieces for ack in self._write(messages, reached)]

    def _pass(self, unreadable: Unreadable) -> list[Ack]:
        """One message is refused like any other. With more, good ones may be lost."""
        partition, start, stop = unreadable.partition, unreadable.start, unreadable.stop
        place, reason = (self._topic, partition), f"cannot be read: {unreadable.reason}"
        if stop - start == 1:
            messages = Messages.placeholder(partition, start, f"the message {reason}")
            pieces = within_reach(messages, {}, self._next)
            return [ack for some, reached in pieces for ack in self._write(some, reached)]
        what = f"{_offsets(place, start, stop)} {reason}"
        self._accept(place, what)
        self._next[partition] = stop
        rejected = self._worker.rejects.write(*place, start, what, None)
        return [rejected, *self._write(Messages.of(Fetched()), {partition: stop})]

    def _write(self, messages: Messages, ends: dict[int, int]) -> list[Ack]:
        """Frames for the messages, which take each partition up to its offset in ``ends``."""
        if (decoded := self._decode(messages)) is None:
            return []
        acks = [self._reject(messages, refused) for refused in decoded.refused]
        bound = {binding.graph for binding in self._decoder.bindings}
        settings = self._worker.declarations.settings_of(bound or decoded.graphs)
        settings = {graph: {} for graph in bound} | settings  # a binding declares its graph
        log, send = self._worker.names.log, self._worker.bulk_writer.send
        for partition, end in ends.items():
            offsets = range(self._next[partition], end)
            thinned = self._compaction.endangered(partition) if self._compaction.applies else set()
            stretch = stretch_of(self._sources[partition], offsets, messages, decoded, thinned)
            stretch = replace(stretch, settings=settings, lossy=partition in self._lossy)
            for records in self._framer.frames(stretch):
                acks += [send(log, shard, record) for shard, record in enumerate(records)]
            self._next[partition] = end
            self._lossy.discard(partition)
        return acks

    def _decode(self, messages: Messages) -> Decoded | None:
        if messages.fault:
            graphs = tuple(dict.fromkeys(binding.graph for binding in self._decoder.bindings))
            return replace(
                self._decoder.decode([]), refused=[Refused(0, None, messages.fault, graphs)]
            )
        while not self._stopped:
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
        return self._worker.rejects.write(
            *where, reason, messages.values[at], refused.items, size=size
        )


def _offsets(place: Place, start: int, stop: int) -> str:
    return f"offsets {start} to {stop - 1} of {place[0]} partition {place[1]}"
