"""Counts a store's components from nothing, by finding a spanning forest of its edges."""

from typing import NamedTuple

import numpy as np

from sketches.agm.hybrid import Hybrid
from sketches.agm.recovery import recover, recovery_bytes
from sketches.core.arrays import I32, I64
from sketches.core.table import Counted
from sketches.core.unionfind import all_roots, roots, singletons, span
from sketches.interface import Request


class Histogram(NamedTuple):
    """The sizes that components have, in rising order, and how many have each."""

    sizes: I64
    counts: I64


class Forest:
    """Edges that span each component, and the union-find that they make."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.parent = singletons(size)
        self.negative = Counted.joined([])
        self._ends = np.empty((2, size), np.int32)
        self.edge_count = 0

    @classmethod
    def of(cls, store: Hybrid, size: int, request: Request) -> "Forest":
        """Union-find over the table, then Borůvka over the rows of what that leaves apart."""
        forest = cls(size)
        for edges in store.table.pieces():
            request.check_time()
            if store.table.debt:
                edges = edges.take(edges.times > 0)
            forest.join(edges.a, edges.b)
            if forest.edge_count == size - 1:
                break
        if len(store.rows):
            found = recover(store.rows, forest.parent, request)
            forest._append(found.forest.a, found.forest.b)
            forest.negative = found.negative
        return forest

    @staticmethod
    def peak_bytes(store: Hybrid, size: int) -> int:
        """The most that :meth:`of` allocates."""
        return 12 * size + store.table.piece_bytes + recovery_bytes(store.rows, size)

    @property
    def a(self) -> I32:
        return self._ends[0, : self.edge_count]

    @property
    def b(self) -> I32:
        return self._ends[1, : self.edge_count]

    @property
    def nbytes(self) -> int:
        return self.parent.nbytes + self._ends.nbytes

    def join(self, a: I32, b: I32) -> None:
        """Keep the edges that join two components."""
        joined = np.flatnonzero(span(self.parent, a, b))
        self._append(a[joined], b[joined])

    def edges(self) -> tuple[I32, I32]:
        return self.a, self.b

    def joins(self, a: int, b: int) -> bool:
        return self._root(a) == self._root(b)

    def labels(self) -> I32:
        """A number below ``size`` for each vertex, equal within a component."""
        return all_roots(self.parent)

    def labels_of(self, vertices: I32) -> I32:
        return roots(self.parent, vertices)

    def sizes_of(self, labels: I32) -> I32:
        return -self.parent[labels]

    def histogram(self) -> Histogram:
        sizes, counts = np.unique(-self.parent[self.parent < -1], return_counts=True)
        if isolated := self.size - int(sizes @ counts):
            return Histogram(np.append(1, sizes), np.append(isolated, counts))
        return Histogram(sizes.astype(np.int64), counts)

    def members(self, label: int, most: int) -> I32:
        """The vertices of a component, or ``most`` of them."""
        return np.flatnonzero(self.labels() == label)[:most].astype(np.int32)

    def _root(self, vertex: int) -> int:
        while (above := self.parent.item(vertex)) >= 0:  # by size, so at most 31 steps
            vertex = above
        return vertex

    def _append(self, a: I32, b: I32) -> None:
        start, self.edge_count = self.edge_count, self.edge_count + len(a)
        self._ends[0, start : self.edge_count], self._ends[1, start : self.edge_count] = a, b
