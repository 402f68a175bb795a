"""One graph on one shard: its engine, and its work in order, off the event loop.

Graphs have separate lanes, so a long query on one holds up no other.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from processor.columns import batch_of
from processor.shard.pieces import Piece, by_message
from sketches.core.arrays import Arrays
from sketches.engine import Engine, Refusal
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.decoding import concatenate
from topics.errors import TopicsError

if TYPE_CHECKING:
    from processor.worker import Worker

_Result = TypeVar("_Result")
_log = logging.getLogger("edgesketch.shard")
_GATHER_BYTES = 1 << 19  # small pieces that are waiting are applied as one batch


class _Updates(NamedTuple):
    piece: Piece
    growth: int  # the most that it can add to the state


class _Call(NamedTuple):
    work: Callable[[], Any]
    future: asyncio.Future[Any]


class Lane:
    """A graph whose state could not be kept has ``failure`` set, and answers only with that."""

    def __init__(self, worker: "Worker", name: str, engine: Engine, failure: str = "") -> None:
        self.name, self.settings, self.failure = name, engine.settings, failure
        self.status = engine.status()
        self.warnings = engine.warnings
        self.waiting_bytes = 0
        self.busy_seconds = 0.0
        self._worker, self._engine = worker, engine
        self._queue: deque[_Updates | _Call] = deque()
        self._promised: set[asyncio.Future[Any]] = set()
        self._task: asyncio.Task[None] | None = None
        self._growth = 0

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

    @property
    def update_bytes(self) -> int:
        """The most that one more update can add to the state."""
        return self._engine.update_bytes

    def saved(self) -> tuple[dict[str, Any], Arrays]:
        return ({"failure": self.failure}, {}) if self.failure else self._engine.save()

    def count_refused(self, messages: int) -> None:
        def count() -> None:
            self._engine.refused += messages
            self.status = self.status | {"refused": self._engine.refused}

        self.run(count)

    def push(self, piece: Piece, updates: int) -> None:
        growth = updates * self.update_bytes + piece.nbytes  # its text ids are among those bytes
        self.waiting_bytes += piece.nbytes
        self._promise(growth)
        self._queue.append(_Updates(piece, growth))
        self._task = self._task or self._worker.spawn(self._drain())

    def run(self, work: Callable[[], _Result]) -> asyncio.Future[_Result]:
        """Call ``work`` in a thread, after all that is queued now and before all that follows."""
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        self._promised.add(future)
        future.add_done_callback(self._promised.discard)
        self._queue.append(_Call(work, future))
        self._task = self._task or self._worker.spawn(self._drain())
        return future

    def abandon(self) -> None:
        if self._task is not None:
            self._task.cancel()
        for future in self._promised:
            future.cancel()
        self._promise(-self._growth)

    def _promise(self, growth: int) -> None:
        self._growth += growth
        self._worker.budget.promised += growth

    async def _drain(self) -> None:
        while self._queue:
            job = self._queue.popleft()
            if isinstance(job, _Updates):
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

    async def _take(self, first: _Updates) -> None:
        jobs, size = [first], first.piece.nbytes
        while size < _GATHER_BYTES and self._queue and isinstance(job := self._queue[0], _Updates):
            jobs.append(job)
            size += job.piece.nbytes
            self._queue.popleft()
        budget, started = self._worker.budget, time.monotonic()
        if not self.failure:
            with budget.lend() as room:
                await asyncio.to_thread(self._apply, [job.piece for job in jobs], room)
        self.busy_seconds += time.monotonic() - started
        self.waiting_bytes -= size
        self._promise(-sum(job.growth for job in jobs))

    def _apply(self, pieces: list[Piece], room: int) -> None:
        try:
            columns = [piece.updates() for piece in pieces]
            refusals = self._engine.apply(batch_of(concatenate(columns)), room)
        except MemoryError as error:  # a replay with more memory would succeed
            raise TopicsError(
                f"graph {self.name!r} ran out of memory ({error}); give the worker more, or lower "
                "--memory so that intake pauses first"
            ) from None
        except Exception as error:  # a replay would fail again, and take every graph down with it
            _log.exception("graph %r has failed", self.name)
            self.failure = f"the graph failed while applying updates ({error})"
            return
        self.status = self._engine.status()
        for refusal in refusals:
            self._reject(refusal, pieces, list(accumulate(map(len, columns), initial=0)))

    def _reject(self, refusal: Refusal, pieces: list[Piece], starts: list[int]) -> None:
        rows = (
            refusal.rows[(refusal.rows >= start) & (refusal.rows < stop)] - start
            for start, stop in pairwise(starts)
        )
        for source, refused in by_message(zip(pieces, rows, strict=True)).items():
            self._worker.rejects.write_late(source, refusal.reason, refused)
