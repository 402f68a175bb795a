"""Fresh queries: waiting until all input acknowledged so far is in the shard log."""

import asyncio
import contextlib
from collections.abc import Collection
from typing import TYPE_CHECKING

from processor.kafka.reader import Place

if TYPE_CHECKING:
    from processor.worker import Worker


class Barrier:
    def __init__(self, worker: "Worker") -> None:
        self._worker = worker
        self._advanced = asyncio.Event()
        self._next_reading: dict[frozenset[str], asyncio.Task[dict[Place, int]]] = {}
        self._reading: dict[frozenset[str], asyncio.Lock] = {}

    def advanced(self) -> None:
        """A router here has had frames acknowledged."""
        self._advanced.set()
        self._advanced = asyncio.Event()

    async def input_ends(self, graph: str | None) -> dict[Place, int]:
        """The end offsets of a graph's input, or of all input, read after this call began."""
        topics = frozenset(self._inputs_of(graph))
        if topics not in self._next_reading:  # callers share a reading that has not begun
            self._next_reading[topics] = self._worker.spawn(self._read_ends(topics))
        return dict(await asyncio.shield(self._next_reading[topics]))

    async def wait(self, behind: dict[Place, int]) -> None:
        """Wait until every partition is routed up to its offset. ``behind`` keeps those not yet."""
        worker, pause = self._worker, 0.002
        while True:
            advanced = self._advanced
            here = {p: at for router in worker.routers.values() for p, at in router.routed.items()}
            elsewhere = [place for place, end in behind.items() if end and place not in here]
            reached = await worker.cluster.committed(elsewhere) | here if elsewhere else here
            for place in [place for place, end in behind.items() if reached.get(place, 0) >= end]:
                del behind[place]
            if not behind:
                return
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await advanced.wait()
            pause = min(2 * pause, 0.1)

    def _inputs_of(self, graph: str | None) -> Collection[str]:
        """A bound topic that is held up does not hold up the graphs that it does not feed."""
        return [
            topic
            for topic, decoder in self._worker.decoders.items()
            if graph is None or graph in ([b.graph for b in decoder.bindings] or [graph])
        ]

    async def _read_ends(self, topics: frozenset[str]) -> dict[Place, int]:
        async with self._reading.setdefault(topics, asyncio.Lock()):
            del self._next_reading[topics]
            return await self._worker.deployment.ends(topics)
