"""What a fresh command must see: the input acknowledged so far, and the changes before it."""

import asyncio
import contextlib
from collections.abc import Collection, Mapping, Sequence

from processor.control.clock import Clock
from processor.kafka.cluster import Cluster
from processor.kafka.deployment import Deployment
from processor.kafka.offsets import Routed
from processor.kafka.reader import TP
from processor.kafka.writer import Ack, acknowledged
from processor.tasks import Tasks
from topics.frames import CLOCK


class Barrier:
    """``inputs`` names the graphs that each input topic feeds, or none if it can feed any."""

    def __init__(
        self,
        inputs: Mapping[str, Collection[str]],
        routed: Routed,
        deployment: Deployment,
        cluster: Cluster,
        clock: Clock,
        tasks: Tasks,
    ) -> None:
        self._inputs, self._routed, self._tasks = inputs, routed, tasks
        self._deployment, self._cluster, self._clock = deployment, cluster, clock
        self._next_reading: dict[frozenset[str], asyncio.Task[dict[TP, int]]] = {}
        self._reading: dict[frozenset[str], asyncio.Lock] = {}
        self._floors: list[int] = []
        self._change: Sequence[Ack] = ()

    def topics_of(self, graph: str | None) -> frozenset[str]:
        """The topics that can feed a graph, or any graph; and the clock, if it follows that."""
        inputs = self._inputs.items()
        topics = frozenset(
            topic for topic, fed in inputs if graph is None or not fed or graph in fed
        )
        return topics | {CLOCK} if graph in self._clock.windows else topics

    async def input_ends(self, graph: str | None) -> dict[TP, int]:
        """The end offsets of a graph's input, or of all input, read after this call began."""
        topics = self.topics_of(graph) - {CLOCK}
        if topics not in self._next_reading:  # callers share a reading that has not begun
            self._next_reading[topics] = self._tasks.spawn(self._read_ends(topics))
        return dict(await asyncio.shield(self._next_reading[topics]))

    async def now(self, graph: str) -> dict[TP, int]:
        """What a graph must also have seen, if it follows the wall clock."""
        await self._clock.known.wait()
        return {(CLOCK, 0): self._clock.tick()} if graph in self._clock.windows else {}

    async def wait(self, behind: dict[TP, int], only_here: bool = False) -> dict[TP, int]:
        """Wait until every partition is routed up to its offset. ``behind`` keeps those not yet.

        Returns how far they are by then. ``only_here`` leaves out other workers' partitions.
        """
        pause, reached = 0.002, dict[TP, int]()
        while True:
            advanced = self._routed.advanced
            reached |= await self.look(behind, only_here)
            if not (behind.keys() & self._routed.offsets.keys() if only_here else behind):
                return reached
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await advanced.wait()
            pause = min(2 * pause, 0.1)

    async def look(self, behind: dict[TP, int], only_here: bool = False) -> dict[TP, int]:
        """Take the partitions that are routed far enough out of ``behind``, and return those."""
        here = dict(self._routed.offsets)
        elsewhere = [tp for tp, end in behind.items() if end and tp not in here and not only_here]
        offsets = await self._cluster.committed(elsewhere) | here if elsewhere else here
        reached = {tp: at for tp, end in behind.items() if (at := offsets.get(tp, 0)) >= end}
        for tp in reached:
            del behind[tp]
        return reached

    async def take_over(self) -> None:
        """Whatever an earlier controller logged comes before the queries of this one."""
        ends = await self._deployment.ends([self._deployment.names.log])
        self._floors = [end for _, end in sorted(ends.items())]

    def note_change(self, acks: Sequence[Ack]) -> None:
        """A change is on its way into each shard's log."""
        self._change = acks

    async def floors(self) -> list[int]:
        """How far each shard must have read its log to have made every change so far."""
        if acks := self._change:
            floors = [offset + 1 for offset in await acknowledged(acks)]
            if acks is self._change:
                self._floors, self._change = floors, ()
            return floors
        return self._floors

    async def _read_ends(self, topics: frozenset[str]) -> dict[TP, int]:
        async with self._reading.setdefault(topics, asyncio.Lock()):
            del self._next_reading[topics]
            return await self._deployment.ends(topics)
