"""The store of the ``min_cut`` sketch: samples of the edges at rates 1, 1/2, 1/4 and so on.

An edge has depth d with probability 2^-(d+1), and level j of the sample is the edges of depth j
or more. Layer d holds those of depth d alone. Certificates of edge-disjoint graphs compose, so
the layers from j down give level j's, at half the cost of storing each level whole.
"""

import numpy as np

from sketches.agm import hybrid
from sketches.agm.bucket import edge_id
from sketches.agm.rows import row_bytes
from sketches.core.arrays import I32, U8, Arrays, Bools, nest, unnest
from sketches.core.hashing import derive, mix
from sketches.core.intrinsics import trailing_zeros
from sketches.core.jit import lean_kernel
from sketches.core.room import Room
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable


def layers_needed(size: int, k: int, columns: int, promote_at: int | None) -> int:
    """Below this many layers even a complete graph is too sparse for a row to pay."""
    threshold = hybrid.break_even(columns) if promote_at is None else promote_at
    if size <= threshold:
        return 0
    return max(1, ((size - 1) // max(k, threshold)).bit_length())


def expected_bytes(k: int, columns: int, promote_at: int | None, vertices: int, edges: int) -> int:
    count = layers_needed(vertices, k, columns, promote_at)
    shares = (edges >> depth + 1 for depth in range(count))
    held = sum(hybrid.expected_bytes(columns, promote_at, vertices, share) for share in shares)
    return held + (edges >> count) * BYTES_PER_EDGE


class Layers:
    """Holds each edge once, by its depth: d in ``stores[d]``, and all deeper ones in ``tail``.

    Stores are added as vertices are, so nobody declares a size. One that would give every vertex a
    row at once waits until ``room`` can pay for that.
    """

    def __init__(
        self, seed: int, purpose: str, k: int, rounds: int, promote_at: int | None, room: Room
    ) -> None:
        self._room = room
        self.stores: list[hybrid.Hybrid] = []
        self.tail = EdgeTable(salt=1)
        self.columns = k * rounds
        self._seed, self._purpose, self._k, self._promote_at = seed, purpose, k, promote_at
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
        following = 2 * row_bytes(self.columns) if self._promote_at == 0 else 0
        return self.tail.update_bytes + following + sum(s.update_bytes for s in self.stores)

    def depths(self, edges: Counted) -> U8:
        depths = np.empty(len(edges.a), np.uint8)
        _depths(edges.a, edges.b, self._depth_seed, depths)
        return depths

    def add(self, edges: Counted, size: int) -> None:
        """Add edges, without self loops, among the first ``size`` vertices."""
        needed = layers_needed(size, self._k, self.columns, self._promote_at)
        each = size * row_bytes(self.columns) if self._promote_at == 0 else 0
        if more := self._room.take(max(0, needed - len(self.stores)), each):
            self._open(len(self.stores) + more)
            self.tail.evict(lambda moving: self._share_out(moving, size))
        edges = edges._replace(w=None)
        if self.stores:
            edges = edges.take(np.flatnonzero(~self._share_out(edges, size)))
        self.tail.add(edges)

    def save(self) -> Arrays:
        arrays = nest("tail", self.tail.save()) | {"layers": np.array([len(self.stores)])}
        for depth, store in enumerate(self.stores):
            arrays |= nest(str(depth), store.save())
        return arrays

    def load(self, arrays: Arrays) -> None:
        self.tail.load(unnest("tail", arrays))
        self._open(int(arrays["layers"][0]))
        for depth, store in enumerate(self.stores):
            store.load(unnest(str(depth), arrays))

    def _open(self, count: int) -> None:
        for depth in range(len(self.stores), count):
            purpose = f"{self._purpose}/{depth}"
            self.stores.append(
                hybrid.Hybrid(self._seed, purpose, self.columns, self._promote_at, self._room)
            )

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
