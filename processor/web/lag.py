"""How far behind the routers and this worker's shards are."""

import asyncio
from typing import TYPE_CHECKING, NamedTuple

from topics.errors import TopicsError

if TYPE_CHECKING:
    from processor.worker import Worker

_SECONDS = 2


class Lag(NamedTuple):
    inputs: dict[str, int]
    """Messages that no worker has routed yet, by topic."""

    shards: dict[int, int]
    """Records of the shard log that a shard here has yet to take."""


class LagReader:
    def __init__(self, worker: "Worker") -> None:
        self._worker = worker
        self._reading: asyncio.Task[Lag | None] | None = None

    async def read(self) -> Lag | None:
        """None if the broker does not answer in time. Its one open question is then left open."""
        if not hasattr(self._worker, "group"):  # the last thing made when a worker connects
            return None
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(self._ask())
        done, _ = await asyncio.wait([self._reading], timeout=_SECONDS)
        return done.pop().result() if done else None

    def close(self) -> None:
        if self._reading is not None:
            self._reading.cancel()

    async def _ask(self) -> Lag | None:
        worker, shards = self._worker, dict(self._worker.shards)
        inputs = [place for topic in worker.decoders for place in worker.deployment.places(topic)]
        logs = {number: (worker.names.log, number) for number in shards}
        try:
            ends = await worker.cluster.ends([*inputs, *logs.values()])
            reached = {p: at for r in worker.routers.values() for p, at in r.routed.items()}
            reached |= await worker.cluster.committed([p for p in inputs if p not in reached])
            reached |= await worker.cluster.beginnings([p for p in inputs if p not in reached])
        except TopicsError:
            return None
        behind = dict.fromkeys(worker.decoders, 0)
        for place in inputs:
            behind[place[0]] += max(0, ends[place] - reached[place])
        return Lag(behind, {n: max(0, ends[logs[n]] - s.ledger.offset) for n, s in shards.items()})
