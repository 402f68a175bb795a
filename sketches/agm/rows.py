"""Sketch rows: a summary of a vertex's edges whose size does not grow with its degree.

A row has columns of ℓ0 samplers. Summed over a set of vertices, rows cancel the edges inside it,
and can give up an edge that leaves it.
"""

from typing import NamedTuple

import numpy as np

from sketches.agm import demotion, ingest
from sketches.agm.bucket import FIRST_GROUP, GROUP
from sketches.core.arrays import I32, U8, Arrays, Bools, blank, distinct, drain, extended, resized
from sketches.core.hashing import derive
from sketches.core.table import Counted
from sketches.core.threads import Backlog, in_slices

_FIXED_BYTES = 4 * ingest.GUTTER_ROOM + 1 + 24 + 8  # gutter, totals, and the two index maps
_PER_ROW = ("_buckets", "_totals", "_vertex_of", "_entries", "_filled", "_patience", "_granted")
_MOVED_BYTES = 1 << 20  # at a time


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

    def __init__(self, seed: int, purpose: str, columns: int, few: int | None = None) -> None:
        """A row that comes down to ``few`` edges is released, if they can be read.

        With 0, only an empty row is, so no edge ever comes back.
        """
        self._releases = few is not None
        self._few = min(few or 0, demotion.READABLE * columns)
        self._due: list[I32] = []  # rows whose patience has run out
        self._charged = 0  # updates that may have cost patience since the last release
        self._failures = 0  # to read a row, since all were tried at once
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
        self._patience, self._granted = blank(0, np.int32), blank(0, np.int32)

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
        if self._filled.any():
            self._flush(np.flatnonzero(self._filled != 0).astype(np.int32))
        return self._state

    def promote(self, vertices: I32) -> None:
        """Give rows to vertices, in rising order, that have none."""
        if len(vertices):
            self._backlog.finish()
            start, self._count = self._count, self._count + len(vertices)
            for name in _PER_ROW:
                setattr(self, name, extended(getattr(self, name), self._count))
            self._grant(slice(start, self._count), 1)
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
        if deletes and self._releases:
            due = np.empty(2 * deletes, np.int32)
            self._charged += len(a)
            if listed := demotion.spend_patience(self._patience, first, second, times, due):
                self._due.append(due[:listed])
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

    def review(self) -> None:
        """Have the next :meth:`release_sparse` look at every row."""
        self._failures = 0
        if self._releases and self._count:
            self._due, self._charged = [np.arange(self._count, dtype=np.int32)], 0

    def release_sparse(self) -> Counted | None:
        """Take back the rows that have come down to few edges. The caller must keep those edges."""
        returned = []
        while self._due:
            self._backlog.finish()
            rows, self._due = np.concatenate(self._due), []
            if self._count <= 8 * self._charged:
                # Rows run out in turn, and each look stops the threads: take those that soon will.
                patience, granted = self._patience[: self._count], self._granted[: self._count]
                rows = np.flatnonzero(2 * patience <= granted).astype(np.int32)
            edges = self._estimate(rows)
            self._grant(rows, np.where(edges > 2 * self._few, edges // 2, edges // 4))
            alone, sparse, before = len(rows) < self._count, rows[edges <= self._few], self._count
            if len(sparse):
                returned.append(self._peel(sparse))
                self._failures = (self._failures + len(sparse) - before + self._count) * alone
            if self._failures > self._count // 2:
                self.review()  # rows that fail one by one may give way together
        self._charged = 0
        return Counted.joined(returned) if returned else None

    def save(self) -> Arrays:
        state = self.settled()
        buckets, totals, vertices = state.buckets, state.totals, state.vertex_of
        flags = np.array([self.saw_deletes], np.uint8)
        return {"buckets": buckets, "totals": totals, "vertices": vertices, "flags": flags}

    def load(self, arrays: Arrays) -> None:
        self._buckets, self.saw_deletes = arrays["buckets"], bool(arrays["flags"][0])
        self._totals, self._vertex_of = arrays["totals"], arrays["vertices"]
        count = self._count = len(self._totals)
        self._entries = blank((count, ingest.GUTTER_ROOM), np.uint32)
        self._filled = blank(count, np.uint8)
        self._patience, self._granted = blank(count, np.int32), blank(count, np.int32)
        self._grant(slice(count), 1)
        self.row_of = blank(int(self._vertex_of.max(initial=-1)) + 1, np.int32)
        self.row_of[self._vertex_of] = np.arange(1, count + 1)
        if self.saw_deletes:
            self.review()

    def _sort(self, edges: Counted, levels: int) -> _Sorted:
        exact, rows = np.empty(len(edges.a), np.bool_), np.empty((2, len(edges.a)), np.int32)

        def sort(part: slice) -> tuple[int, int]:
            some = ingest.columns_of(edges.take(part))
            ingest.mark_deep(self.seeds, levels, some.a, some.b, exact[part])
            return ingest.find_rows(self.row_of, some, exact[part], *rows[:, part])

        deletes, heavy = map(sum, zip(*in_slices(len(exact), sort), strict=True))
        return _Sorted(exact, rows[0], rows[1], deletes, heavy)

    def _flush(self, rows: I32) -> None:
        state, gutters = self._state, self._gutters
        in_slices(len(rows), lambda s: ingest.flush_rows(state, gutters, rows[s], ingest.scratch()))

    def _grant(self, rows: I32 | slice, patience: I32 | int) -> None:
        self._patience[rows] = self._granted[rows] = np.maximum(patience, 1)

    def _estimate(self, rows: I32) -> I32:
        """About how many distinct edges each row has. Those with few are left with no gutter."""
        edges = np.empty(len(rows), np.int32)
        demotion.estimate_edges(self._state, self._filled, rows, 2 * self._few, edges)
        if len(unsure := np.flatnonzero(edges < 0)):
            self._flush(rows[unsure])
            edges[unsure] = self._estimate(rows[unsure])
        return edges

    def _peel(self, rows: I32) -> Counted:
        """Release those of some rows that give up all their edges, and return the edges."""
        state = self._state
        found = ingest.Columns(*np.empty((3, len(rows) * 3 * self._few), np.int32))
        marks, taken = np.zeros(self._count, np.uint8), 0
        if self._few and state.totals[rows].any():
            work = demotion.Peeling(self.row_of, marks, np.empty(len(rows), np.int32), found)
            taken = demotion.peel_rows(state, rows, work)
        edges = Counted(*found).take(slice(taken))
        emptied = rows[~state.totals[rows].any(axis=1)]  # which a fingerprint has thus verified
        marks[emptied] = 1
        ends = self.row_of[np.stack([edges.a, edges.b])] - 1
        leaves = np.asarray(marks[ends].any(axis=0))
        if not leaves.all():
            ingest.add_counted(state, self.row_of, ingest.columns_of(edges.take(~leaves)))
        thinned = ends[:, leaves].ravel()
        thinned = thinned[marks[thinned] == 0]
        np.subtract.at(self._patience, thinned, 1)
        due = self._vertex_of[distinct(thinned[self._patience[thinned] <= 0])]
        self._remove(emptied, marks)
        if len(due):
            self._due.append(self.row_of[due] - 1)
        return edges.take(leaves)

    def _remove(self, rows: I32, marks: U8) -> None:
        """Fill the places of some empty rows, which are marked, with the last rows."""
        before, self._count = self._count, self._count - len(rows)
        count, step = self._count, 1 + _MOVED_BYTES // self.row_bytes
        holes, last = rows[rows < count], count + np.flatnonzero(marks[count:] == 0)
        self.row_of[self._vertex_of[rows]] = 0
        self.row_of[self._vertex_of[last]] = holes + 1
        for name in _PER_ROW:
            array = getattr(self, name)
            for at in range(0, len(holes), step):
                array[holes[at : at + step]] = array[last[at : at + step]]
            if 2 * count < len(array):
                setattr(self, name, resized(array, count))
            else:
                array[count:before] = 0
        if not count:
            self.row_of, self.saw_deletes = blank(0, np.int32), False

    @property
    def _state(self) -> ingest.State:
        used = slice(self._count)
        return ingest.State(self._buckets[used], self._totals[used], self.vertices, self.seeds)

    @property
    def _gutters(self) -> ingest.Gutters:
        return ingest.Gutters(self._entries, self._filled)
