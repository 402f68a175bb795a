"""The store of the ``min_cut`` sketch: samples of the edges at rates 1, 1/2, 1/4 and so on.

An edge has depth d with probability 2^-(d+1), and level j of the sample is the edges of depth j
or more. Layer d holds those of depth d alone, so it is as large as all the layers below it.

A query reads the layers from the bottom. Vertices that the deeper ones join by 2k paths are merged.
That leaves few edges between the groups, and the sums of their rows give up every one (Ahn, Guha,
McGregor 2012, the better sparsifier).
"""

import math
from typing import NamedTuple

import numpy as np

from sketches.agm import hybrid
from sketches.agm.bucket import edge_id
from sketches.core.arrays import I32, U8, Arrays, Bools, nest, unnest
from sketches.core.hashing import derive, mix
from sketches.core.intrinsics import trailing_zeros
from sketches.core.jit import lean_kernel
from sketches.core.room import Room
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable
from sketches.cuts.cells import CellRows, row_bytes


class Shape(NamedTuple):
    """What the options make of a layer."""

    k: int
    rounds: int
    promote_at: int | None

    @property
    def width(self) -> int:
        """The cells in a band. Of any groups, one has under 2k edges below, and about that here."""
        return 2 * math.ceil((self.k + 16) * (self.rounds + 8) / 32)

    @property
    def threshold(self) -> int:
        """The degree within a layer above which a vertex gets a row."""
        automatic = 2 * row_bytes(self.width) // BYTES_PER_EDGE
        return automatic if self.promote_at is None else self.promote_at

    def most_layers(self, size: int) -> int:
        """Below this many layers even a complete graph is too sparse for a row to pay."""
        if size <= self.threshold:
            return 0
        return max(1, ((size - 1) // max(self.k, self.threshold)).bit_length())

    def expected_bytes(self, vertices: int, edges: int) -> int:
        sketched = sum(
            not self.threshold or edges >> depth > self.threshold * vertices
            for depth in range(self.most_layers(vertices))
        )
        return sketched * vertices * row_bytes(self.width) + (edges >> sketched) * BYTES_PER_EDGE


class Layer(hybrid.Hybrid):
    """A store whose rows are cells. They hold any number of edges, so they never need deepening."""

    rows: CellRows  # type: ignore[assignment]

    def __init__(self, seed: int, purpose: str, shape: Shape, room: Room) -> None:
        super().__init__(seed, purpose, shape.rounds, shape.promote_at, room)
        self._threshold = shape.threshold
        few = None if shape.promote_at == 0 else shape.threshold // 2
        self.rows = CellRows(seed, purpose, shape.width, few)

    def exact_edges(self) -> Counted | None:
        return self.table.edges() if self.rows.is_empty() else None

    def _deepen(self) -> bool:
        return False


class Layers:
    """Holds each edge once, by its depth: d in ``stores[d]``, and all deeper ones in ``tail``.

    Stores are added as the graph grows, so nobody declares a size. One that would give every vertex
    a row at once waits until ``room`` can pay for that. A store that format 1 saved with rows for k
    forests keeps them, since their edges cannot be read out.
    """

    def __init__(self, seed: int, purpose: str, shape: Shape, room: Room) -> None:
        self.stores: list[hybrid.Hybrid] = []
        self.tail = EdgeTable(salt=1)
        self._seed, self._purpose, self._shape, self._room = seed, purpose, shape, room
        self._depth_seed = derive(seed, f"{purpose}/depth")[0]

    @property
    def tables(self) -> list[EdgeTable]:
        return [*(store.table for store in self.stores), self.tail]

    @property
    def nbytes(self) -> int:
        return self.tail.nbytes + sum(store.nbytes for store in self.stores)

    @property
    def update_bytes(self) -> int:
        """An edge goes to one layer, but its ends may need rows in each, and in the next."""
        following = 2 * row_bytes(self._shape.width) if self._shape.promote_at == 0 else 0
        return self.tail.update_bytes + following + sum(s.update_bytes for s in self.stores)

    def depths(self, edges: Counted) -> U8:
        depths = np.empty(len(edges.a), np.uint8)
        _depths(edges.a, edges.b, self._depth_seed, depths)
        return depths

    def add(self, edges: Counted, size: int) -> None:
        """Add edges, without self loops, among the first ``size`` vertices."""
        shape, edges = self._shape, edges._replace(w=None)
        if shape.promote_at is not None:
            each = size * row_bytes(shape.width) if shape.promote_at == 0 else 0
            if more := self._room.take(max(0, shape.most_layers(size) - len(self.stores)), each):
                self._open(more, size)
        while True:
            if self.stores:
                edges = edges.take(np.flatnonzero(~self._share_out(edges, size)))
            if not len((edges := self.tail.add_until_full(edges)).a):
                return
            if shape.promote_at is None and self._is_crowded(size):
                self._open(1, size)
            else:
                self.tail.refit()

    def save(self) -> Arrays:
        arrays = nest("tail", self.tail.save()) | {"layers": np.array([len(self.stores)])}
        for depth, store in enumerate(self.stores):
            arrays |= nest(str(depth), store.save())
        return arrays

    def load(self, arrays: Arrays) -> None:
        self.tail.load(unnest("tail", arrays))
        shape = self._shape
        for depth in range(int(arrays["layers"][0])):
            saved, store = unnest(str(depth), arrays), self._layer(depth)
            if len(saved.get("rows/buckets", ())):
                purpose, columns = f"{self._purpose}/{depth}", shape.k * shape.rounds
                store = hybrid.Hybrid(self._seed, purpose, columns, shape.promote_at, self._room)
            elif "rows/buckets" in saved:
                saved |= nest("rows", store.rows.save())
            store.load(saved)
            self.stores.append(store)

    def _layer(self, depth: int) -> hybrid.Hybrid:
        return Layer(self._seed, f"{self._purpose}/{depth}", self._shape, self._room)

    def _is_crowded(self, size: int) -> bool:
        """Whether the half of the tail that a new layer would take could be due any rows."""
        threshold = self._shape.threshold
        if len(self.tail) < threshold**2 // 2:
            return False
        degrees = np.zeros(size, np.int32)
        for edges in self.tail.pieces():
            np.add.at(degrees, np.concatenate([edges.a, edges.b]), np.int32(1))
        return bool(np.count_nonzero(degrees > 3 * threshold // 2) > threshold)

    def _open(self, more: int, size: int) -> None:
        self.stores += [self._layer(len(self.stores) + at) for at in range(more)]
        self.tail.evict(lambda moving: self._share_out(moving, size))

    def _share_out(self, edges: Counted, size: int) -> Bools:
        """Give each store its edges, and mark them."""
        depths = self.depths(edges)
        for depth, store in enumerate(self.stores):
            store.add(edges.take(np.flatnonzero(depths == depth)), size)
        return depths < len(self.stores)


@lean_kernel
def _depths(a: I32, b: I32, seed: np.uint64, depths: U8) -> None:
    for i in range(len(a)):
        depths[i] = trailing_zeros(mix(edge_id(a[i], b[i]), seed))
