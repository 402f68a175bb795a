"""The shard agent: recovers, then applies its partition of the shard log in order."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

from confluent_kafka import Message
from msgspec.structs import replace

from processor.app import Feed
from processor.budget import OVERDRAFT
from processor.deployment import ACCEPT_LOSS
from processor.kafka.reader import is_end
from processor.shard.checkpointer import Checkpointer
from processor.shard.gaps import Gaps
from processor.shard.lane import Lane
from processor.shard.ledger import INPUT_LOST, Gap, Ledger
from processor.shard.orders import Orders
from processor.shard.pieces import END, Piece, affordable, by_message, count_of, size_of
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.errors import TopicsError
from topics.frames import (
    EVERY_GRAPH,
    BadRecord,
    Frame,
    Order,
    Part,
    decode_record,
    position_of,
    unpack_marks,
)
from topics.limits import MAX_GRAPHS

if TYPE_CHECKING:
    from processor.worker import Worker

_log = logging.getLogger("edgesketch.shard")
_WAITING_BYTES = 16 << 20
_NOT_CREATED = "there is no such graph, and the worker's auto_create is off; create it first"


class Shard:
    """Each record changes the ledger and the lanes in one step of the event loop.

    So at any other moment, work queued in every lane sees exactly the log up to ``ledger.offset``.
    """

    def __init__(self, worker: "Worker", number: int) -> None:
        self.worker, self.number = worker, number
        self.ledger = Ledger(worker.deployment.records[worker.names.log].id)
        self.lanes: dict[str, Lane] = {}
        self.changed = False  # whether any graph differs from the last checkpoint
        self.paused = False
        self.caught_up = False  # whether it has applied all that any earlier owner did
        self.gaps = Gaps(worker.cluster, worker.deployment, number)
        self.rejecting: asyncio.Task[None] | None = None
        self.checkpointer = Checkpointer(self)
        self.orders = Orders(self)
        self._feed: Feed | None = None
        self._recovered = False
        self._tasks = [
            worker.spawn(self._run()),
            worker.spawn(self.gaps.judge(lambda: self.ledger)),
        ]

    @property
    def serving(self) -> bool:
        return self._recovered and not self.gaps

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
        self.ledger.forget(name)
        self.worker.declarations.forget(name)

    def no_place(self, declared: bool, version: int) -> str | None:
        """Why there is no place for one more graph of a kind. Version 1 had one limit for both."""
        kind, taken = "declared graphs", len(self.ledger.declared)
        if version == 1:
            kind, taken = "graphs", len(self.lanes)
        elif not declared:
            kind, taken = "graphs that an update made", len(self.lanes) - taken
        full = f"there are {MAX_GRAPHS} {kind} already, which is the limit"
        return full if taken >= MAX_GRAPHS else None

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
            del self.lanes[name], self.worker.app.table[self.number, name]
            self.worker.declarations.forget(name)

    def _halt(self) -> None:
        for task in self._tasks:
            task.cancel()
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
        await self._reach(lambda: self.ledger.offset >= end or self.paused)
        self._recovered = True
        self._tasks.append(worker.spawn(self.checkpointer.keep_up()))
        if self.paused:
            await self._reach(lambda: self.ledger.offset >= end)
        self.caught_up = True

    async def _reach(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await asyncio.sleep(0.01)
        await asyncio.gather(*(lane.run(lambda: None) for lane in self.lanes.values()))

    @property
    def _stopped(self) -> bool:
        return self._feed is None or self._feed.stopped

    async def _take(self, batch: list[Message]) -> None:
        for message in batch:
            offset = int(message.offset() or 0)
            # Records with a key are the pages of an import, read when its order comes.
            record = None if is_end(message) or message.key() else self._decode(message)
            whole = not isinstance(record, Frame)
            while isinstance(record, Frame) and not whole:
                room = await self._wait_for_room() if record.parts else 0
                if self._stopped:
                    return
                whole = self._apply(record, room)
            loaded = await self.orders.prepare(record) if isinstance(record, Order) else None
            if self._stopped:
                return
            if isinstance(record, Order):
                self.orders.obey(record, offset, loaded)
            self.ledger.offset = offset if is_end(message) else offset + 1
            if self.rejecting is not None:
                await self.rejecting

    def _decode(self, message: Message) -> Frame | Order | None:
        where = f"offset {message.offset()} of {message.topic()} partition {self.number}"
        try:
            return decode_record(message.value() or b"")
        except BadRecord as error:
            if not self.worker.options.accept_loss:
                raise TopicsError(f"cannot apply {where}: {error}; {ACCEPT_LOSS}") from None
            _log.warning("skipping %s: %s", where, error)
            self.ledger.warnings.add(INPUT_LOST)
            return None
        except TopicsError as error:
            raise TopicsError(f"cannot apply {where}: {error}") from None

    async def _wait_for_room(self) -> int:
        """Hold the log back while lanes are behind, or the budget is spent or about to be."""
        budget = self.worker.budget
        while not self._stopped:
            free = budget.free()
            if (free < 0) != self.paused:
                self.paused = free < 0
                state = "is over its memory budget, and pauses" if self.paused else "goes on"
                _log.warning("shard %d %s", self.number, state)
            waiting = sum(lane.waiting_bytes for lane in self.lanes.values())
            if budget.promised <= free and waiting < _WAITING_BYTES:
                return (free - budget.promised) // 2 + OVERDRAFT
            await asyncio.sleep(0.05 if self.paused else 0.002)
        return 0

    def _apply(self, frame: Frame, room: int) -> bool:
        """Apply as much of a frame as can grow within ``room``. True if that was all of it."""
        if (advanced := self._advance(frame)) is None:
            return True
        fresh, lost = advanced
        for lane in self.lanes.values() if lost else ():
            self._warn(lane, INPUT_LOST)
        parts = [p for p in frame.parts if p.last >= fresh and not self.orders.is_dropping(p.graph)]
        pieces = [Piece(frame.source, frame.start[0], p, fresh, size_of(p)) for p in parts]
        homeless = {part.graph: why for part in parts if (why := self._house(part, frame))}
        growing = [p for p in pieces if p.part.updates and p.part.graph not in homeless]
        stop = affordable(growing, [self.lanes[p.part.graph].update_bytes for p in growing], room)
        refused = defaultdict(list)
        for piece in pieces:
            piece.stop = stop
            if piece.part.graph == EVERY_GRAPH:
                self.ledger.warnings.update(piece.part.warnings)
            elif piece.part.graph not in homeless:
                self._hand_over(piece, frame.source.topic in self.ledger.lossy_topics)
            elif piece.part.updates is not None:
                refused[homeless[piece.part.graph]].append(piece)
        if refused:
            self.rejecting = self.worker.spawn(self._refuse(refused, self.rejecting))
        if stop != END:  # to the next call, and to a replay, the marks before it are repeats
            self.ledger.positions[frame.source] = position_of(stop, frame.start[0])
        self.gaps.reach(frame.source, self.ledger.positions[frame.source])
        return stop == END

    def _advance(self, frame: Frame) -> tuple[int, bool] | None:
        try:
            return self.ledger.advance(frame)
        except Gap as error:
            if not self.worker.options.accept_loss:
                self.gaps.skip(frame, error)
                return None
            _log.warning("%s; answers will carry the warning input_lost", error)
            return self.ledger.advance(replace(frame, lossy=True))

    def _house(self, part: Part, frame: Frame) -> str | None:
        """Make the part's graph if it is new, or say why that cannot be."""
        if part.graph in self.lanes or part.graph == EVERY_GRAPH:
            return None
        declared = part.settings is not None
        if not (declared or frame.creates):
            return _NOT_CREATED
        if full := self.no_place(declared, frame.version):
            return full
        try:
            self.add(
                Lane(self.worker, part.graph, self.engine(Settings.parse(part.settings or {})))
            )
        except SketchError as error:
            return f"the graph cannot be made: {error}"
        if declared:
            self.ledger.declared.add(part.graph)
        return None

    def _hand_over(self, piece: Piece, lossy: bool) -> None:
        part, lane = piece.part, self.lanes[piece.part.graph]
        for warning in (*part.warnings, *[INPUT_LOST] * lossy):
            self._warn(lane, warning)
        refused = 0
        if part.refused:
            marks = unpack_marks(part.refused)
            refused = int(((marks >= piece.fresh) & (marks < piece.stop)).sum())
        self.ledger.tally(part.graph, part.taken * (part.last < piece.stop), refused)
        if refused and self.number == 0:  # every shard is told, and their counts are added up
            lane.count_refused(refused)
            self.changed = True
        if count := count_of(part) if piece.stop == END and not piece.fresh else len(piece.marks()):
            lane.push(piece, count)
            self.changed = True

    def _warn(self, lane: Lane, warning: str) -> None:
        if warning not in lane.warnings:
            lane.run(lambda: lane.warnings.add(warning))
            self.changed = True

    async def _refuse(
        self, refused: dict[str, list[Piece]], earlier: asyncio.Task[None] | None
    ) -> None:
        def write() -> None:
            for reason, pieces in refused.items():
                for source, late in by_message((piece, slice(None)) for piece in pieces).items():
                    self.worker.rejects.write_late(source, reason, late)

        if earlier is not None:
            await earlier
        await asyncio.to_thread(write)
