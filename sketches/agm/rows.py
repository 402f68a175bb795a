"""Sketch rows: a summary of a vertex's edges whose size does not grow with its degree.

A row has columns of ℓ0 samplers. Summed over a set of vertices, rows cancel the edges inside it,
and can give up an edge that leaves it.
"""

from typing import NamedTuple

import numpy as np

from sketches.agm import ingest
from sketches.agm.bucket import FIRST_GROUP, GROUP
from sketches.core.arrays import I32, Arrays, Bools, blank, drain, extended
from sketches.core.hashing import derive
from sketches.core.table import Counted
from sketches.core.threads import Backlog, in_slices

_FIXED_BYTES = 4 * ingest.GUTTER_ROOM + 1 + 24 + 8  # gutter, totals, and the two index maps


def first_levels(columns: int) -> int:
    """Enough levels that rows hold at least 95% of the edges between promoted vertices."""
    return (20 * columns).bit_length()


def row_bytes(columns: int, levels: int | None = None) -> int:
    return 16 * columns * ((levels or first_levels(columns)) + 1) + _FIXED_BYTES


class _Sorted(NamedTuple):
    exact: Bools  # the edges that rows do not hold
    first: I32  # the row of each end, or -1
    second: I32
    deletes: int
    heavy: int  # edges whose count no gutter can hold


class Rows:
    """The sketch rows of one store, for the vertices that have been given one.

    They hold an edge when both ends have a row and it is within ``levels`` in every column.
    Deeper edges stay with the caller, exactly. So levels that few edges reach need no memory,
    and can be added later.
    """

    def __init__(self, seed: int, purpose: str, columns: int) -> None:
        self.columns = columns
        self.seeds = derive(seed, purpose, FIRST_GROUP + columns // GROUP)
        self.row_of = blank(0, np.int32)  # row + 1, or 0
        self.saw_deletes = False
        self._count = 0
        self._backlog = Backlog()  # finished before rows are read or moved
        self._buckets = blank((0, first_levels(columns) + 1, columns, 2), np.uint64)
        self._totals = blank((0, 3), np.uint64)
        self._vertex_of = blank(0, np.int32)
        self._entries = blank((0, ingest.GUTTER_ROOM), np.uint32)
        self._filled = blank(0, np.uint8)

    def __len__(self) -> int:
        return self._count

    @property
    def levels(self) -> int:
        return int(self._buckets.shape[1]) - 1

    @property
    def vertices(self) -> I32:
        """The vertex of each row."""
        return self._vertex_of[: self._count]

    @property
    def row_bytes(self) -> int:
        return row_bytes(self.columns, self.levels)

    @property
    def nbytes(self) -> int:
        return self._count * (self.row_bytes - 4) + self.row_of.nbytes

    def settled(self) -> ingest.State:
        """Buckets, totals, vertices and seeds, with nothing left in a gutter."""
        self._backlog.finish()
        state, gutters = self._state, self._gutters
        if self._filled.any():

            def flush(part: slice) -> None:
                ingest.flush_rows(state, gutters, part.start, part.stop, ingest.scratch())

            in_slices(self._count, flush)
        return state

    def promote(self, vertices: I32) -> None:
        """Give rows to vertices, in rising order, that have none."""
        if len(vertices):
            self._backlog.finish()
            start, self._count = self._count, self._count + len(vertices)
            self._buckets = extended(self._buckets, self._count)
            self._totals = extended(self._totals, self._count)
            self._vertex_of = extended(self._vertex_of, self._count)
            self._entries = extended(self._entries, self._count)
            self._filled = extended(self._filled, self._count)
            self._vertex_of[start : self._count] = vertices
            self.cover(int(vertices[-1]) + 1)
            self.row_of[vertices] = np.arange(start + 1, self._count + 1)

    def cover(self, size: int) -> None:
        """Let ``row_of`` be indexed by any of ``size`` vertices."""
        self.row_of = extended(self.row_of, size)

    def would_hold(self, edges: Counted, levels: int) -> int:
        """How many of some edges the rows would hold, if they had this many levels."""
        return int(np.count_nonzero(~self._sort(edges, levels).exact))

    def add(self, edges: Counted) -> Bools:
        """Add the edges that rows hold, and mark the others, which belong with the caller."""
        a, b, times = ingest.columns_of(edges)
        exact, first, second, deletes, heavy = self._sort(edges, self.levels)
        self.saw_deletes |= bool(deletes)
        state, gutters = self._state, self._gutters

        def push(share: int, shares: int) -> None:
            work = ingest.queue(), ingest.scratch()
            for ends in (ingest.Ends(first, b, times), ingest.Ends(second, a, times)):
                ingest.push(state, gutters, ends, ingest.Share(share, shares), *work)

        self._backlog.add(len(a), push)
        if heavy:
            self._backlog.finish()
            ingest.add_counted(
                state, self.row_of, ingest.columns_of(edges.take(~exact & (first < 0)))
            )
        return exact

    def deepen(self, levels: int) -> None:
        """Add levels. The caller must then hand over the edges that have come within reach."""
        self._backlog.finish()
        old = self._buckets
        self._buckets = blank((self._count, levels + 1, self.columns, 2), np.uint64)
        for piece in drain(old):
            used = slice(piece.start, min(piece.stop, self._count))
            self._buckets[used, : old.shape[1]] = old[used]

    def release_empty(self) -> None:
        """Take back the rows that deletes have emptied, unless they are too few to matter."""
        self._backlog.finish()
        degrees = self._totals[: self._count, ingest.DEGREE].view(np.int64)
        if 16 * np.count_nonzero(abs(degrees) <= self._filled[: self._count]) < self._count:
            return
        state = self.settled()
        buckets, totals, vertex_of = state.buckets, state.totals, state.vertex_of
        kept = np.asarray(totals.any(axis=1))
        if kept.all():
            return
        old, self._buckets = self._buckets, blank((int(kept.sum()), *buckets.shape[1:]), np.uint64)
        done = 0
        for piece in drain(old):
            rows = buckets[piece][kept[piece]]
            self._buckets[done : done + len(rows)] = rows
            done += len(rows)
        self._adopt(totals[kept], vertex_of[kept])

    def save(self) -> Arrays:
        state = self.settled()
        buckets, totals, vertices = state.buckets, state.totals, state.vertex_of
        flags = np.array([self.saw_deletes], np.uint8)
        return {"buckets": buckets, "totals": totals, "vertices": vertices, "flags": flags}

    def load(self, arrays: Arrays) -> None:
        self._buckets, self.saw_deletes = arrays["buckets"], bool(arrays["flags"][0])
        self._adopt(arrays["totals"], arrays["vertices"])

    def _sort(self, edges: Counted, levels: int) -> _Sorted:
        exact, rows = np.empty(len(edges.a), np.bool_), np.empty((2, len(edges.a)), np.int32)

        def sort(part: slice) -> tuple[int, int]:
            some = ingest.columns_of(edges.take(part))
            ingest.mark_deep(self.seeds, levels, some.a, some.b, exact[part])
            return ingest.find_rows(self.row_of, some, exact[part], *rows[:, part])

        deletes, heavy = map(sum, zip(*in_slices(len(exact), sort), strict=True))
        return _Sorted(exact, rows[0], rows[1], deletes, heavy)

    def _adopt(self, totals: np.ndarray, vertex_of: I32) -> None:
        self._count, self._totals, self._vertex_of = len(totals), totals, vertex_of
        self._entries = blank((self._count, ingest.GUTTER_ROOM), np.uint32)
        self._filled = blank(self._count, np.uint8)
        self.row_of = blank(int(vertex_of.max(initial=-1)) + 1, np.int32)
        self.row_of[vertex_of] = np.arange(1, self._count + 1)

    @property
    def _state(self) -> ingest.State:
        used = slice(self._count)
        return ingest.State(self._buckets[used], self._totals[used], self.vertices, self.seeds)

    @property
    def _gutters(self) -> ingest.Gutters:
        return ingest.Gutters(self._entries, self._filled)
