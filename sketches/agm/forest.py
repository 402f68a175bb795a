"""A spanning forest of a hybrid store, kept from one query to the next."""

import numpy as np

from sketches.agm.hybrid import Hybrid
from sketches.agm.recovery import recover, recovery_bytes
from sketches.core.arrays import I32, Bools
from sketches.core.table import Counted, EdgeTable
from sketches.core.unionfind import roots, singletons, span
from sketches.interface import Request


class Forest:
    """Edges that span each component, and the union-find that they make."""

    def __init__(self, size: int) -> None:
        self.parent = singletons(size)
        self.negative = Counted.joined([])
        self._ends = np.empty((2, size), np.int32)
        self._edges = 0

    @classmethod
    def of(cls, store: Hybrid, size: int, request: Request) -> "Forest":
        """Union-find over the table, then Borůvka over the rows of what that leaves apart."""
        forest = cls(size)
        for edges in store.table.pieces():
            request.check_time()
            if store.table.debt:
                edges = edges.take(edges.times > 0)
            forest.join(edges.a, edges.b)
            if forest._edges == size - 1:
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
        return self._ends[0, : self._edges]

    @property
    def b(self) -> I32:
        return self._ends[1, : self._edges]

    @property
    def nbytes(self) -> int:
        return self.parent.nbytes + self._ends.nbytes

    def join(self, a: I32, b: I32) -> None:
        """Keep the edges that join two components."""
        joined = np.flatnonzero(span(self.parent, a, b))
        self._append(a[joined], b[joined])

    def follow(self, updates: Counted, size: int) -> bool:
        """Bring the forest up to date, or return False if a delete may have broken it."""
        if size > len(self.parent):
            ends = np.empty((2, size), np.int32)
            ends[:, : self._edges] = self.a, self.b
            self._ends = ends
            self.parent = np.concatenate([self.parent, singletons(size - len(self.parent))])
        deleted: Bools = updates.times < 0
        if deleted.any():
            if self._is_touched_by(updates.take(deleted)):
                return False
            updates = updates.take(~deleted)
        self.join(updates.a, updates.b)
        return True

    def _is_touched_by(self, deletes: Counted) -> bool:
        # A delete between two components cancels an insert that must not be followed.
        if (roots(self.parent, deletes.a) != roots(self.parent, deletes.b)).any():
            return True
        at_delete = np.zeros(len(self.parent), np.bool_)
        at_delete[deletes.a] = at_delete[deletes.b] = True
        near = np.flatnonzero(at_delete[self.a] & at_delete[self.b])
        deleted = EdgeTable()
        deleted.add(deletes)
        return bool(deleted.counts(Counted(self.a, self.b, np.zeros_like(self.a)).take(near)).any())

    def _append(self, a: I32, b: I32) -> None:
        start, self._edges = self._edges, self._edges + len(a)
        self._ends[0, start : self._edges], self._ends[1, start : self._edges] = a, b


class ForestCache:
    """The last forest and the updates since, for as long as following them beats a recovery."""

    def __init__(self, store: Hybrid) -> None:
        self._store = store
        self._forest: Forest | None = None
        self._since: list[Counted] = []
        self._backlog = 0

    @property
    def nbytes(self) -> int:
        return 12 * self._backlog + (self._forest.nbytes if self._forest else 0)

    def is_current(self, size: int) -> bool:
        """Whether :meth:`get` has nothing to do."""
        return self._forest is not None and not self._since and len(self._forest.parent) == size

    def note(self, edges: Counted) -> None:
        """Remember updates that the store has taken."""
        if self._forest is not None:
            self._since.append(edges._replace(w=None))
            self._backlog += len(edges.a) + 32  # a short batch costs its Python objects too
            if self._backlog > 4096 + len(self._store.table) // 8 + 8 * len(self._store.rows):
                self._forest, self._since, self._backlog = None, [], 0

    def get(self, size: int, request: Request) -> Forest:
        forest, since = self._forest, Counted.joined(self._since)
        self._forest, self._since, self._backlog = None, [], 0
        if forest is None or self._store.table.debt or not forest.follow(since, size):
            del forest, since
            forest = Forest.of(self._store, size, request)
        # An insert that only cancels a negative count adds no edge, so it cannot be followed.
        if not self._store.table.debt and not len(forest.negative.a):
            self._forest = forest
        return forest
