"""Fresh queries: waiting until all input acknowledged so far is in the shard log."""

import asyncio
import contextlib
from typing import TYPE_CHECKING

from processor.kafka.group import Place

if TYPE_CHECKING:
    from processor.worker import Worker


class Barrier:
    def __init__(self, worker: "Worker") -> None:
        self._worker = worker
        self._advanced = asyncio.Event()
        self._next_reading: asyncio.Task[dict[Place, int]] | None = None
        self._reading = asyncio.Lock()

    def advanced(self) -> None:
        """A router here has had frames acknowledged."""
        self._advanced.set()
        self._advanced = asyncio.Event()

    async def input_ends(self) -> dict[Place, int]:
        """The input's end offsets, read after this call began. Callers share readings."""
        self._next_reading = self._next_reading or self._worker.spawn(self._read_ends())
        return dict(await asyncio.shield(self._next_reading))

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

    async def _read_ends(self) -> dict[Place, int]:
        async with self._reading:
            self._next_reading = None
            worker, deployment = self._worker, self._worker.deployment
            while True:
                places = [place for topic in worker.decoders for place in deployment.places(topic)]
                ends, _ = await asyncio.gather(worker.cluster.ends(places), deployment.verify())
                if len(places) == sum(len(deployment.places(topic)) for topic in worker.decoders):
                    return ends
