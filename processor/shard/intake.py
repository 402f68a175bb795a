"""Handing a frame's new updates to their graphs, as fast as the memory budget allows."""

import asyncio
import logging
from collections import defaultdict

from processor.commands import INPUT_LOST
from processor.shard.changes import Changes
from processor.shard.gaps import Gaps
from processor.state.budget import OVERDRAFT, Budget
from processor.state.cuts import Step
from processor.state.graph import LiveGraph, Reject
from processor.state.partition import TablePartition
from processor.state.slices import END, Slice, affordable, by_message, size_of
from processor.tasks import Tasks
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.frames import CLOCK, EVERY_GRAPH, Frame, GraphBatch, Source, Tick, position_of

_log = logging.getLogger("edgesketch.shard")
_WAITING_BYTES = 16 << 20
_NOT_CREATED = "there is no such graph, and the worker's auto_create is off; create it first"


class Intake:
    """One shard's way in for updates. It makes the graphs that they are the first to name."""

    def __init__(
        self,
        partition: TablePartition,
        gaps: Gaps,
        changes: Changes,
        budget: Budget,
        reject: Reject,
        tasks: Tasks,
    ) -> None:
        self.gaps = gaps
        self._partition, self._changes, self._budget = partition, changes, budget
        self._reject, self._tasks = reject, tasks

    async def take(self, frame: Frame) -> None:
        while not self._apply(frame, await self._room() if frame.batches else 0):
            pass

    def tick(self, tick: Tick) -> None:
        partition, source = self._partition, Source(CLOCK, "", 0)
        positions = partition.progress.positions
        positions[source] = max((tick.now, 0), positions.get(source, (0, 0)))
        walled = [graph for graph in partition.graphs.values() if graph.settings.clock == "wall"]
        partition.cuts.hand_over((CLOCK, 0), {it.name: [it.tick(tick.now / 1e3)] for it in walled})

    async def _room(self) -> int:
        """Hold the log back while graphs are behind, or the budget is spent or about to be."""
        partition, budget = self._partition, self._budget
        while True:
            free = budget.free()
            spent = free < 0 and free + budget.shed() < 0
            if spent != partition.paused:
                partition.paused = spent
                state = "is over its memory budget, and pauses" if partition.paused else "goes on"
                _log.warning("shard %d %s", partition.number, state)
            waiting = sum(graph.waiting_bytes for graph in partition.graphs.values())
            if budget.promised <= free and waiting < _WAITING_BYTES:
                return (free - budget.promised) // 2 + OVERDRAFT
            if any(graph.is_busy for graph in partition.graphs.values()):
                partition.cuts.excuse()
            else:  # what waits can only be what they hold
                partition.cuts.release()
            await asyncio.sleep(0.05 if partition.paused else 0.002)

    def _apply(self, frame: Frame, room: int) -> bool:
        """Apply as much of a frame as can grow within ``room``. True if that was all of it."""
        partition, graphs = self._partition, self._partition.graphs
        if (advanced := self.gaps.advance(frame)) is None:
            return True
        fresh, lost = advanced
        for graph in graphs.values() if lost else ():
            self._warn(graph, INPUT_LOST)
        new = [
            b for b in frame.batches if b.last >= fresh and not self._changes.is_dropping(b.graph)
        ]
        times = (frame.arrived, frame.timestamps)
        slices = [
            Slice(frame.source, frame.start[0], b, fresh, size_of(b), END, *times) for b in new
        ]
        homeless = {batch.graph: why for batch in new if (why := self._house(batch, frame))}
        growing = [s for s in slices if s.batch.updates and s.batch.graph not in homeless]
        stop = affordable(growing, [graphs[s.batch.graph].update_bytes for s in growing], room)
        refused, steps = defaultdict(list), defaultdict(list)
        for some in slices:
            some.stop, name = stop, some.batch.graph
            if name == EVERY_GRAPH:
                partition.progress.warnings.update(some.batch.warnings)
            elif name not in homeless:
                steps[name].append(self._accept(some, graphs[name]))
            elif some.batch.updates is not None:
                refused[homeless[name]].append(some)
        if refused:
            partition.rejecting = self._tasks.spawn(self._refuse(refused, partition.rejecting))
        if stop != END:  # to the next call, and to a replay, the updates before it are repeats
            partition.progress.positions[frame.source] = position_of(stop, frame.start[0])
        tp = (frame.source.topic, frame.source.partition)
        partition.cuts.hand_over(tp, steps)
        self.gaps.close(frame.source)
        return stop == END

    def _house(self, batch: GraphBatch, frame: Frame) -> str | None:
        """Make the batch's graph if it is new, or say why that cannot be."""
        partition, declared = self._partition, batch.settings is not None
        if batch.graph in partition.graphs or batch.graph == EVERY_GRAPH:
            return None
        if not (declared or frame.creates):
            return _NOT_CREATED
        if full := partition.no_place(declared, frame.version):
            return full
        try:
            partition.create(batch.graph, Settings.parse(batch.settings or {}))
        except SketchError as error:
            return f"the graph cannot be made: {error}"
        if declared:
            partition.progress.declared.add(batch.graph)
        return None

    def _accept(self, some: Slice, graph: LiveGraph) -> Step:
        partition, batch, refused = self._partition, some.batch, some.refused_messages()
        lossy = some.source.topic in partition.progress.lossy_topics
        for warning in (*batch.warnings, *[INPUT_LOST] * lossy):
            self._warn(graph, warning)
        partition.progress.tally(batch.graph, batch.taken * (batch.last < some.stop), refused)
        if refused and partition.number == 0:  # every shard is told, and their counts are added up
            graph.count_refused(refused)
            partition.changed = True
        partition.changed |= bool((count := some.count()) or graph.settings.window)
        return graph.reserve(some, count)

    def _warn(self, graph: LiveGraph, warning: str) -> None:
        if warning not in graph.warnings:
            graph.warn(warning)
            self._partition.changed = True

    async def _refuse(
        self, refused: dict[str, list[Slice]], earlier: asyncio.Task[None] | None
    ) -> None:
        def write() -> None:
            for reason, slices in refused.items():
                for source, late in by_message((some, slice(None)) for some in slices).items():
                    self._reject(source, reason, late)

        if earlier is not None:
            await earlier
        await asyncio.to_thread(write)
