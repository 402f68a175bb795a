"""What is left of a graph once all its files are read, for sketches that must know it first."""

from collections.abc import Iterator

import numpy as np

from sketches.core.batch import Batch
from sketches.core.edge_set import EdgeSet
from sketches.core.ids import VertexIds
from sketches.core.table import EdgeTable
from sketches.interface import Edges
from sketches.resharding import batches_of


class NetGraph:
    """Every vertex, and every edge with its count. With ``weights``, those are kept too."""

    def __init__(self, weights: bool, is_set: bool) -> None:
        self.weighted = False
        self._ids = VertexIds()
        self._weights = weights
        self._table = EdgeSet() if is_set else EdgeTable(weights, salt=2)

    @property
    def vertices(self) -> int:
        return len(self._ids)

    @property
    def owes(self) -> bool:
        """Whether some delete matched no insert."""
        return self._table.debt > 0

    def add(self, batch: Batch) -> None:
        edges = Edges(batch, self._ids).indexed
        self.weighted |= self._weights and edges.w is not None and bool((edges.w != 1).any())
        if isinstance(self._table, EdgeSet):
            self._table.changes(edges)
        else:
            self._table.add(edges)

    def inserts(self) -> Iterator[Batch]:
        """In an order that depends on the input alone."""
        edges = self._table.edges()
        edges = edges if self.weighted else edges._replace(w=None)
        order = np.argsort(edges.a.astype(np.int64) << 32 | edges.b, kind="stable")
        return batches_of(self._ids, edges.take(order[edges.times[order] > 0]))
