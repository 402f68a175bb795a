"""Input that the shard log skips, as it does when the group's offsets are moved forward.

The frames after a gap are left out. If the offsets have been moved back since, the same input
comes again and closes it. Otherwise the worker stops. Until then the shard answers nothing and
writes no checkpoint, so that a replay with ``--accept-loss`` still finds those frames.
"""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from processor.deployment import ACCEPT_LOSS, Deployment
from processor.kafka.cluster import Cluster
from processor.kafka.reader import Lost
from processor.shard.ledger import Gap, Ledger
from topics.frames import Frame, Position, Source


class _Open(NamedTuple):
    error: Gap
    end: Position


class Gaps:
    """One shard's open gaps. True while there is any."""

    def __init__(self, cluster: Cluster, deployment: Deployment, shard: int) -> None:
        self._cluster, self._deployment = cluster, deployment
        self._log = (deployment.names.log, shard)
        self._open: dict[Source, _Open] = {}
        self._opened = asyncio.Event()

    def __bool__(self) -> bool:
        return bool(self._open)

    def skip(self, frame: Frame, error: Gap) -> None:
        first = self._open.get(frame.source, _Open(error, frame.end))
        self._open[frame.source] = _Open(first.error, max(first.end, frame.end))
        self._opened.set()

    def reach(self, source: Source, position: Position) -> None:
        if source in self._open and position >= self._open[source].end:
            del self._open[source]

    async def judge(self, ledger: Callable[[], Ledger]) -> None:
        """Raise Lost once a gap is sure to stay."""
        while True:
            await self._opened.wait()
            for source, (error, end) in list(self._open.items()):
                if not await self._may_close(source, end, ledger()) and source in self._open:
                    start = ledger().positions.get(source, (0, 0))[0]
                    raise Lost(
                        f"{error}; if the group's offset was moved, move it back to {start}, and "
                        f"to do without that input, {ACCEPT_LOSS}"
                    )
            if not self._open:
                self._opened.clear()
            await asyncio.sleep(0.2)

    async def _may_close(self, source: Source, end: Position, ledger: Ledger) -> bool:
        deployment, place = self._deployment, (source.topic, source.partition)
        if source.topic not in deployment.records:
            return False
        epoch = (await deployment.epochs(source.topic)).get(source.partition, 0)
        # In this order: every frame below the committed offset is in the log before its end.
        committed = (await self._cluster.committed([place])).get(place, 0)
        ends = await deployment.ends([source.topic, self._log[0]])
        while ledger.offset < ends[self._log]:
            await asyncio.sleep(0.01)
        return (
            source == deployment.source(place, epoch)
            and end[0] <= ends.get(place, 0)
            and committed <= ledger.positions.get(source, (0, 0))[0]
        )
