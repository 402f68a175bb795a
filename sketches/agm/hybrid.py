"""The store of edges behind most sketches: exact where sparse, and sketched where dense."""

import numpy as np

from sketches.agm.bucket import GROUP
from sketches.agm.rows import Rows, first_levels, row_bytes
from sketches.core.arrays import I32, Arrays, Bools, distinct, nest, unnest
from sketches.core.jit import kernel
from sketches.core.room import Room
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable
from sketches.errors import SketchError
from sketches.params import Param, Values

PROMOTE_AT = Param(
    "promote_at",
    "integer",
    "a vertex of higher degree gets a sketch row; 0 sketches all; unset, where a row saves memory",
    low=0,
    high=2**31 - 1,
)
ROUNDS = Param(
    "rounds",
    "integer",
    f"Borůvka rounds with fresh randomness, a multiple of {GROUP}; more make 'undetermined' rarer",
    12,
    low=GROUP,
    high=48,
)
NEVER = 2**31 - 1
"""The ``promote_at`` that sketches no vertex."""
_MAX_LEVELS = 40
_GLANCE, _GLANCED_FROM = 8, 1 << 15  # an eighth of so many edges shows if any vertex may be heavy
_ALL = np.zeros(0, np.bool_)
_ROW_OF_BYTES = 6  # for each vertex, with its room to grow


def check_rounds(options: Values) -> None:
    if options["rounds"] % GROUP:
        raise SketchError("bad_settings", f"rounds must be a multiple of {GROUP}")


def break_even(columns: int) -> int:
    """The degree at which a vertex's half of its edges costs as much as a row."""
    return 2 * row_bytes(columns) // BYTES_PER_EDGE


def expected_bytes(columns: int, promote_at: int | None, vertices: int, edges: int) -> int:
    """The size of a store whose vertices all have the mean degree."""
    threshold = break_even(columns) if promote_at is None else promote_at
    if threshold and 2 * edges <= threshold * vertices:
        return edges * BYTES_PER_EDGE
    return min(
        vertices * row_bytes(columns, levels) + (edges * columns * BYTES_PER_EDGE >> levels)
        for levels in range(first_levels(columns), _MAX_LEVELS)
    )


class Hybrid:
    """Holds edges with their counts, each either in sketch ``rows`` or in the exact ``table``.

    Vertices are promoted, and rows deepened, in a sweep whenever the table would have to grow.
    A sweep spends no more than ``room`` has left. With ``promote_at`` 0 every vertex gets a row at
    once, or with ``ends_only`` every vertex that an edge of this store meets. A vertex that deletes
    have left with few edges in its row gives the row up, and its edges return to the table.
    """

    def __init__(
        self,
        seed: int,
        purpose: str,
        columns: int,
        promote_at: int | None,
        room: Room | None = None,
        *,
        weighted: bool = False,
        ends_only: bool = False,
    ) -> None:
        self.table = EdgeTable(weighted)
        self._threshold = break_even(columns) if promote_at is None else promote_at
        keeps_all = promote_at == 0 and not ends_only
        self.rows = Rows(seed, purpose, columns, None if keeps_all else self._threshold // 2)
        self.evictions = 0  # how often edges have moved from the table to the rows
        self._promote_at, self._ends_only = promote_at, ends_only
        self._room = room or Room()
        self._size = NEVER  # no vertex from here on has had an edge
        self._denied = 0  # the room that would make it worth repeating the last sweep

    @property
    def nbytes(self) -> int:
        return self.table.nbytes + self.rows.nbytes

    @property
    def update_bytes(self) -> int:
        """The most that one update adds, apart from what a sweep pays for."""
        rows = 2 * self.rows.row_bytes if self._promote_at == 0 else 0
        return self.table.update_bytes + 2 * _ROW_OF_BYTES + rows

    def index_bytes(self, size: int) -> int:
        """What the rows' index must grow by to reach ``size`` vertices."""
        indexed = len(self.rows) or self._promote_at == 0
        return _ROW_OF_BYTES * size if indexed and size > len(self.rows.row_of) else 0

    def add(self, edges: Counted, size: int) -> Counted | None:
        """Add edges, without self loops, among the first ``size`` vertices.

        A weighted store's table keeps their weights. Rows never do. Returns the edges, if any,
        that came back from the rows to the table.
        """
        if self._promote_at == 0:
            self._promote_all(edges, size)
        elif self._promote_at is None and len(self.rows) and self._size < size:
            self._promote_newcomers(edges, size)
        self._size = size
        while len(edges.a):
            if len(self.rows):
                self.rows.cover(size)
                edges = edges.take(np.flatnonzero(self.rows.add(edges)))
            held, limit = len(self.table), self.table.limit
            edges = self.table.add_until_full(edges)
            if self.table.limit < limit or held > len(self.table) == 0:
                self.rows.review()  # a row that never held an edge is charged for no delete
            if len(edges.a):
                self._sweep(size, full=True)
        if 0 < self._denied <= self._room.left:
            self._sweep(size, full=False)
        return self._demote()

    def exact_edges(self) -> Counted | None:
        """The table's edges, unless the rows hold any."""
        return None if self.rows.settled().totals.any() else self.table.edges()

    def save(self) -> Arrays:
        deletes = {"deletes": np.zeros(1, np.int64)}  # part of the format, and not read here
        return nest("table", self.table.save()) | nest("rows", self.rows.save()) | deletes

    def load(self, arrays: Arrays) -> None:
        self.table.load(unnest("table", arrays))
        self.rows.load(unnest("rows", arrays))
        self._demote()

    def _demote(self) -> Counted | None:
        returned = self.rows.release_sparse()
        if returned is not None:
            self._take_back(returned)
        return returned

    def _take_back(self, edges: Counted) -> None:
        self.table.add(edges)

    def _promote_all(self, edges: Counted, size: int) -> None:
        rows = self.rows
        if self._ends_only:
            rows.cover(size)
            ends = np.concatenate([edges.a, edges.b])
            rows.promote(distinct(ends[rows.row_of[ends] == 0]))
        else:
            rows.promote(np.arange(len(rows), size, dtype=np.int32))

    def _promote_newcomers(self, edges: Counted, size: int) -> None:
        """Give rows to new vertices that arrive with enough neighbours that have rows.

        Input that is listed vertex by vertex would otherwise all pass through the table. Only a
        new vertex can do without a sweep, since none of its edges is there.
        """
        rows, first = self.rows, self._size
        rows.cover(size)
        low, high = np.minimum(edges.a, edges.b), np.maximum(edges.a, edges.b)
        chosen = np.flatnonzero(high >= first)
        chosen = chosen[(rows.row_of.take(low[chosen]) > 0) & (edges.times[chosen] > 0)]
        if len(chosen) > self._threshold:
            pairs = distinct((high[chosen] - first).astype(np.int64) << 32 | low[chosen])
            heavy = first + np.flatnonzero(np.bincount(pairs >> 32) > self._threshold)
            rows.promote(heavy[: self._room.take(len(heavy), rows.row_bytes)].astype(np.int32))

    def _sweep(self, size: int, full: bool) -> None:
        self._denied = 0
        deeper = len(self.rows) > 0 and self._deepen()
        heavy = self._affordable(self._heavy(size), size)
        self.rows.promote(heavy)
        if deeper or len(heavy):
            self.rows.cover(size)
            self.evictions += 1
            self.table.evict(lambda edges: ~self.rows.add(edges))
        elif full:
            self.table.refit()

    def _affordable(self, heavy: I32, size: int) -> I32:
        """As many of the vertices as there is room for, those of highest degree."""
        if not len(heavy):
            return heavy
        each, index = self.rows.row_bytes, 0 if len(self.rows) else _ROW_OF_BYTES * size
        count = 0
        if self._room.left >= index + each:
            self._room.take(1, index)
            count, index = self._room.take(len(heavy), each), 0
        if count == len(heavy):
            return heavy
        # Another sweep reads the whole table, so it waits until it can buy as much as that.
        self._deny(index + min((len(heavy) - count) * each, max(each, self.table.nbytes)))
        degrees = self.table_degrees(size)[heavy]
        return np.sort(heavy[np.argsort(-degrees, kind="stable")[:count]])

    def _deny(self, wanted: int) -> None:
        self._denied = min(self._denied or wanted, wanted)

    def _heavy(self, size: int) -> I32:
        """The vertices to promote."""
        automatic, threshold = self._promote_at is None, self._threshold
        if not threshold or len(self.table) <= threshold or len(self.rows) == size:
            return np.zeros(0, np.int32)
        promoted = np.zeros(size, np.bool_)
        promoted[self.rows.vertices] = True
        if automatic and len(self.table) >= _GLANCED_FROM:
            glance = self.table_degrees(size, one_in=_GLANCE)
            if not self._are_linked((2 * _GLANCE * glance > threshold) | promoted):
                return np.zeros(0, np.int32)
        heavy = (self.table_degrees(size) > threshold) & ~promoted
        if automatic and heavy.any():
            if not self._are_linked(heavy | promoted):
                return np.zeros(0, np.int32)
            heavy &= self.table_degrees(size, heavy | promoted) > threshold
        return np.flatnonzero(heavy).astype(np.int32)

    def _are_linked(self, among: Bools) -> bool:
        """A row takes only edges to other rows, so it saves nothing on a hub of light vertices."""
        sample = next(self.table.pieces(_GLANCE if len(self.table) >= _GLANCED_FROM else 1))
        inside = among.take(sample.a) & among.take(sample.b)
        return bool(16 * np.count_nonzero(inside) >= len(inside))

    def table_degrees(self, size: int, among: Bools = _ALL, one_in: int = 1) -> I32:
        """The table's entries at each vertex; with ``among``, only those between marked ones."""
        degrees = np.zeros(size, np.int32)
        for edges in self.table.pieces(one_in):
            _count_ends(edges.a, edges.b, among, degrees)
        return degrees

    def _deepen(self) -> bool:
        """Add a level, if that would take more out of the table than it costs."""
        rows = self.rows
        cost = 16 * rows.columns * len(rows)
        worth = cost // BYTES_PER_EDGE
        if len(self.table) <= worth or rows.levels == _MAX_LEVELS:
            return False
        if sum(rows.would_hold(edges, rows.levels + 1) for edges in self.table.pieces()) <= worth:
            return False
        if not self._room.take(1, cost):
            self._deny(cost)
            return False
        rows.deepen(rows.levels + 1)
        return True


@kernel
def _count_ends(a: I32, b: I32, among: Bools, degrees: I32) -> None:
    """Count edges at each end: all of them if ``among`` is empty, else those inside it."""
    for i in range(len(a)):
        first, second = np.uint32(a[i]), np.uint32(b[i])
        inside = len(among) == 0 or among[first] & among[second]
        degrees[first] += inside
        degrees[second] += inside
