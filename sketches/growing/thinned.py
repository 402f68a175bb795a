"""The edges of the ``spanner`` sketch that have been through Algorithm 1, and their vertices."""

import copy
import math

import numpy as np

from sketches.core.arrays import F64, I32, I64, Arrays, Bools, nest, unnest
from sketches.core.hashing import derive
from sketches.core.ids import ID_UPDATE_BYTES, VertexIds
from sketches.core.table import Counted
from sketches.growing.clusters import Clusters
from sketches.growing.edges import merged
from sketches.interface import Setup


class Thinned:
    """Clusters over the graph's vertices or, with weights, over their copies (Theorem 3.4).

    A vertex has a copy in each weight class in which it has an edge.
    """

    def __init__(self, setup: Setup) -> None:
        self._ids, self._epsilon = setup.ids, setup.options["epsilon"]
        self._seed = derive(setup.options["seed"], "spanner")[0]
        self.clusters = Clusters(setup.options["t"], setup.vertices, self._epsilon is not None)
        self._copies = VertexIds()

    @property
    def nbytes(self) -> int:
        return self.clusters.nbytes + self._copies.nbytes

    @property
    def update_bytes(self) -> int:
        return self.clusters.update_bytes + (0 if self._epsilon is None else ID_UPDATE_BYTES)

    def knows(self, edges: Counted) -> Bools:
        """Mark the edges whose ends have been entered."""
        if self._epsilon is None:
            return np.maximum(edges.a, edges.b) < self.clusters.size
        a, b = (self._copies.find_column(ends) for ends in self._copied(edges))
        return (a | b) >= 0

    def add(self, edges: Counted, size: int) -> None:
        """Add edges among the first ``size`` vertices."""
        clusters = self.clusters
        if self._epsilon is None:
            self._enter(np.arange(clusters.size, size, dtype=np.int32))
            clusters.add(edges.a, edges.b)
        else:
            a, b = self._copies.intern_together(self._copied(edges), None)
            self._enter(self._originals(np.arange(clusters.size, len(self._copies))))
            clusters.add(a, b, _weights(edges))

    def edges(self) -> Counted:
        edges = self.clusters.edges()
        if self._epsilon is None:
            return edges
        return merged(edges._replace(a=self._originals(edges.a), b=self._originals(edges.b)), 1)

    def twin(self) -> "Thinned":
        """A copy that can be changed."""
        twin = copy.copy(self)
        twin.clusters, twin._copies = copy.copy(self.clusters), VertexIds()
        twin.load({name: array.copy() for name, array in self.save().items()})
        return twin

    def save(self) -> Arrays:
        return nest("clusters", self.clusters.save()) | nest("copies", self._copies.save())

    def load(self, arrays: Arrays) -> None:
        self.clusters.load(unnest("clusters", arrays))
        self._copies.load(unnest("copies", arrays))

    def _copied(self, edges: Counted) -> list[I64]:
        classes = weight_classes(_weights(edges), self._epsilon) << 32
        return [classes | edges.a, classes | edges.b]

    def _enter(self, vertices: I32) -> None:
        if len(vertices):
            self.clusters.enter(self._ids.keys(vertices).hashes(self._seed), vertices)

    def _originals(self, copies: I32 | I64) -> I32:
        return self._copies.keys(copies).words.astype(np.int32)


def _weights(edges: Counted) -> F64:
    return np.ones(len(edges.a)) if edges.w is None else np.require(edges.w, None, ["C", "W"])


def weight_classes(w: F64, epsilon: float) -> I64:
    """A class for each weight. Within one, no weight is more than 1 + epsilon times another.

    Logarithms are avoided: they round differently from one machine to the next.
    """
    fraction, exponent = np.frexp(w)
    if epsilon >= 1:
        return exponent.astype(np.int64) // (math.frexp(1 + epsilon)[1] - 1)
    bounds = np.cumprod(np.full(math.ceil(1 / epsilon), 1 + epsilon))
    bounds = bounds[bounds < 2] / 2
    return exponent.astype(np.int64) * (len(bounds) + 1) + np.searchsorted(
        bounds, fraction, "right"
    )
