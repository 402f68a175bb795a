"""Filling a partition of the sketch table from its newest whole checkpoint."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import closing

from processor.checkpoints.checkpointer import Written
from processor.checkpoints.records import CheckpointReader, manifests
from processor.commands import INPUT_LOST
from processor.kafka.cluster import Cluster
from processor.kafka.deployment import ACCEPT_LOSS, NEW_PREFIX, Deployment
from processor.kafka.reader import Lost, Scanner
from processor.state.graph import GraphFactory, LiveGraph
from processor.state.partition import TablePartition
from processor.state.progress import Progress
from sketches.errors import SketchError
from topics.errors import TopicsError
from topics.pages import Damaged

_log = logging.getLogger("edgesketch.checkpoint")


class Recovery:
    """Reads the changelog. ``scan`` opens a partition of a topic."""

    def __init__(
        self,
        cluster: Cluster,
        deployment: Deployment,
        scan: Callable[[str, int], Scanner],
        factory: GraphFactory,
        accept_loss: bool,
    ) -> None:
        self._cluster, self._deployment, self._scan = cluster, deployment, scan
        self._factory, self._accept_loss = factory, accept_loss
        self._names = deployment.names

    def empty(self, shard: int) -> TablePartition:
        return TablePartition(shard, Progress(self._log_id), self._factory)

    async def load(self, partition: TablePartition) -> tuple[Written | None, int]:
        """Returns the checkpoint that was loaded, if any, and the end of the shard's log."""
        shard, log = partition.number, (self._names.log, partition.number)
        _log.debug("shard %d starts to recover", shard)
        low = (await self._cluster.beginnings([log]))[log]
        reader, graphs, faults = await asyncio.to_thread(self._find, shard)
        end = (await self._deployment.ends([log[0]]))[log]
        last = None
        if reader is not None:
            partition.progress = Progress.restored(reader.index.progress)
            partition.graphs = {graph.name: graph for graph in graphs}
            partition.checkpointed_at = reader.index.time
            last = Written(reader.manifest, reader.index.bundles, partition.progress.offset)
            _log.info("shard %d recovered the checkpoint at %d", shard, last.log_offset)
        if not low <= (offset := partition.progress.offset) <= end:
            self._accept(shard, range(offset, low) if offset < low else range(end, offset), faults)
            partition.progress.warnings.add(INPUT_LOST)
            # What is left of the log is read, and the progress tells which of it is new.
            partition.progress.offset = low
            partition.changed = partition.checkpoint_soon = True
        return last, end

    @property
    def _log_id(self) -> str:
        return self._deployment.records[self._names.log].id

    def _accept(self, shard: int, lost: range, faults: list[str]) -> None:
        what = (
            f"shard {shard} cannot be recovered: offsets {lost.start} to {lost.stop - 1} of "
            f"{self._names.log} are lost, and no whole checkpoint replaces them"
            + "".join(f"; {fault}" for fault in faults[:3])
        )
        if not self._accept_loss:
            raise Lost(f"{what}; {NEW_PREFIX}, or {ACCEPT_LOSS}")
        _log.warning("%s; answers will carry the warning input_lost", what)

    def _find(self, shard: int) -> tuple[CheckpointReader | None, list[LiveGraph], list[str]]:
        faults: list[str] = []
        tried: set[str] = set()
        with closing(self._scan(self._names.changelog, shard)) as scanner:
            for offset, page in manifests(scanner):
                try:
                    reader = CheckpointReader(scanner, offset, page)
                    return reader, self._graphs(reader, tried), faults
                except Damaged as error:
                    faults.append(
                        f"the checkpoint at {offset} of {scanner.topic} is unusable: {error}"
                    )
                    _log.warning("shard %d: %s", shard, faults[-1])
        return None, [], faults

    def _graphs(self, reader: CheckpointReader, tried: set[str]) -> list[LiveGraph]:
        if reader.manifest.pages in tried:
            raise Damaged("it shares the pages of a damaged one")
        tried.add(reader.manifest.pages)
        try:
            if Progress.restored(reader.index.progress).log_id != self._log_id:
                raise Lost(
                    f"{self._names.log} was deleted and recreated after a checkpoint; {NEW_PREFIX}"
                )
            return [
                self._factory.restore(bundle.graph, bundle.header, arrays)
                for bundle, arrays in zip(reader.index.bundles, reader.load(), strict=True)
            ]
        except SketchError as error:
            raise TopicsError(
                f"cannot load a checkpoint: {error}; run the release that wrote it"
            ) from None
        except (LookupError, TypeError, ValueError) as error:
            raise Damaged(f"it does not hold what its index says ({error})") from None
