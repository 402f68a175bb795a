"""The store of the ``certificate`` sketch: the few edges on which its answers depend.

New edges wait in a buffer, and the certificates are remade each time it fills (Theorem 6.3). It
first grows as large as they would be, so a graph too sparse to gain from them just stays in it.

Each certificate is strong: it can stand in for the graph beside any further edges.

- k scan-first forests of the distinct edges, each with its count up to k. A dropped edge has k
  disjoint paths among them, so no cut of fewer than k vertices or edges depends on it.
- A lightest spanning forest. A dropped edge is the heaviest on a cycle.
- One bit for an odd cycle. Until it is set, the forest fixes the same colours as the graph.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I64, U32, Arrays, nest, unnest
from sketches.core.jit import lean_kernel
from sketches.core.table import Counted, EdgeTable
from sketches.growing.edges import NO_WEIGHTS, Plain, single, singles
from sketches.growing.rebuild import Certificates, Rebuild, work_of
from sketches.growing.waiting import Waiting

SMALLEST_BUFFER = 4096
FIRST_BUFFER = 6
"""In edges for each vertex. They take as much memory as the certificates do for k = 3."""
PACE = 32
"""The work of a rebuild that is done for each insert."""
AT_ONCE = 1 << 19
"""A rebuild of less work than this is not spread out."""
UPDATE_BYTES = 16 + 12 + 2 * 28
"""An edge in the buffer and, once that is compacted, kept, with two vertices of the forest."""
_SIZE, _FILLED, _PASSED = range(3)  # the vertices met, the edges in the buffer, and those to add


class _Room(NamedTuple):
    least: int
    per_vertex: int


def _per_vertex(kept: int) -> int:
    return 2 if kept else FIRST_BUFFER


def buffer_room(kept: int, size: int) -> int:
    """A rebuild takes time in proportion to this, and so constant time for each edge."""
    return max(SMALLEST_BUFFER, kept, _per_vertex(kept) * size)


class Buffered:
    """Holds sparse certificates of a graph that only grows, and the edges since they were made.

    The state depends on the order of the edges alone, and reading it changes nothing: a rebuild's
    result is adopted after a set number of inserts, whenever it was ready.
    """

    def __init__(self, k: int) -> None:
        self._k, none = k, Counted.joined([])
        forest = Plain(none.a, none.b, NO_WEIGHTS)
        self._made = Certificates(none, forest, np.zeros(0, np.uint32), NO_WEIGHTS, False)
        self._full, self._waiting = Waiting(), Waiting()  # the first is being rebuilt from
        self._rebuild: Rebuild | None = None
        self.inserts = self._size = self._full_size = self._due = 0

    def add(self, edges: Counted) -> None:
        weights = NO_WEIGHTS if edges.w is None else np.require(edges.w, None, ["C", "W"])
        left, rows = Plain(edges.a, edges.b, weights), np.empty(len(edges.a), np.int64)
        while len(left.a):
            made, busy = self._made, len(self._full) > 0
            some = left.take(slice(self._due - self.inserts)) if busy else left
            # While one buffer is rebuilt from, the other takes all that comes.
            kept = len(made.kept.a)
            room = _Room(2**62 if busy else buffer_room(kept, 0), _per_vertex(kept))
            counts = np.array([self._size, len(self._waiting), 0])
            done = _sift(made.marks, made.heaviest, made.odd, some, room, counts, rows)
            self._waiting.append(some.take(rows[: counts[_PASSED]]))
            self._size, left = int(counts[_SIZE]), left.take(slice(done, None))
            if busy:
                self._advance(done / (self._due - self.inserts))
            self.inserts += done
            if not busy and counts[_PASSED] and len(self._waiting) >= buffer_room(kept, self._size):
                self._begin()
            if len(self._full) and self.inserts == self._due:
                self._made = self._advance(1) or made
                self._full, self._rebuild = Waiting(), None

    @property
    def odd(self) -> bool:
        """Whether an edge that is gone closed an odd cycle."""
        return self._made.odd

    def for_cuts(self) -> list[Counted]:
        """Edges, which may repeat, that have the graph's cuts of fewer than k."""
        return [self._made.kept, *singles(self._blocks)]

    def for_trees(self) -> list[Plain]:
        """Edges that have the graph's components and lightest forest and, unless ``odd``, sides."""
        return [self._made.forest, *self._blocks]

    def exact_edges(self) -> Counted | None:
        """Every edge, until the first rebuild has dropped some."""
        if len(self._made.marks):
            return None
        table = EdgeTable(weighted=True)
        for block in self._blocks:
            table.add(single(block.a, block.b, block.weights))
        return table.edges()

    @property
    def edges(self) -> int:
        """The most edges that :meth:`for_cuts` or :meth:`for_trees` gives."""
        return len(self._made.kept.a) + len(self._full) + len(self._waiting)

    @property
    def nbytes(self) -> int:
        held = self._made.nbytes + self._full.nbytes + self._waiting.nbytes
        return held + (self._rebuild.nbytes if self._rebuild else 0)

    @property
    def spare_bytes(self) -> int:
        return self._rebuild.working_bytes if self._rebuild else 0

    def shed(self) -> None:
        """Finish the rebuild, which frees its working arrays."""
        if self._rebuild:
            self._rebuild.advance(1)

    def save(self) -> Arrays:
        kept, forest, marks, heaviest, odd = self._made
        counters = [self.inserts, odd, self._size, self._full_size, self._due]
        arrays: Arrays = {"counters": np.array(counters, np.int64)}
        arrays |= {"marks": marks, "heaviest": heaviest}
        arrays |= nest("forest", forest._asdict())
        arrays |= {"kept/a": kept.a, "kept/b": kept.b, "kept/times": kept.times}
        return arrays | nest("full", self._full.save()) | nest("buffer", self._waiting.save())

    def load(self, arrays: Arrays) -> None:
        self.inserts, odd, *more = arrays["counters"].tolist()
        kept, forest = Counted(**unnest("kept", arrays)), Plain(**unnest("forest", arrays))
        self._made = Certificates(kept, forest, arrays["marks"], arrays["heaviest"], bool(odd))
        self._full.load(unnest("full", arrays))
        self._waiting.load(unnest("buffer", arrays))
        if not more:  # format 1
            met = [int(max(block.a.max(), block.b.max())) + 1 for block in self._blocks]
            more = [max([len(self._made.marks), *met]), 0, 0]
        self._size, self._full_size, self._due = more

    @property
    def _blocks(self) -> list[Plain]:
        return self._full.blocks + self._waiting.blocks

    def _begin(self) -> None:
        work = work_of(self._made, self._waiting.blocks, self._size)
        self._full, self._waiting, self._full_size = self._waiting, Waiting(), self._size
        self._due = self.inserts + (work // PACE if work > AT_ONCE else 0)

    def _advance(self, share: float) -> Certificates | None:
        if self._rebuild is None:
            self._rebuild = Rebuild(self._made, self._full.blocks, self._full_size, self._k)
        self._rebuild.advance(share)
        return self._rebuild.result


@lean_kernel
def _sift(
    marks: U32, heaviest: F64, odd: bool, edges: Plain, room: _Room, counts: I64, rows: I64
) -> int:
    """List the edges that a certificate may need, until the buffer is full. Counts those read."""
    a, b, w = edges
    known, size, filled, passed = np.uint32(len(marks)), counts[_SIZE], counts[_FILLED], 0
    done = len(a)
    for i in range(np.uint64(len(a))):
        u, v, weight = np.uint32(a[i]), np.uint32(b[i]), w[i] if len(w) else 1.0
        # One core; opposite colours, unless colours no longer matter; heaviest on its cycle.
        settled = max(u, v) < known and np.int64(marks[u] ^ marks[v]) | np.int64(odd) == 1
        if settled and weight >= (max(heaviest[u], heaviest[v]) if len(heaviest) else 1.0):
            continue
        rows[passed], size = i, max(size, np.int64(max(u, v)) + 1)
        passed += 1
        if filled + passed >= max(room.least, room.per_vertex * size):
            done = int(np.int64(i)) + 1
            break
    counts[_SIZE], counts[_PASSED] = size, passed
    return done
