"""The sketch table's Faust store: the live graphs in memory, and their checkpoints in Kafka."""

from collections.abc import Callable, Iterator, MutableMapping
from typing import Any, NamedTuple, NoReturn

from faust.stores import STORES
from faust.stores.base import Store
from faust.types import TP

from processor.checkpoints.checkpointer import Checkpointer
from processor.checkpoints.recovery import Recovery
from processor.state.graph import LiveGraph
from processor.state.partition import TablePartition

STORE_URL = "checkpoints://changelog"

Key = tuple[int, str]
"""A shard's number, and a graph's name."""


class StoreParts(NamedTuple):
    """How the store reaches Kafka. Faust hands it over among the table's ``options``."""

    recovery: Recovery
    new_checkpointer: Callable[[TablePartition], Checkpointer]


class _ByKey(MutableMapping[Key, LiveGraph]):
    """The graphs of all partitions as one mapping. It holds none itself."""

    def __init__(self, partitions: dict[int, TablePartition]) -> None:
        self._partitions = partitions

    def __getitem__(self, key: Key) -> LiveGraph:
        return self._partitions[key[0]].graphs[key[1]]

    def __setitem__(self, key: Key, graph: LiveGraph) -> None:
        partition = self._partitions[key[0]]
        partition.graphs[key[1]], partition.changed = graph, True

    def __delitem__(self, key: Key) -> None:
        self._partitions[key[0]].remove(key[1])

    def __iter__(self) -> Iterator[Key]:
        return ((n, name) for n, partition in self._partitions.items() for name in partition.graphs)

    def __len__(self) -> int:
        return sum(len(partition.graphs) for partition in self._partitions.values())


class SketchStore(Store[Key, LiveGraph]):
    """Holds a partition for each shard of this worker. It is the only home of the sketches."""

    def __post_init__(self) -> None:
        self.partitions: dict[int, TablePartition] = {}
        self.data = _ByKey(self.partitions)  # what Faust reads and writes as the table
        self._checkpointers: dict[int, Checkpointer] = {}

    @property
    def nbytes(self) -> int:
        """Any thread may ask."""
        return sum(partition.nbytes for partition in list(self.partitions.values()))

    def open(self, shard: int) -> TablePartition:
        """An empty partition, for :meth:`recover` to fill."""
        partition = self.partitions[shard] = self._parts.recovery.empty(shard)
        self._checkpointers[shard] = self._parts.new_checkpointer(partition)
        return partition

    async def recover(self, shard: int) -> int:
        """Load the newest whole checkpoint. Returns the end of the log that is left to replay."""
        checkpointer = self._checkpointers[shard]
        checkpointer.last, end = await self._parts.recovery.load(self.partitions[shard])
        return end

    async def keep_checkpointing(self, shard: int) -> None:
        await self._checkpointers[shard].keep_up()

    async def checkpoint(self, shard: int, everything: bool = False) -> dict[str, Any]:
        """Where the checkpoint is, or nothing if none was written."""
        return await self._checkpointers[shard].write(everything)

    def release(self, shard: int) -> None:
        """Forget a partition. Its next owner recovers it from Kafka."""
        self._checkpointers.pop(shard).abandon()
        self.partitions.pop(shard).abandon()

    def reset_state(self) -> None:
        for shard in list(self.partitions):
            self.release(shard)

    async def backup_partition(self, tp: TP | int, *_: Any, **__: Any) -> None:
        await self.checkpoint(tp if isinstance(tp, int) else tp.partition, everything=True)

    def apply_changelog_batch(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("the changelog holds whole checkpoints; call recover")

    restore_backup = apply_changelog_batch

    @property
    def _parts(self) -> StoreParts:
        parts: StoreParts = (self.options or {})["parts"]
        return parts


STORES.aliases[STORE_URL.partition(":")[0]] = f"{__name__}:{SketchStore.__name__}"
