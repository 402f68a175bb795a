"""Writing a partition of the sketch table to the changelog, and choosing when to."""

import asyncio
import logging
import time
from functools import partial
from typing import Any, NamedTuple

from processor.checkpoints.records import CheckpointWriter, Index, Manifest
from processor.kafka.cluster import Cluster
from processor.kafka.writer import Writer
from processor.state.graph import LiveGraph
from processor.state.partition import TablePartition
from processor.tasks import Tasks
from topics.layout import TopicNames
from topics.pages import Bundle

_log = logging.getLogger("edgesketch.checkpoint")
_WORK_PER_CHECKPOINT = 20  # seconds of applying for each second of writing
_LEAST_WORK = 10.0


class Written(NamedTuple):
    """A whole checkpoint, and the offset of the shard log that follows it."""

    manifest: Manifest
    bundles: list[Bundle]
    log_offset: int


class Checkpointer:
    """Checkpoints one partition, at least every ``interval`` seconds unless that is 0."""

    def __init__(
        self,
        partition: TablePartition,
        names: TopicNames,
        writer: Writer,
        cluster: Cluster,
        tasks: Tasks,
        interval: float,
    ) -> None:
        self.last: Written | None = None
        self._partition, self._names, self._interval = partition, names, interval
        self._writer, self._cluster, self._tasks = writer, cluster, tasks
        self._tp = (names.changelog, partition.number)
        self._lock = asyncio.Lock()
        self._writing: CheckpointWriter | None = None
        self._seconds_per_byte = 1 / 300e6

    def abandon(self) -> None:
        if self._writing is not None:
            self._writing.abandoned.set()

    async def keep_up(self) -> None:
        """Checkpoint when a replay would cost much more than writing does, and on a timer."""
        partition, interval = self._partition, self._interval
        if not interval:
            return
        retention = (await self._cluster.settings(self._names.log)).get("retention.ms", "")
        if retention.isdecimal() and int(retention):
            interval = min(interval, int(retention) / 4000)
        due = time.monotonic() + interval
        while True:
            await asyncio.sleep(min(0.5, interval))
            work = sum(graph.busy_seconds for graph in partition.graphs.values())
            cost = _WORK_PER_CHECKPOINT * self._seconds_per_byte * partition.nbytes
            if partition.checkpoint_soon or work > max(cost, _LEAST_WORK) or time.monotonic() > due:
                await self.write()
                due = time.monotonic() + interval

    async def write(self, everything: bool = False) -> dict[str, Any]:
        """Checkpoint now. Unless ``everything`` is asked for, what is stored already is reused.

        It goes on if the caller is cancelled, since the graphs no longer count as changed.
        """
        return await asyncio.shield(self._tasks.spawn(self._write_in_turn(everything)))

    async def _write_in_turn(self, everything: bool) -> dict[str, Any]:
        async with self._lock:
            partition, covered = self._partition, self.last.log_offset if self.last else 0
            afresh = everything or partition.changed
            if partition.unsettled or not (afresh or partition.progress.offset > covered):
                return {}
            self._writing = writer = CheckpointWriter(self._writer, *self._tp)
            try:
                return await self._write(writer, None if afresh else self.last)
            except Exception:
                if writer.abandoned.is_set():
                    return {}
                raise

    async def _write(self, writer: CheckpointWriter, reused: Written | None) -> dict[str, Any]:
        partition, shard, spent = self._partition, self._partition.number, [0.0]

        def save(number: int, graph: LiveGraph) -> Bundle:
            started = time.monotonic()
            bundle = writer.write_graph(number, graph.name, *graph.saved())
            spent[0] += time.monotonic() - started
            graph.busy_seconds = 0
            return bundle

        # No await until every graph has its task.
        partition.cuts.release()
        offset, progress = partition.progress.offset, partition.progress.stored()
        graphs = [] if reused else partition.graphs.values()
        saves = [graph.run(partial(save, number, graph)) for number, graph in enumerate(graphs)]
        partition.changed = partition.checkpoint_soon = False
        earlier, self.last = self.last, None
        _log.debug("shard %d starts a checkpoint at %d", shard, offset)
        if partition.rejecting is not None:  # a replay from here would not write them
            await asyncio.shield(partition.rejecting)
        bundles = reused.bundles if reused else await asyncio.gather(*saves)
        index = Index(bundles, progress, time.time())
        at, manifest = await asyncio.to_thread(writer.finish, index, reused and reused.manifest)
        self.last, partition.checkpointed_at = Written(manifest, bundles, offset), index.time
        size = sum(bundle.nbytes for bundle in bundles)
        _log.info("shard %d checkpointed %d bytes at %d", shard, size, offset)
        if size > 1 << 24 and not reused:
            self._seconds_per_byte = spent[0] / size
        if earlier is not None and not reused:
            await self._cluster.delete_before(self._tp, earlier.manifest.first)  # two are kept
        return {"shard": shard, "manifest": at, "log_offset": offset, "bytes": size}
