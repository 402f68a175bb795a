"""How far behind the routers and this worker's shards are."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from processor.kafka.cluster import Cluster
from processor.kafka.deployment import Deployment
from processor.kafka.reader import TP
from processor.shard.shard import Shard
from topics.errors import TopicsError

_SECONDS = 2


class Lag(NamedTuple):
    """One reading of both lags."""

    inputs: dict[str, int]
    """Messages that no worker has routed yet, by topic."""

    shards: dict[int, int]
    """Records of the shard log that a shard here has yet to take."""


class LagSource(NamedTuple):
    """Where lags are read. ``routed`` has the offsets of this worker's own routers."""

    inputs: Sequence[str]
    deployment: Deployment
    cluster: Cluster
    routed: Mapping[TP, int]


class LagReader:
    """Reads the lags for any number of callers, with one question to Kafka at a time."""

    def __init__(self, shards: Mapping[int, Shard]) -> None:
        self._shards = shards
        self._reading: asyncio.Task[Lag | None] | None = None

    async def read(self, source: LagSource | None) -> Lag | None:
        """None if the broker does not answer in time. Its one open question is then left open."""
        if source is None:
            return None
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(_ask(source, dict(self._shards)))
        done, _ = await asyncio.wait([self._reading], timeout=_SECONDS)
        return done.pop().result() if done else None

    def close(self) -> None:
        if self._reading is not None:
            self._reading.cancel()


async def _ask(source: LagSource, shards: dict[int, Shard]) -> Lag | None:
    cluster, inputs = source.cluster, source.deployment.tps(*source.inputs)
    logs = {number: (source.deployment.names.log, number) for number in shards}
    try:
        ends = await cluster.ends([*inputs, *logs.values()])
        reached = dict(source.routed)
        reached |= await cluster.committed([tp for tp in inputs if tp not in reached])
        reached |= await cluster.beginnings([tp for tp in inputs if tp not in reached])
    except TopicsError:
        return None
    behind = dict.fromkeys(source.inputs, 0)
    for tp in inputs:
        behind[tp[0]] += max(0, ends[tp] - reached[tp])
    taken = {number: shard.partition.progress.offset for number, shard in shards.items()}
    return Lag(behind, {number: max(0, ends[logs[number]] - at) for number, at in taken.items()})
