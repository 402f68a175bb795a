"""Makes new certificates from the old ones and a full buffer, a little with each batch.

This is Theorem 6.1: edges wait in a second buffer meanwhile, so no edge takes long.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, U32
from sketches.core.table import Counted
from sketches.core.unionfind import span
from sketches.growing.cores import grown_cores
from sketches.growing.edges import Plain, single
from sketches.growing.lightest import lightest
from sketches.growing.steps import STEP, Steps, distinct_pairs, filled, pieces, room, slices
from sketches.static.neighbours import Neighbours, count_arcs, place_arcs
from sketches.static.scan_first import Scan, Scanning, scan_some


class Certificates(NamedTuple):
    """What stands in for the edges that are gone, and what shows a new edge to be needless."""

    kept: Counted
    forest: Plain
    marks: U32  # twice the vertex's core, plus its colour
    heaviest: F64  # empty if every weight is 1
    odd: bool

    @property
    def nbytes(self) -> int:
        arrays = (*self.kept[:3], *self.forest, self.marks, self.heaviest)
        return sum(array.nbytes for array in arrays)


def work_of(edges: int, size: int) -> int:
    """The most work that a rebuild does, apart from one step for each of its stages."""
    return 20 * edges + 19 * size


class Rebuild:
    """One rebuild. Its result depends on its input alone, however the work was spread."""

    def __init__(self, old: Certificates, full: list[Plain], size: int, k: int) -> None:
        edges = len(old.kept.a) + sum(len(block.a) for block in full)
        self.result: Certificates | None = None
        self.work_left = work_of(edges, size)
        self._working_bytes = 32 * edges + 60 * size
        self._steps, self._credit = _rebuilt(old, full, edges, size, k), 0.0

    @property
    def working_bytes(self) -> int:
        """The most that it holds until it is done."""
        return self._working_bytes if self.result is None else 0

    @property
    def nbytes(self) -> int:
        return self._working_bytes if self.result is None else self.result.nbytes

    def advance(self, share: float) -> None:
        """Do a share of the work that is left."""
        self._credit += share * (self.work_left - self._credit)
        try:
            while self.result is None and (self._credit > 0 or share >= 1):
                work = next(self._steps)
                self._credit -= work
                self.work_left -= work
        except StopIteration as end:
            self.result = end.value


def _rebuilt(
    old: Certificates, full: list[Plain], rows: int, size: int, k: int
) -> Steps[Certificates]:
    fresh = (single(block.a, block.b) for block in full)
    edges = yield from distinct_pairs(pieces(chain([old.kept], fresh)), rows, k)
    graph = yield from _neighbours(size, edges)
    top = yield from filled(size + 1, -1)
    scan = Scan((yield from filled(len(edges.a), 0)), room(size))
    scanning = Scanning((yield from filled((size, 3), 0)), top, np.zeros(5, np.int64))
    while not scan_some(graph, scan, scanning, STEP):
        yield STEP
    del scanning, top

    trees = yield from filled(size, -1)
    kept, used = room((3, min(len(edges.a), k * size))), 0
    for part in slices(len(edges.a)):
        piece, numbers = edges.take(part), scan.numbers[part]
        span(trees, piece.a[numbers == k], piece.b[numbers == k])
        piece = piece.take(np.flatnonzero(numbers <= k))
        kept[:, used : used + len(piece.a)] = piece[:3]
        used += len(piece.a)
        yield STEP
    del edges
    core = yield from grown_cores(old.marks, graph, trees, scan.order, k)
    del graph, trees, scan

    found = yield from lightest(size, [old.forest, *full])
    marks = core.view(np.uint32)
    for part in slices(size):
        marks[part] = marks[part] << 1 | found.colour[part]
        yield 0
    odd = old.odd or found.odd
    return Certificates(Counted(*kept[:, :used]), found.forest, marks, found.heaviest, odd)


def _neighbours(size: int, edges: Counted) -> Steps[Neighbours]:
    starts = yield from filled(size + 2, 0, np.int64)
    lists = Neighbours(starts, *(yield from filled((2, 2 * len(edges.a)), 0)))
    for piece in pieces([edges]):
        count_arcs(piece.a, piece.b, lists.starts)
        yield STEP
    for part in slices(size + 1):
        sums = lists.starts[part.start : part.stop + 1]
        np.cumsum(sums, out=sums)
        yield 0
    for part in slices(len(edges.a)):
        place_arcs(edges.a[part], edges.b[part], part.start, lists)
        yield 2 * STEP
    return lists._replace(starts=lists.starts[:-1])
