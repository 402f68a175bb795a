"""A frame's updates for one graph, and cutting a frame so that its growth fits in memory."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from processor.rejects import Late
from sketches.core.arrays import I64
from topics.decoding import from_packed
from topics.errors import TopicsError
from topics.frames import Part, Source, unpack_marks
from topics.updates import Updates

END = 2**63 - 1
"""A mark past all others."""


@dataclass
class Piece:
    """The updates of a part from the mark ``fresh`` up to ``stop``. Earlier ones are repeats."""

    source: Source
    first_offset: int
    part: Part
    fresh: int
    nbytes: int
    stop: int = END

    def updates(self) -> Updates:
        assert self.part.updates is not None
        updates = from_packed(self.part.updates)
        if updates.names is not None:  # the kernels would trust these indexes
            offsets, data = updates.names
            top = max(ids.view(np.uint64).max(initial=0) for ids in (updates.u, updates.v))
            if offsets[-1] != len(data) or top >= len(offsets) - 1:
                raise TopicsError("a frame of the shard log is damaged")
        whole = not self.fresh and self.stop == END
        return updates if whole else updates.take(self._rows(unpack_marks(self.part.marks)))

    def marks(self) -> I64:
        """The mark of each of :meth:`updates`."""
        marks = unpack_marks(self.part.marks)
        return marks[self._rows(marks)]

    def items(self, rows: I64 | slice) -> dict[int, I64]:
        """Where some of :meth:`updates` came from: their places in messages, by offset."""
        marks = self.marks()[rows]
        offsets, starts = np.unique(marks >> 32, return_index=True)
        places = np.split(marks & 0xFFFFFFFF, starts[1:])
        return dict(zip((offsets + self.first_offset).tolist(), places, strict=False))

    def _rows(self, marks: I64) -> slice:
        return slice(*np.searchsorted(marks, [self.fresh, self.stop]).tolist())


def size_of(part: Part) -> int:
    """The memory of a part that waits."""
    fields = msgspec.structs.astuple(part.updates) if part.updates else ()
    return 512 + len(part.marks) + sum(len(field) for field in fields if isinstance(field, bytes))


def count_of(part: Part) -> int:
    return 0 if part.updates is None else len(part.updates.u) // part.updates.width


def affordable(pieces: Sequence[Piece], costs: Sequence[int], room: int) -> int:
    """The mark up to which the pieces' updates fit in ``room``, at each piece's cost for one.

    The first update always fits.
    """
    if sum(count_of(piece.part) * cost for piece, cost in zip(pieces, costs, strict=True)) <= room:
        return END
    columns = [piece.marks() for piece in pieces]
    marks = np.concatenate(columns)
    order = np.argsort(marks, kind="stable")
    totals = np.cumsum(np.repeat(costs, list(map(len, columns)))[order])
    fitting = max(1, int(np.searchsorted(totals, room, "right")))
    return int(marks[order[fitting]]) if fitting < len(marks) else END


def by_message(refused: Iterable[tuple[Piece, I64 | slice]]) -> dict[Source, dict[int, Late]]:
    """Rows of pieces, gathered by the message that they came from."""
    found: dict[tuple[Source, int], list[tuple[str, NDArray[Any]]]] = defaultdict(list)
    for piece, rows in refused:
        for offset, items in piece.items(rows).items():
            found[piece.source, offset].append((piece.part.graph, items))
    late: dict[Source, dict[int, Late]] = defaultdict(dict)
    for (source, offset), shares in found.items():
        graphs, items = zip(*shares, strict=True)
        graph = graphs[0] if len(set(graphs)) == 1 else None
        late[source][offset] = Late(np.sort(np.concatenate(items)), graph)
    return late
