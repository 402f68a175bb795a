"""A spanning forest of a store, which follows the store's updates instead of being recounted."""

import numpy as np

from sketches.agm.forest import Histogram
from sketches.agm.hybrid import Hybrid
from sketches.agm.ingest import Columns
from sketches.agm.live import lists, planting, repair, search
from sketches.agm.live.lists import LABEL, NOBODY, PARENT, RECORD, ROOT, SIZE, SIZE_GROUP, Trees
from sketches.agm.recovery import recover, recovery_bytes
from sketches.core.arrays import I32, blank, distinct, drain, resized
from sketches.core.table import Counted
from sketches.interface import Request

MAX_VERTICES = planting.MAX_RANK
UPDATE_BYTES = 2 * (4 * RECORD + 8 + 12)
"""What following an update adds: for each end a record, a component, and its share of a list."""
_GAP = 32
_NO_LIMIT = planting.WORN_OUT - 1
_NOTHING = np.zeros(0, np.int32)


class LiveForest:
    """The components of a store, with the adjacency lists that let a delete be mended in place.

    The lists hold every edge of the exact table, and those edges of the sketch rows that were
    recovered to join components. Labels are reused, and mean nothing across an update.
    """

    def __init__(self, store: Hybrid, size: int, request: Request) -> None:
        self.size = size
        self.negative = Counted.joined([])
        """The edges of negative count that lie in the rows between components."""
        self._store, self._evictions = store, store.evictions
        self._came = _NOTHING
        degrees = store.table_degrees(size)
        vertices, pool = size + size // 4 + 64, 3 * int(degrees.sum()) + 1024
        counters = np.zeros(lists.COUNTERS, np.int64)
        counters[lists.SPARE_LABEL] = NOBODY
        rows, none = blank((0, 2), np.int32), _NOTHING
        self._trees = Trees(rows, none, rows, none, none, none, none, counters)
        self._move(vertices, pool)
        planting.lay_out(self._trees, degrees)
        hub = int(degrees.argmax()) if size else 0
        del degrees
        distinct = store.table.total < 2**31  # a larger count spills into a second entry
        for edges in store.table.pieces():
            request.check_time()
            edges = edges.take(edges.times > 0) if store.table.debt else edges
            planting.fill(self._trees, edges.a, edges.b, distinct)
            planting.fill(self._trees, edges.b, edges.a, distinct)
        if size:
            planting.plant(self._trees, 0, size, hub)
        if len(store.rows):
            found = recover(store.rows, self._union_find(), request)
            self.negative = found.negative
            self._apply(found.forest, found.forest.times, _NO_LIMIT)
        # Only the build needs so long a queue, and untouched memory costs nothing.
        self._trees = self._trees._replace(queue=blank(vertices, np.int32, sparse=True))
        counters[lists.WORK] = counters[lists.TOUCHED] = 0

    @staticmethod
    def peak_bytes(store: Hybrid, size: int) -> int:
        """The most that building one takes."""
        arcs = 2 * (len(store.table) + len(store.rows))
        lists_and_trees = 8 * arcs + (4 * RECORD + 12) * size + store.table.piece_bytes
        return lists_and_trees + (recovery_bytes(store.rows, size) + 16 * size) * bool(store.rows)

    @property
    def nbytes(self) -> int:
        counters = self._trees.counters
        cells = RECORD * self.size + counters[lists.POOL] + 2 * counters[lists.LABELS]
        return int(4 * cells) + self._came.nbytes

    @property
    def work(self) -> int:
        """The vertices and arcs that repairs have visited."""
        return self._trees.counters.item(lists.WORK)

    @property
    def can_follow(self) -> bool:
        """False once edges have moved to the rows, or most of the pool has fallen out of use."""
        counter = self._trees.counters.item
        wasteful = counter(lists.POOL) > 4 * counter(lists.ARCS) + 2 * self.size + 1024
        return self._evictions == self._store.evictions and not (wasteful or len(self.negative.a))

    def follow(self, updates: Counted, size: int, work: int) -> bool:
        """Catch up with updates that the store has taken, among ``size`` vertices by now.

        Returns False if that takes more than ``work``, or the rows do not give up an edge that
        is needed. The forest is then of no further use.
        """
        if size > self.size:
            self._grow(size)
        budget, rows = self.work + work, self._store.rows
        if not self._apply(updates, self._store.table.counts(updates), budget):
            return False
        return not len(rows) or self._settle(updates, budget)

    @property
    def edge_count(self) -> int:
        return self.size - int(self._trees.counters[lists.COMPONENTS])

    def edges(self) -> tuple[I32, I32]:
        parents = self.parents()
        children = np.flatnonzero(parents != NOBODY).astype(np.int32)
        return parents[children], children

    def parents(self) -> I32:
        """Each vertex's parent, or -1: a view, which the next update changes."""
        return self._trees.nodes[: self.size, PARENT]

    def joins(self, a: int, b: int) -> bool:
        nodes = self._trees.nodes
        return nodes.item(a, LABEL) == nodes.item(b, LABEL)

    def labels(self) -> I32:
        """A number below ``size`` for each vertex, equal within a component. Also a view."""
        return self._trees.nodes[: self.size, LABEL]

    def labels_of(self, vertices: I32) -> I32:
        return np.asarray(self._trees.nodes[vertices, LABEL])

    def sizes_of(self, labels: I32) -> I32:
        return np.asarray(self._trees.parts[labels, SIZE])

    def histogram(self) -> Histogram:
        trees = self._trees
        groups = np.flatnonzero(trees.by_group[1:])
        sizes = (SIZE_GROUP * groups[:, None] + np.arange(1, SIZE_GROUP + 1)).ravel()
        sizes = sizes[trees.by_size[sizes] > 0]
        return Histogram(sizes, trees.by_size[sizes].astype(np.int64))

    def members(self, label: int, most: int) -> I32:
        """The vertices of a component, or ``most`` of them."""
        count = min(most, int(self._trees.parts[label, SIZE]))
        if 16 * count > self.size:
            return np.flatnonzero(self.labels() == label)[:count].astype(np.int32)
        found = np.empty(count, np.int32)
        search.members(self._trees, np.array([label], np.int32), found)
        return found

    def members_of_all(self, labels: I32) -> I32:
        """The vertices of several components, one after another."""
        found = np.empty(self.sizes_of(labels).sum(), np.int32)
        search.members(self._trees, labels, found)
        return found

    def path(self, source: int, target: int) -> I32:
        """A shortest path, over the listed edges, between two vertices of one component."""
        if len(self._came) < self.size:
            self._came = blank(len(self._trees.nodes), np.int32)
        path = np.empty(self._trees.parts[self._trees.nodes[source, LABEL], SIZE], np.int32)
        return path[: search.shortest_path(self._trees, source, target, self._came, path)]

    def take_touched(self) -> I32 | None:
        """The vertices whose parent or label may have changed since the last call; None for all."""
        trees = self._trees
        count, trees.counters[lists.TOUCHED] = trees.counters[lists.TOUCHED], 0
        if len(trees.touched) < len(trees.nodes):
            self._trees = trees._replace(touched=blank(len(trees.nodes), np.int32, sparse=True))
        return trees.touched[:count].copy() if 0 < len(trees.touched) >= count else None

    def _apply(self, edges: Counted, counts: I32, budget: int) -> bool:
        done = 0
        while True:
            trees = self._trees
            done = repair.apply(trees, edges.a, edges.b, edges.times, counts, done, budget)
            if done == len(counts) or self.work > budget:
                return done == len(counts) and self.work < planting.WORN_OUT
            self._move(len(trees.nodes), 2 * (len(trees.cells) - trees.nodes.size))

    def _settle(self, updates: Counted, budget: int) -> bool:
        """Join the components that edges in the rows still join, by Borůvka's algorithm.

        Only a component with an update across its cut can be open. An edge that leaves one enters
        another, so the largest is closed when all the others are.
        """
        labels = self.labels()
        apart = labels[updates.a] != labels[updates.b]
        if not np.count_nonzero(apart):
            return True
        suspects, rows = np.concatenate([updates.a[apart], updates.b[apart]]), self._store.rows
        rows.cover(self.size)
        state, sums = rows.settled(), np.empty((rows.levels + 1, 2), np.uint64)
        while self.work <= budget:
            labels = distinct(self.labels_of(suspects))
            is_open = labels == labels[self.sizes_of(labels).argmax()]
            largest, others, is_open = labels[is_open], labels[~is_open], is_open[~is_open]
            found = Columns(*np.empty((3, len(others)), np.int32))
            row_of = rows.row_of[: self.size]
            count = search.leaving(self._trees, state, row_of, others, is_open, sums, found)
            if not is_open.any():
                return True
            edges = Counted(*found).take(slice(count))
            suspects = self._trees.parts[np.append(largest, others[is_open]), ROOT]
            if not count or (edges.times < 0).any() or not self._apply(edges, edges.times, budget):
                break
        return False

    def _union_find(self) -> I32:
        labels, parts = self.labels(), self._trees.parts[: self._trees.counters[lists.LABELS]]
        parent: I32 = parts[labels, ROOT]
        parent[parts[:, ROOT]] = -parts[:, SIZE]
        return parent

    def _grow(self, size: int) -> None:
        """Add isolated vertices."""
        trees = self._trees
        if size > len(trees.nodes):
            self._move(size + size // 2, len(trees.cells) - trees.nodes.size)
        first, self.size = self.size, size
        planting.plant(self._trees, first, size, first)

    def _move(self, vertices: int, pool: int) -> None:
        """Move to arrays with room for this many records, and this many cells of lists."""
        trees, cells = self._trees, blank(RECORD * vertices + pool, np.int32)
        base, shift = trees.nodes.size, RECORD * vertices - trees.nodes.size
        for piece in drain(trees.cells):
            records = slice(piece.start, min(piece.stop, RECORD * self.size))
            cells[records] = trees.cells[records]
            first, stop = max(piece.start, base), min(piece.stop, base + trees.counters[lists.POOL])
            cells[first + shift : stop + shift] = trees.cells[first:stop]
        if vertices > len(trees.nodes):
            trees.counters[lists.GAP] = max(1, min(_GAP, planting.MAX_RANK // vertices))
            groups = vertices // SIZE_GROUP + 2
            used = int(trees.counters[lists.LABELS])
            parts = blank((vertices, 2), np.int32)
            by_size = blank(groups * SIZE_GROUP, np.int32, sparse=True)
            sizes = np.flatnonzero(trees.by_size)  # copying zeros would make them take memory
            parts[:used], by_size[sizes] = trees.parts[:used], trees.by_size[sizes]
            trees = trees._replace(
                parts=parts,
                by_size=by_size,
                by_group=resized(trees.by_group, groups),
                queue=blank(vertices, np.int32, sparse=len(trees.nodes) > 0),
            )
        nodes = cells[: RECORD * vertices].reshape(vertices, RECORD)
        self._trees = trees._replace(nodes=nodes, cells=cells)
