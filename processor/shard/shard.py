"""The shard agent: recovers, then applies its partition of the shard log in order."""

import asyncio
import logging
from typing import TYPE_CHECKING, Any

import msgspec
from confluent_kafka import Message

from processor.app import Feed
from processor.kafka.reader import is_end
from processor.shard.checkpointer import Checkpointer
from processor.shard.lane import Lane, Piece
from processor.shard.ledger import Ledger
from processor.shard.orders import TOO_MANY_GRAPHS, Orders
from sketches.engine import Engine
from sketches.settings import Settings
from topics.errors import TopicsError
from topics.frames import Frame, Order, Part, decode_record
from topics.limits import MAX_GRAPHS

if TYPE_CHECKING:
    from processor.worker import Worker

INPUT_LOST = "input_lost"


_log = logging.getLogger("edgesketch.shard")
_WAITING_BYTES = 16 << 20


class Shard:
    """Each record changes the ledger and the lanes in one step of the event loop.

    So at any other moment, work queued in every lane sees exactly the log up to ``ledger.offset``.
    """

    def __init__(self, worker: "Worker", number: int) -> None:
        self.worker, self.number = worker, number
        self.ledger = Ledger(worker.deployment.topics[worker.names.log].id)
        self.lanes: dict[str, Lane] = {}
        self.changed = False  # whether any graph differs from the last checkpoint
        self.paused = False
        self.serving = False
        self.checkpointer = Checkpointer(self)
        self.orders = Orders(self)
        self._feed: Feed | None = None
        self._task = worker.spawn(self._run())

    @property
    def nbytes(self) -> int:
        return sum(lane.status["state_bytes"] for lane in list(self.lanes.values()))

    def engine(self, settings: Settings) -> Engine:
        return Engine(settings, self.number, self.worker.deployment.shards)

    def add(self, lane: Lane) -> Lane:
        self.lanes[lane.name] = self.worker.app.table[self.number, lane.name] = lane
        self.changed = True
        return lane

    def remove(self, name: str) -> None:
        del self.lanes[name], self.worker.app.table[self.number, name]
        self.changed = True
        self.worker.declarations.forget(name)

    async def stop(self, checkpoint: bool) -> None:
        self._halt()
        if checkpoint and self._feed is not None and not self.worker.embedded:
            await self.checkpointer.write()
        self.abandon()

    def abandon(self) -> None:
        self._halt()
        self.checkpointer.abandon()
        for name, lane in list(self.lanes.items()):
            lane.abandon()
            self.remove(name)

    def _halt(self) -> None:
        self._task.cancel()
        self.orders.stop()
        if self._feed is not None:
            self._feed.stop()

    async def _run(self) -> None:
        worker, place = self.worker, (self.worker.names.log, self.number)
        end = await self.checkpointer.recover()
        await self.orders.skip_answered(end)
        _log.info("shard %d replays %d records", self.number, end - self.ledger.offset)
        start = {self.number: self.ledger.offset}
        self._feed = worker.app.feed(place[0], start, self._take, 8, f"shard-{self.number}")
        while self.ledger.offset < end and not self.paused:
            await asyncio.sleep(0.01)
        await asyncio.gather(*(lane.run(lambda: None) for lane in self.lanes.values()))
        self.serving = True
        await self.checkpointer.keep_up()

    async def _take(self, batch: list[Message]) -> None:
        for message in batch:
            offset = int(message.offset() or 0)
            # Records with a key are the pages of an import, read when its order comes.
            record = None if is_end(message) or message.key() else self._decode(message)
            if isinstance(record, Frame) and record.parts:
                await self._wait_for_room()
            loaded = await self.orders.prepare(record) if isinstance(record, Order) else None
            if self._feed is None or self._feed.stopped:
                return
            if isinstance(record, Frame):
                self._apply(record)
            elif record is not None:
                self.orders.obey(record, offset, loaded)
            self.ledger.offset = offset if is_end(message) else offset + 1

    def _decode(self, message: Message) -> Frame | Order:
        try:
            return decode_record(message.value() or b"")
        except TopicsError as error:
            where = f"offset {message.offset()} of {message.topic()} partition {self.number}"
            raise TopicsError(f"cannot apply {where}: {error}") from None

    async def _wait_for_room(self) -> None:
        """Hold the log back while lanes are behind, or the budget is spent or about to be."""
        budget = self.worker.budget
        while self._feed is not None and not self._feed.stopped:
            busy = [lane for lane in self.worker.app.table.values() if lane.waiting_bytes]
            expected = budget.used() + sum(lane.waiting_bytes * lane.growth for lane in busy)
            if budget.exceeded != self.paused:
                self.paused = budget.exceeded
                state = "is over its memory budget, and pauses" if self.paused else "goes on"
                _log.warning("shard %d %s", self.number, state)
            waiting = sum(lane.waiting_bytes for lane in self.lanes.values())
            if expected <= budget.limit and waiting < _WAITING_BYTES:
                return
            await asyncio.sleep(0.05 if self.paused else 0.002)

    def _apply(self, frame: Frame) -> None:
        fresh, lost = self.ledger.advance(frame)
        for lane in self.lanes.values() if lost else ():
            self._warn(lane, INPUT_LOST)
        for part in frame.parts:
            if part.last < fresh or self.orders.is_dropping(part.graph):
                continue
            size = 64 + len(part.marks) + (_size(part.updates) if part.updates else 0)
            piece = Piece(frame.source, frame.start[0], part, fresh, size)
            if (found := self._lane_for(part)) is None:
                self._refuse(piece)
                continue
            inherited = [INPUT_LOST] if frame.source.topic in self.ledger.lossy_topics else []
            for warning in (*part.warnings, *inherited):
                self._warn(found, warning)
            if part.updates is not None:
                found.push(piece)
                self.changed = True

    def _lane_for(self, part: Part) -> Lane | None:
        if part.graph not in self.lanes and len(self.lanes) < MAX_GRAPHS:
            engine = self.engine(Settings.parse(part.settings or {}))
            self.add(Lane(self.worker, part.graph, engine))
        return self.lanes.get(part.graph)

    def _warn(self, lane: Lane, warning: str) -> None:
        if warning not in lane.warnings:
            lane.run(lambda: lane.warnings.add(warning))
            self.changed = True

    def _refuse(self, piece: Piece) -> None:
        def write() -> None:
            if piece.part.updates is not None and (items := piece.items(slice(None))):
                self.worker.rejects.write_late(
                    piece.source, piece.part.graph, TOO_MANY_GRAPHS, items
                )

        # Any lane will do: it makes the next checkpoint wait until the rejects are stored.
        self.worker.spawn(_awaited(next(iter(self.lanes.values())).run(write)))


async def _awaited(future: asyncio.Future[None]) -> None:
    await future


def _size(packed: Any) -> int:
    return sum(len(field) for field in msgspec.structs.astuple(packed) if isinstance(field, bytes))
