"""A value of the sketch table: one graph on one shard, with its work in order, off the event loop.

Each graph has a queue of its own, so a long query on one holds up no other.
"""

import asyncio
import logging
import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from processor.columns import batch_of
from processor.kafka.rejects import Late
from processor.state.budget import Budget
from processor.state.slices import Slice, by_message
from processor.tasks import Tasks
from sketches.agm.live.keeper import Follower
from sketches.altering import altered
from sketches.core.arrays import Arrays
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.screening import Refusal
from sketches.settings import Settings
from topics.decoding import concatenate
from topics.errors import TopicsError
from topics.frames import Source

Reject = Callable[[Source, str, Mapping[int, Late]], None]
"""Stores rejects for some messages of a source, by offset, with a reason. It blocks."""

_Result = TypeVar("_Result")
_log = logging.getLogger("edgesketch.shard")
_GATHER_BYTES = 1 << 19  # small slices that are waiting are applied as one batch


class _Updates(NamedTuple):
    updates: Slice
    growth: int  # the most that it can add to the state


class _Clock(NamedTuple):
    now: float


class _Call(NamedTuple):
    work: Callable[[], Any]
    future: asyncio.Future[Any]


class LiveGraph:
    """A graph's sketches, and the queue of updates and calls that wait for them.

    If its state could not be kept, it has ``failure`` set, and answers only with that.
    """

    def __init__(
        self, name: str, engine: Engine, budget: Budget, reject: Reject, tasks: Tasks
    ) -> None:
        self.name, self.settings, self.failure = name, engine.settings, ""
        self.plain_settings = engine.settings.as_dict()
        self.status = engine.status()
        self.warnings = engine.warnings
        self.waiting_bytes = self.spare_bytes = 0
        self.followers: dict[str, Follower] = {}  # of its forest, by the name of their last step
        self.busy_seconds = 0.0
        self._engine, self._budget, self._write_rejects, self._tasks = engine, budget, reject, tasks
        self._queue: deque[_Updates | _Clock | _Call] = deque()
        self._awaited: set[asyncio.Future[Any]] = set()
        self._task: asyncio.Task[None] | None = None
        self._growth = 0
        self.on_change: Callable[[str], None] | None = None  # it is called once
        self._name, self._changes = uuid.uuid4().hex[:12], 0
        self._shedding: asyncio.Future[None] | None = None
        budget.caches.add(self)

    @property
    def version(self) -> str:
        """Names the state that work queued now will see. It changes on all shards together."""
        return f"{self._name}.{self._changes}"

    @property
    def is_busy(self) -> bool:
        return self._task is not None

    @property
    def engine(self) -> Engine:
        """Only for work that runs in its queue."""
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

    def warn(self, warning: str) -> None:
        self._changes += 1
        self.run(lambda: self.warnings.add(warning))

    def reserve(self, some: Slice, count: int) -> Callable[[], None]:
        """Count a slice against the budget, and return the step that puts it in the queue."""
        growth = count * self.update_bytes + some.nbytes  # its text ids are among those bytes
        if count:
            self.waiting_bytes += some.nbytes
            self._promise(growth)

        job = _Updates(some, growth) if count else None
        if job is None and self.settings.window is not None:  # the clock moves on every shard
            return self.tick(self._latest(some))
        return partial(self._push, job)

    def tick(self, now: float) -> Callable[[], None]:
        """The step that moves a window's clock on."""
        return partial(self._push, _Clock(now))

    def _push(self, job: _Updates | _Clock | None) -> None:
        self._changes += 1
        tell, self.on_change = self.on_change, None
        if tell is not None:
            tell(self.name)
        if job is not None:
            self._queue.append(job)
            self._task = self._task or self._tasks.spawn(self._drain())

    def _latest(self, some: Slice) -> float:
        """The greatest time that the graph accepts among the slice's batch, on any shard."""
        most = self._engine.screen.lead or 0
        times = [t for lead, t in some.batch.latest if lead <= most and some.batch.last < some.stop]
        return max(times, default=-math.inf)

    async def alter(self, settings: Settings) -> None:
        """Raises SketchError, and changes nothing, if a new sketch cannot be filled."""

        def work() -> None:
            self._engine = altered(self.engine, settings)
            self.settings, self.plain_settings = settings, settings.as_dict()
            self.warnings = self._engine.warnings
            self.followers.clear()
            self.measure()

        self._changes += 1
        await self.run(work)

    def measure(self) -> None:
        """Bring ``status`` up to date. Only for work that runs in its queue."""
        self.status, self.spare_bytes = self._engine.status(), self._engine.spare_bytes

    def shed(self) -> None:
        def free() -> None:
            self._engine.shed()
            self.measure()

        if self._shedding is None or self._shedding.done():
            self._shedding = self.run(free)

    def run(self, work: Callable[[], _Result]) -> asyncio.Future[_Result]:
        """Call ``work`` in a thread, after all that is queued now and before all that follows."""
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        self._awaited.add(future)
        future.add_done_callback(self._awaited.discard)
        self._queue.append(_Call(work, future))
        self._task = self._task or self._tasks.spawn(self._drain())
        return future

    def abandon(self) -> None:
        if self._task is not None:
            self._task.cancel()
        for future in self._awaited:
            future.cancel()
        self._promise(-self._growth)
        self._budget.caches.discard(self)

    def _promise(self, growth: int) -> None:
        self._growth += growth
        self._budget.promised += growth

    async def _drain(self) -> None:
        while self._queue or (self._engine.is_behind and not self.failure):
            job = self._queue.popleft() if self._queue else None
            if isinstance(job, _Updates):
                await self._take(job)
            elif isinstance(job, _Clock):
                self._engine.advance(job.now)
            elif job is not None:
                await self._call(*job)
            else:  # expiry goes on in steps, between which updates and queries can come
                await asyncio.to_thread(self._apply, [], 0)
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
        jobs, size = [first], first.updates.nbytes
        while size < _GATHER_BYTES and self._queue and isinstance(job := self._queue[0], _Updates):
            jobs.append(job)
            size += job.updates.nbytes
            self._queue.popleft()
        started = time.monotonic()
        if not self.failure:
            with self._budget.lend() as room:
                await asyncio.to_thread(self._apply, [job.updates for job in jobs], room)
        self.busy_seconds += time.monotonic() - started
        self.waiting_bytes -= size
        self._promise(-sum(job.growth for job in jobs))

    def _apply(self, slices: list[Slice], room: int) -> None:
        try:
            engine, timed = self._engine, self._engine.screen.lead
            columns = [some.timed_updates() if timed else some.updates() for some in slices]
            sizes, refusals = list(map(len, columns)), []
            if slices:
                arrived = np.repeat([some.arrived for some in slices], sizes) if timed else None
                refusals = engine.apply(batch_of(concatenate(columns), arrived), room)
                engine.advance(max(map(self._latest, slices)))
            else:
                engine.expire()
        except MemoryError as error:  # a replay with more memory would succeed
            raise TopicsError(
                f"graph {self.name!r} ran out of memory ({error}); give the worker more, or lower "
                "--memory so that intake pauses first"
            ) from None
        except Exception as error:  # a replay would fail again, and take every graph down with it
            _log.exception("graph %r has failed", self.name)
            self.failure = f"the graph failed while applying updates ({error})"
            return
        self.measure()
        for refusal in refusals:
            self._reject(refusal, slices, list(accumulate(sizes, initial=0)))

    def _reject(self, refusal: Refusal, slices: list[Slice], starts: list[int]) -> None:
        rows = (
            refusal.rows[(refusal.rows >= start) & (refusal.rows < stop)] - start
            for start, stop in pairwise(starts)
        )
        for source, refused in by_message(zip(slices, rows, strict=True)).items():
            self._write_rejects(source, refusal.reason, refused)


class GraphFactory:
    """Makes the live graphs of a deployment with this many ``shards``."""

    def __init__(self, shards: int, budget: Budget, reject: Reject, tasks: Tasks) -> None:
        self.shards = shards
        self._budget, self._reject, self._tasks = budget, reject, tasks

    def check(self, arguments: Mapping[str, Any], exists: bool = False) -> Settings:
        """Check the arguments of ``create``, so that every shard can build the graph."""
        settings = Settings.parse(arguments)
        if not exists:
            self._budget.require(settings.expected_bytes())
        Engine(settings, 0, self.shards)
        return settings

    def create(self, name: str, settings: Settings, shard: int) -> LiveGraph:
        return self._live(name, Engine(settings, shard, self.shards))

    def restore(self, name: str, header: dict[str, Any], arrays: Arrays) -> LiveGraph:
        """From what :meth:`LiveGraph.saved` gave."""
        if "failure" not in header:
            return self._live(name, Engine.load(header, arrays))
        graph = self._live(name, Engine(Settings.parse({})))
        graph.failure = header["failure"]
        return graph

    def _live(self, name: str, engine: Engine) -> LiveGraph:
        return LiveGraph(name, engine, self._budget, self._reject, self._tasks)
