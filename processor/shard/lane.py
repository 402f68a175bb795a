"""One graph on one shard: its engine, and its work in order, off the event loop.

Graphs have separate lanes, so a long query on one holds up no other.
"""

import asyncio
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Any, TypeVar

from processor.columns import batch_of
from sketches.core.arrays import I64, Arrays
from sketches.engine import Engine, Refusal
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.decoding import concatenate, from_packed
from topics.frames import Part, Source, position_of, unpack_marks
from topics.updates import Updates

if TYPE_CHECKING:
    from processor.worker import Worker

_Result = TypeVar("_Result")
_log = logging.getLogger("edgesketch.shard")
_GATHER_BYTES = 1 << 19  # small pieces that are waiting are applied as one batch


@dataclass
class Piece:
    """A frame's part for this graph, of which the marks below ``fresh`` are repeats."""

    source: Source
    first_offset: int
    part: Part
    fresh: int
    nbytes: int

    def updates(self) -> Updates:
        assert self.part.updates is not None
        updates = from_packed(self.part.updates)
        return updates.take(unpack_marks(self.part.marks) >= self.fresh) if self.fresh else updates

    def items(self, rows: I64 | slice) -> dict[int, list[int]]:
        """Where some of :meth:`updates` came from: their places in messages, by offset."""
        marks, items = unpack_marks(self.part.marks), defaultdict(list)
        for mark in marks[marks >= self.fresh][rows].tolist():
            offset, item = position_of(mark, self.first_offset)
            items[offset].append(item)
        return items


class Lane:
    """A graph whose state could not be kept has ``failure`` set, and answers only with that."""

    def __init__(self, worker: "Worker", name: str, engine: Engine, failure: str = "") -> None:
        self.name, self.settings, self.failure = name, engine.settings, failure
        self.status = engine.status()
        self.warnings = engine.warnings
        self.waiting_bytes = 0
        self.growth = 1024.0  # state bytes for each byte of frames lately: guessed high at first
        self.busy_seconds = 0.0
        self._worker, self._engine = worker, engine
        self._queue: deque[Piece | tuple[Callable[[], Any], asyncio.Future[Any]]] = deque()
        self._promised: set[asyncio.Future[Any]] = set()
        self._task: asyncio.Task[None] | None = None

    @classmethod
    def restored(
        cls, worker: "Worker", name: str, header: dict[str, Any], arrays: Arrays
    ) -> "Lane":
        if "failure" in header:
            return cls(worker, name, Engine(Settings.parse({})), header["failure"])
        return cls(worker, name, Engine.load(header, arrays))

    @property
    def engine(self) -> Engine:
        """Only for work that runs in the lane."""
        if self.failure:
            raise SketchError("graph_failed", f"{self.failure}; drop the graph, and fill it again")
        return self._engine

    def saved(self) -> tuple[dict[str, Any], Arrays]:
        return ({"failure": self.failure}, {}) if self.failure else self._engine.save()

    def push(self, piece: Piece) -> None:
        self.waiting_bytes += piece.nbytes
        self._queue.append(piece)
        self._task = self._task or self._worker.spawn(self._drain())

    def run(self, work: Callable[[], _Result]) -> asyncio.Future[_Result]:
        """Call ``work`` in a thread, after all that is queued now and before all that follows."""
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        self._promised.add(future)
        future.add_done_callback(self._promised.discard)
        self._queue.append((work, future))
        self._task = self._task or self._worker.spawn(self._drain())
        return future

    def abandon(self) -> None:
        if self._task is not None:
            self._task.cancel()
        for future in self._promised:
            future.cancel()

    async def _drain(self) -> None:
        while self._queue:
            job = self._queue.popleft()
            if isinstance(job, Piece):
                await self._take(job)
            else:
                await self._call(*job)
        self._task = None

    @staticmethod
    async def _call(work: Callable[[], Any], future: asyncio.Future[Any]) -> None:
        settle: Callable[[Any], None] = future.set_result
        try:
            outcome = await asyncio.to_thread(work)
        except Exception as error:
            settle, outcome = future.set_exception, error
        if not future.cancelled():
            settle(outcome)

    async def _take(self, first: Piece) -> None:
        pieces, size = [first], first.nbytes
        while size < _GATHER_BYTES and self._queue and isinstance(job := self._queue[0], Piece):
            pieces.append(job)
            size += job.nbytes
            self._queue.popleft()
        before, started = self.status["state_bytes"], time.monotonic()
        if not self.failure:
            await asyncio.to_thread(self._apply, pieces)
        self.busy_seconds += time.monotonic() - started
        self.growth = max(self.growth / 2, 2 * (self.status["state_bytes"] - before) / size, 8)
        self.waiting_bytes -= size

    def _apply(self, pieces: list[Piece]) -> None:
        columns = [piece.updates() for piece in pieces]
        try:
            refusals = self._engine.apply(batch_of(concatenate(columns)))
        except MemoryError:
            raise  # a replay with more memory would succeed
        except Exception as error:  # a replay would fail again, and take every graph down with it
            _log.exception("graph %r has failed", self.name)
            self.failure = f"the graph failed while applying updates ({error})"
            return
        self.status = self._engine.status()
        for refusal in refusals:
            self._reject(refusal, pieces, list(accumulate(map(len, columns), initial=0)))

    def _reject(self, refusal: Refusal, pieces: list[Piece], starts: list[int]) -> None:
        by_source: dict[Source, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for piece, start, stop in zip(pieces, starts, starts[1:], strict=False):
            rows = refusal.rows[(refusal.rows >= start) & (refusal.rows < stop)] - start
            for offset, items in piece.items(rows).items():
                by_source[piece.source][offset] += items
        for source, by_offset in by_source.items():
            self._worker.rejects.write_late(source, self.name, refusal.reason, by_offset)
