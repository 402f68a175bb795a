"""Input that the shard log skips, as it does when the group's offsets are moved forward.

The frames after a gap are left out. If the offsets have been moved back since, the same input
comes again and closes it. Otherwise the worker stops. Until then the shard answers nothing and
writes no checkpoint, so that a replay with ``--accept-loss`` still finds those frames.
"""

import asyncio
import logging
from typing import NamedTuple

from msgspec.structs import replace

from processor.kafka.cluster import Cluster
from processor.kafka.deployment import ACCEPT_LOSS, Deployment
from processor.kafka.reader import Lost
from processor.state.partition import TablePartition
from processor.state.progress import Gap
from topics.frames import Frame, Position, Source

_log = logging.getLogger("edgesketch.shard")


class _Open(NamedTuple):
    error: Gap
    end: Position


class Gaps:
    """One shard's open gaps. True while there is any."""

    def __init__(
        self, partition: TablePartition, cluster: Cluster, deployment: Deployment, accept_loss: bool
    ) -> None:
        self._partition, self._cluster, self._deployment = partition, cluster, deployment
        self._accept_loss = accept_loss
        self._open: dict[Source, _Open] = {}
        self._opened = asyncio.Event()

    def __bool__(self) -> bool:
        return bool(self._open)

    def advance(self, frame: Frame) -> tuple[int, bool] | None:
        """Like ``Progress.advance``, but None for a frame that lies past a gap."""
        try:
            return self._partition.progress.advance(frame)
        except Gap as error:
            if self._accept_loss:
                _log.warning("%s; answers will carry the warning input_lost", error)
                return self._partition.progress.advance(replace(frame, lossy=True))
            first = self._open.get(frame.source, _Open(error, frame.end))
            self._open[frame.source] = _Open(first.error, max(first.end, frame.end))
            self._partition.unsettled.add(frame.source)
            self._opened.set()
            return None

    def close(self, source: Source) -> None:
        """Close the source's gap, if all that was left out has come again."""
        if source in self._open and self._position(source) >= self._open[source].end:
            del self._open[source]
            self._partition.unsettled.remove(source)

    async def judge(self) -> None:
        """Raise Lost once a gap is sure to stay."""
        while True:
            await self._opened.wait()
            for source, (error, end) in list(self._open.items()):
                if not await self._may_close(source, end) and source in self._open:
                    raise Lost(
                        f"{error}; if the group's offset was moved, move it back to "
                        f"{self._position(source)[0]}, and to do without that input, {ACCEPT_LOSS}"
                    )
            if not self._open:
                self._opened.clear()
            await asyncio.sleep(0.2)

    def _position(self, source: Source) -> Position:
        return self._partition.progress.positions.get(source, (0, 0))

    async def _may_close(self, source: Source, end: Position) -> bool:
        deployment, tp = self._deployment, (source.topic, source.partition)
        if source.topic not in deployment.records:
            return False
        epoch = (await deployment.epochs(source.topic)).get(source.partition, 0)
        # In this order: every frame below the committed offset is in the log before its end.
        committed = (await self._cluster.committed([tp])).get(tp, 0)
        ends = await deployment.ends([source.topic, deployment.names.log])
        while self._partition.progress.offset < ends[deployment.names.log, self._partition.number]:
            await asyncio.sleep(0.01)
        return (
            source == deployment.source(tp, epoch)
            and end[0] <= ends.get(tp, 0)
            and committed <= self._position(source)[0]
        )
