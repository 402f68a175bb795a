"""Fresh queries: waiting until all input acknowledged so far is in the shard log."""

import asyncio
import contextlib
from collections.abc import Collection, Mapping

from processor.kafka.cluster import Cluster
from processor.kafka.deployment import Deployment
from processor.kafka.offsets import Routed
from processor.kafka.reader import TP
from processor.tasks import Tasks


class Barrier:
    """``inputs`` names the graphs that each input topic feeds, or none if it can feed any."""

    def __init__(
        self,
        inputs: Mapping[str, Collection[str]],
        routed: Routed,
        deployment: Deployment,
        cluster: Cluster,
        tasks: Tasks,
    ) -> None:
        self._inputs, self._routed, self._tasks = inputs, routed, tasks
        self._deployment, self._cluster = deployment, cluster
        self._next_reading: dict[frozenset[str], asyncio.Task[dict[TP, int]]] = {}
        self._reading: dict[frozenset[str], asyncio.Lock] = {}

    async def input_ends(self, graph: str | None) -> dict[TP, int]:
        """The end offsets of a graph's input, or of all input, read after this call began."""
        topics = frozenset(
            topic for topic, fed in self._inputs.items() if graph is None or not fed or graph in fed
        )
        if topics not in self._next_reading:  # callers share a reading that has not begun
            self._next_reading[topics] = self._tasks.spawn(self._read_ends(topics))
        return dict(await asyncio.shield(self._next_reading[topics]))

    async def wait(self, behind: dict[TP, int]) -> None:
        """Wait until every partition is routed up to its offset. ``behind`` keeps those not yet."""
        pause = 0.002
        while True:
            advanced, here = self._routed.advanced, dict(self._routed.offsets)
            elsewhere = [tp for tp, end in behind.items() if end and tp not in here]
            reached = await self._cluster.committed(elsewhere) | here if elsewhere else here
            for tp in [tp for tp, end in behind.items() if reached.get(tp, 0) >= end]:
                del behind[tp]
            if not behind:
                return
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await advanced.wait()
            pause = min(2 * pause, 0.1)

    async def _read_ends(self, topics: frozenset[str]) -> dict[TP, int]:
        async with self._reading.setdefault(topics, asyncio.Lock()):
            del self._next_reading[topics]
            return await self._deployment.ends(topics)
