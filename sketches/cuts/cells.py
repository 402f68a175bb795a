"""Rows of cells: for each vertex, a sparse recovery sketch of its edges.

An edge is added to one cell in each band of a row, with opposite signs at its two ends. Summed over
a set of vertices, rows cancel the edges inside it. If those that leave it fill no more than 70% of
the cells, peeling reads them all (Goodrich and Mitzenmacher 2011). A cell is laid out as a bucket.
"""

from typing import NamedTuple

import numpy as np

from sketches.agm.bucket import decode, edge_id, endpoints, fingerprint
from sketches.agm.ingest import Columns, columns_of
from sketches.core.arrays import I32, I64, U64, Arrays, Bools, blank, extended, resized
from sketches.core.hashing import derive, mix
from sketches.core.intrinsics import add_pair, i64, prefetch, scale
from sketches.core.jit import inline, lean_kernel
from sketches.core.table import Counted

BANDS = 5
_FINGERPRINT, _CHECK, _PLACE = range(3)  # the seeds
_SIGNED, _DEGREE = range(2)  # the words of a row's last cell, which holds its totals
_BLOCK = 8  # edges whose cells are fetched together
_MOVED_BYTES = 1 << 20  # at a time


def row_bytes(width: int) -> int:
    return 16 * (BANDS * width + 1) + 8


class Read(NamedTuple):
    """Edges read from sums of rows, and for each sum whether a fingerprint shows none left."""

    edges: Counted
    emptied: Bools


class CellRows:
    """The rows of one store, for the vertices that have one. They hold the edges among those.

    To its store, this behaves as :class:`sketches.agm.rows.Rows` does.
    """

    def __init__(self, seed: int, purpose: str, width: int, few: int | None) -> None:
        """With ``few``, a row that comes down to about that many edges is released."""
        self.row_of = blank(0, np.int32)  # row + 1, or 0
        self.row_bytes = row_bytes(width)
        self._seeds = derive(seed, f"{purpose}/cells", 3)
        self._few = None if few is None else min(few, 2 * width)
        self._cells = blank((0, BANDS * width + 1, 2), np.uint64)
        self._vertex_of = blank(0, np.int32)
        self._count = self._deletes = 0

    def __len__(self) -> int:
        return self._count

    @property
    def vertices(self) -> I32:
        """The vertex of each row."""
        return self._vertex_of[: self._count]

    @property
    def cells(self) -> U64:
        """``[row, cell, word]``, without the totals."""
        return self._cells[: self._count, :-1]

    @property
    def nbytes(self) -> int:
        return self._count * (self.row_bytes - 4) + self.row_of.nbytes

    def degrees(self) -> I64:
        """The sum of the counts in each row."""
        return self._cells[: self._count, -1, _DEGREE].view(np.int64)

    def is_empty(self) -> bool:
        return not self._cells[: self._count, -1].any()

    def cover(self, size: int) -> None:
        """Let ``row_of`` be indexed by any of ``size`` vertices."""
        self.row_of = extended(self.row_of, size)

    def promote(self, vertices: I32) -> None:
        """Give rows to vertices, in rising order, that have none."""
        if len(vertices):
            start, self._count = self._count, self._count + len(vertices)
            self._cells = extended(self._cells, self._count)
            self._vertex_of = extended(self._vertex_of, self._count)
            self._vertex_of[start : self._count] = vertices
            self.cover(int(vertices[-1]) + 1)
            self.row_of[vertices] = np.arange(start + 1, self._count + 1)

    def add(self, edges: Counted) -> Bools:
        """Add the edges that rows hold, and mark the others, which belong with the caller."""
        exact, places = np.empty(len(edges.a), np.bool_), np.empty((_BLOCK, BANDS), np.int64)
        self._deletes += _add(
            self._cells, self._seeds, self.row_of, columns_of(edges), exact, places
        )
        return exact

    def between(self, labels: I32) -> Read:
        """The edges that join vertices of different labels."""
        groups, group_of = np.unique(labels[self.vertices], return_inverse=True)
        if len(groups) < 2:
            return Read(Counted.joined([]), np.ones(len(groups), np.bool_))
        return self._read(np.arange(self._count), group_of, len(groups))

    def review(self) -> None:
        """Have the next :meth:`release_sparse` look at the rows."""
        self._deletes = self._cells.size

    def release_sparse(self) -> Counted | None:
        """Take back the rows that have come down to few edges. The caller must keep those edges."""
        # A look reads every row, so it waits for as many deletes as pay for that.
        if self._few is None or 16 * self._deletes <= self._count * self._few:
            return None
        width = self.cells.shape[1] // BANDS
        used = np.count_nonzero(self.cells[:, :width, 1], axis=1)
        rows = np.flatnonzero(used <= np.ceil(-width * np.expm1(-self._few / width)))
        edges, emptied = self._read(rows, np.arange(len(rows)), len(rows))
        gone = np.zeros(self._count, np.bool_)
        gone[rows[emptied]] = True
        edges = edges.take(gone[self.row_of[edges.a] - 1] | gone[self.row_of[edges.b] - 1])
        self.add(edges._replace(times=-edges.times))
        self._deletes = 0
        if not gone.any():
            return None
        self._remove(gone)
        return edges

    def save(self) -> Arrays:
        return {"cells": self._cells[: self._count], "vertices": self.vertices}

    def load(self, arrays: Arrays) -> None:
        self._cells, self._vertex_of = arrays["cells"], arrays["vertices"]
        self._count = len(self._cells)
        self.row_of = blank(int(self._vertex_of.max(initial=-1)) + 1, np.int32)
        self.row_of[self._vertex_of] = np.arange(1, self._count + 1)

    def _read(self, rows: I64, group_of: I64, groups: int) -> Read:
        sums = blank((groups, *self._cells.shape[1:]), np.uint64)
        sum_of = np.full(len(self.row_of), -1, np.int32)
        sum_of[self._vertex_of[rows]] = group_of
        _sum_rows(self._cells, rows, group_of, sums)
        # Each edge that is peeled leaves one more cell empty for good.
        found = Columns(*blank((3, sums.size // 2), np.int32, sparse=True))
        count = _peel(sums, self._seeds, sum_of, np.ones(groups, np.bool_), found)
        emptied = ~sums[:, :-1].any(axis=(1, 2)) & (sums[:, -1, _SIGNED] == 0)
        return Read(Counted(*found).take(slice(count)), np.asarray(emptied))

    def _remove(self, gone: Bools) -> None:
        """Fill the places of some empty rows with the last rows."""
        before, count = self._count, self._count - int(np.count_nonzero(gone))
        holes, last = np.flatnonzero(gone[:count]), count + np.flatnonzero(~gone[count:])
        self.row_of[self.vertices[gone]] = 0
        self.row_of[self._vertex_of[last]] = holes + 1
        self._vertex_of[holes], step = self._vertex_of[last], 1 + _MOVED_BYTES // self.row_bytes
        for at in range(0, len(holes), step):
            self._cells[holes[at : at + step]] = self._cells[last[at : at + step]]
        self._count = count
        if 2 * count < len(self._cells):
            self._cells = resized(self._cells, count)
        else:
            self._cells[count:before] = 0
        if not count:
            self.row_of = blank(0, np.int32)


@inline
def _cell(cells: U64, word: np.uint64, band: int) -> int:
    width = cells.shape[1] // BANDS
    return int(band * width + i64(scale(mix(word, np.uint64(band)), width)))


@lean_kernel
def _add(cells: U64, seeds: U64, row_of: I32, edges: Columns, exact: Bools, places: I64) -> int:
    """Returns how many of the edges that it added were deletes."""
    (a, b, times), stride, deletes = edges, cells.strides[0], 0
    for block in range(0, len(a), _BLOCK):
        for i in range(block, min(block + _BLOCK, len(a))):
            exact[i] = row_of[a[i]] == 0 or row_of[b[i]] == 0
            word = mix(edge_id(a[i], b[i]), seeds[_PLACE])
            for band in range(0 if exact[i] else BANDS):
                places[i - block, band] = byte = 16 * _cell(cells, word, band)
                prefetch(cells, (row_of[a[i]] - 1) * stride + byte)
                prefetch(cells, (row_of[b[i]] - 1) * stride + byte)
        for i in range(block, min(block + _BLOCK, len(a))):
            if exact[i]:
                continue
            edge, count = edge_id(a[i], b[i]), np.uint64(i64(times[i]))
            mark, check = fingerprint(edge, seeds[_FINGERPRINT]), mix(edge, seeds[_CHECK])
            deletes += times[i] < 0
            for vertex, turn in ((min(a[i], b[i]), count), (max(a[i], b[i]), np.uint64(0) - count)):
                start = (row_of[vertex] - 1) * stride
                add_pair(cells, start + stride - 16, (turn * check, count))
                for band in range(BANDS):
                    add_pair(cells, start + places[i - block, band], (turn * edge, turn * mark))
    return deletes


@lean_kernel
def _sum_rows(cells: U64, rows: I64, group_of: I64, sums: U64) -> None:
    for i in range(len(rows)):
        for cell in range(cells.shape[1]):
            sums[group_of[i], cell, 0] += cells[rows[i], cell, 0]
            sums[group_of[i], cell, 1] += cells[rows[i], cell, 1]


@lean_kernel
def _peel(sums: U64, seeds: U64, sum_of: I32, changed: Bools, found: Columns) -> int:
    """Take each edge that lies alone in a cell out of the sums at both its ends. Counts them."""
    taken, before = 0, -1
    while taken > before:
        before = taken
        for group in range(len(sums)):
            cells, changed[group] = (sums.shape[1] - 1) * changed[group], False
            for cell in range(cells):
                ids, prints = sums[group, cell, 0], sums[group, cell, 1]
                count, edge = decode(ids, prints, seeds[_FINGERPRINT], len(sum_of))
                if count == 0 or taken == len(found.a):
                    continue
                low, high = endpoints(edge)
                if (sum_of[low] == group) == (sum_of[high] == group):
                    continue
                count = count if sum_of[low] == group else -count
                found.a[taken], found.b[taken], found.times[taken] = low, high, count
                taken += 1
                mark, word = fingerprint(edge, seeds[_FINGERPRINT]), mix(edge, seeds[_PLACE])
                for at, turn in (
                    (sum_of[low], np.uint64(count)),
                    (sum_of[high], np.uint64(-count)),
                ):
                    if at >= 0:
                        changed[at] = True
                        sums[at, -1, _SIGNED] -= turn * mix(edge, seeds[_CHECK])
                        for band in range(BANDS):
                            sums[at, _cell(sums, word, band), 0] -= turn * edge
                            sums[at, _cell(sums, word, band), 1] -= turn * mark
    return taken
