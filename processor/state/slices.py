"""A frame's updates for one graph, and cutting a frame so that its growth fits in memory."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from processor.kafka.rejects import Late
from sketches.core.arrays import I64
from topics.decoding import from_packed
from topics.errors import TopicsError
from topics.frames import GraphBatch, Source, unpack_deltas
from topics.timestamps import Timestamps
from topics.updates import Updates

END = 2**63 - 1
"""A delta past all others."""


@dataclass
class Slice:
    """The updates of a batch from the delta ``fresh`` up to ``stop``. Earlier ones are repeats."""

    source: Source
    first_offset: int
    batch: GraphBatch
    fresh: int
    nbytes: int
    stop: int = END
    arrived: float = 0
    timestamps: Timestamps | None = None

    def timed_updates(self) -> Updates:
        """Those with no time of their own have their message's."""
        updates = self.updates()
        if self.timestamps is None or (updates.t is not None and not np.isnan(updates.t).any()):
            return updates
        t = self.timestamps.at(self.deltas() >> 32)
        return replace(
            updates, t=t if updates.t is None else np.where(np.isnan(updates.t), t, updates.t)
        )

    def updates(self) -> Updates:
        assert self.batch.updates is not None
        updates = from_packed(self.batch.updates)
        if updates.names is not None:  # the kernels would trust these indexes
            offsets, data = updates.names
            top = max(ids.view(np.uint64).max(initial=0) for ids in (updates.u, updates.v))
            if offsets[-1] != len(data) or top >= len(offsets) - 1:
                raise TopicsError("a frame of the shard log is damaged")
        if self.batch.keys:
            key = np.frombuffer(self.batch.keys, "<u8").astype(np.uint64).reshape(-1, 2)
            updates = replace(updates, key=key)
        if self._is_whole:
            return updates
        return updates.take(self._rows(unpack_deltas(self.batch.deltas)))

    def deltas(self) -> I64:
        """The delta of each of :meth:`updates`."""
        deltas = unpack_deltas(self.batch.deltas)
        return deltas[self._rows(deltas)]

    def count(self) -> int:
        return _count(self.batch) if self._is_whole else len(self.deltas())

    def refused_messages(self) -> int:
        if not self.batch.refused:
            return 0
        deltas = unpack_deltas(self.batch.refused)
        return len(deltas[self._rows(deltas)])

    def items(self, rows: I64 | slice) -> dict[int, I64]:
        """Where some of :meth:`updates` came from: their places in messages, by offset."""
        deltas = self.deltas()[rows]
        offsets, starts = np.unique(deltas >> 32, return_index=True)
        places = np.split(deltas & 0xFFFFFFFF, starts[1:])
        return dict(zip((offsets + self.first_offset).tolist(), places, strict=False))

    @property
    def _is_whole(self) -> bool:
        return not self.fresh and self.stop == END

    def _rows(self, deltas: I64) -> slice:
        return slice(*np.searchsorted(deltas, [self.fresh, self.stop]).tolist())


def size_of(batch: GraphBatch) -> int:
    """The memory of a batch that waits."""
    fields = msgspec.structs.astuple(batch.updates) if batch.updates else ()
    columns = (batch.deltas, batch.keys, *fields)
    return 512 + sum(len(column) for column in columns if isinstance(column, bytes))


def _count(batch: GraphBatch) -> int:
    return 0 if batch.updates is None else len(batch.updates.u) // batch.updates.width


def affordable(slices: Sequence[Slice], costs: Sequence[int], room: int) -> int:
    """The delta up to which the slices' updates fit in ``room``, at each slice's cost for one.

    The first update always fits.
    """
    if sum(_count(some.batch) * cost for some, cost in zip(slices, costs, strict=True)) <= room:
        return END
    columns = [some.deltas() for some in slices]
    deltas = np.concatenate(columns)
    order = np.argsort(deltas, kind="stable")
    totals = np.cumsum(np.repeat(costs, list(map(len, columns)))[order])
    fitting = max(1, int(np.searchsorted(totals, room, "right")))
    return int(deltas[order[fitting]]) if fitting < len(deltas) else END


def by_message(refused: Iterable[tuple[Slice, I64 | slice]]) -> dict[Source, dict[int, Late]]:
    """Rows of slices, gathered by the message that they came from."""
    found: dict[tuple[Source, int], list[tuple[str, NDArray[Any]]]] = defaultdict(list)
    for some, rows in refused:
        for offset, items in some.items(rows).items():
            found[some.source, offset].append((some.batch.graph, items))
    late: dict[Source, dict[int, Late]] = defaultdict(dict)
    for (source, offset), shares in found.items():
        graphs, items = zip(*shares, strict=True)
        graph = graphs[0] if len(set(graphs)) == 1 else None
        late[source][offset] = Late(np.sort(np.concatenate(items)), graph)
    return late
