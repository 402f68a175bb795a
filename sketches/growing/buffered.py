"""The store of the ``certificate`` sketch: the few edges on which its answers depend.

New edges wait in a buffer, and the certificates are remade each time it fills (Theorem 6.3).

Each certificate is strong: it can stand in for the graph beside any further edges.

- k scan-first forests of the distinct edges, each with its count up to k. A dropped edge has k
  disjoint paths among them, so no cut of fewer than k vertices or edges depends on it.
- A lightest spanning forest. A dropped edge is the heaviest on a cycle.
- One bit for an odd cycle. Until it is set, the forest fixes the same colours as the graph.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, U32, Arrays, extended
from sketches.core.jit import lean_kernel
from sketches.core.table import Counted
from sketches.core.unionfind import singletons
from sketches.growing.cores import grown_cores, hang
from sketches.growing.edges import NO_WEIGHTS, merged, single
from sketches.static.neighbours import neighbours
from sketches.static.scan_first import scan
from sketches.static.spanning import lightest_joins

SMALLEST_BUFFER = 4096
UPDATE_BYTES = 16 + 12 + 2 * 28
"""An edge in the buffer and, once that is compacted, kept, with two vertices of the forest."""


class _Buffer(NamedTuple):
    a: I32
    b: I32
    w: F64


class Buffered:
    """Holds sparse certificates of a graph that only grows, and the edges since they were made.

    The state depends on the order of the edges alone, and reading it changes nothing.
    """

    def __init__(self, k: int) -> None:
        self._k = k
        self._kept = Counted.joined([])
        self._forest = self._kept._replace(w=NO_WEIGHTS)
        self._marks = np.zeros(0, np.uint32)  # twice the vertex's core, plus its colour
        self._heaviest = NO_WEIGHTS
        self._buffer = _Buffer(self._kept.a, self._kept.b, NO_WEIGHTS)
        self._filled = self.inserts = self.odd = 0

    def add(self, edges: Counted) -> None:
        self.inserts += len(edges.a)
        columns = _Buffer(
            edges.a,
            edges.b,
            NO_WEIGHTS if edges.w is None else np.require(edges.w, None, ["C", "W"]),
        )
        done = 0
        while done < len(edges.a):
            # A compaction takes time in proportion to this, and so constant time for each edge.
            room = max(SMALLEST_BUFFER, 2 * len(self._kept.a) + len(self._marks))
            a, b, w = self._buffer
            self._buffer = _Buffer(extended(a, room), extended(b, room), extended(w, room))
            done, self._filled = _sift(
                self._marks,
                self._heaviest,
                self.odd,
                columns,
                done,
                self._buffer,
                self._filled,
                room,
            )
            if self._filled >= room:
                self._compact()

    def for_cuts(self) -> Counted:
        """Distinct edges, with counts, that have the graph's cuts of fewer than k."""
        return merged(Counted.joined([self._kept, self._waiting._replace(w=None)]), self._k)

    def for_trees(self) -> Counted:
        """Edges that have the graph's components and lightest forest and, unless ``odd``, sides."""
        return Counted.joined([self._forest, self._waiting])

    @property
    def edges(self) -> int:
        """The most edges that :meth:`for_cuts` or :meth:`for_trees` gives."""
        return len(self._kept.a) + self._filled

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.save().values())

    def save(self) -> Arrays:
        kept, forest, (a, b, w) = self._kept, self._forest, self._buffer
        return {
            "counters": np.array([self.inserts, self.odd], np.int64),
            "marks": self._marks,
            "heaviest": self._heaviest,
            "kept/a": kept.a,
            "kept/b": kept.b,
            "kept/times": kept.times,
            "forest/a": forest.a,
            "forest/b": forest.b,
            "forest/w": np.asarray(forest.w),
            "buffer/a": a[: self._filled],
            "buffer/b": b[: self._filled],
            "buffer/w": w[: self._filled],
        }

    def load(self, arrays: Arrays) -> None:
        self.inserts, self.odd = arrays["counters"].tolist()
        self._marks, self._heaviest = arrays["marks"], arrays["heaviest"]
        self._kept = Counted(arrays["kept/a"], arrays["kept/b"], arrays["kept/times"])
        self._forest = single(arrays["forest/a"], arrays["forest/b"], arrays["forest/w"])
        self._buffer = _Buffer(arrays["buffer/a"], arrays["buffer/b"], arrays["buffer/w"])
        self._filled = len(self._buffer.a)

    @property
    def _waiting(self) -> Counted:
        a, b, w = self._buffer
        return single(a[: self._filled], b[: self._filled], w[: self._filled])

    def _compact(self) -> None:
        edges, weighted = self.for_cuts(), self.for_trees()
        size = int(edges.b.max()) + 1  # the dictionary's size depends on where the batch ends
        graph = neighbours(size, edges.a, edges.b)
        numbers, order = scan(graph)
        known = (self._marks >> 1).astype(np.int32)
        core = grown_cores(known, graph, edges.take(numbers == self._k), order, self._k)
        self._kept = edges.take(numbers <= self._k)

        parent = singletons(size)
        self._forest = weighted.take(lightest_joins(parent, weighted))
        colour, self._heaviest = hang(parent, self._forest)
        self.odd |= int((colour[weighted.a] == colour[weighted.b]).any())
        self._marks = core.astype(np.uint32) << 1 | colour.astype(np.uint32)
        self._filled = 0


@lean_kernel
def _sift(
    marks: U32,
    heaviest: F64,
    odd: int,
    edges: _Buffer,
    start: int,
    buffer: _Buffer,
    filled: int,
    room: int,
) -> tuple[int, int]:
    """Buffer the edges that some certificate may need. Returns the row reached, and the fill."""
    a, b, w = edges
    known = np.uint32(len(marks))
    for i in range(np.uint64(start), np.uint64(len(a))):
        if filled >= room:
            return int(np.int64(i)), filled
        u, v, weight = np.uint32(a[i]), np.uint32(b[i]), w[i] if len(w) else 1.0
        if max(u, v) < known:
            # One core; opposite colours, unless colours no longer matter; heaviest on its cycle.
            settled = np.int64(marks[u] ^ marks[v]) | odd == 1
            if settled and weight >= max(heaviest[u], heaviest[v]):
                continue
        buffer.a[filled], buffer.b[filled], buffer.w[filled] = u, v, weight
        filled += 1
    return len(a), filled
