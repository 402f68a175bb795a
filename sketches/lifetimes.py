"""What stands between a graph's updates and its sketches when edges or vertices can end.

A set and a window each hold the edges that are present, and hand the sketches counted updates. A
vertex ends when it is removed, when it leaves the window, or with its last edge if isolated ones
are forgotten. Its index is released once nothing refers to it.
"""

from collections.abc import Callable

import numpy as np

from sketches.core.arrays import I32, Arrays, blank, distinct, extended, nest, unnest
from sketches.core.edge_set import EdgeSet
from sketches.core.hashing import GOLDEN, mix_all
from sketches.core.living_ids import LivingIds
from sketches.core.table import Counted, EdgeTable
from sketches.interface import Edges
from sketches.settings import Settings
from sketches.window.window import Window

_EXPIRED_AT_ONCE = 1 << 18
_HIGH = np.uint64(0xFFFFFFFF00000000)


class Lifetimes:
    """One shard's. ``weighted`` says whether any of its sketches tells weights apart."""

    def __init__(self, settings: Settings, ids: LivingIds, weighted: bool) -> None:
        self.window = Window(settings.window, weighted) if settings.window else None
        self.set = EdgeSet() if settings.edges == "set" and self.window is None else None
        self.is_behind = False
        """Whether some edges are older than the horizon, and have not been deleted yet."""
        self.releases = True
        self._ids, self._forgets = ids, settings.forget_isolated
        self._weighted = weighted and not settings.holds_edges
        # For each vertex, its edges' counts in the low half and their hashes in the high half.
        self._sums = blank(0, np.uint64)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.window, self.set, self._sums) if part is not None)

    @property
    def update_bytes(self) -> int:
        held = self.set if self.window is None else self.window
        return (0 if held is None else held.update_bytes) + 2 * (12 + 14) * self._forgets

    def filter(self, edges: Edges) -> None:
        """Make ``edges.indexed`` the counted updates that have the batch's effect."""
        if self.window is not None:
            edges.indexed = self.window.changes(edges.batch, edges.ends, len(self._ids))
            self.is_behind = True
            self._review(edges.indexed, edges.ends.ravel(), bool((edges.batch.sign > 0).all()))
            return
        if self.set is not None and not edges.batch.sign.all():
            self._remove(edges, self.set)
        elif self.set is not None:
            edges.indexed = self.set.changes(edges.indexed)
        if self._forgets:
            self._review(edges.indexed, edges.ends.ravel())

    def expire(self, take: Callable[[Counted], None]) -> None:
        """Hand ``take`` the deletes for a bounded number of the edges that have expired."""
        assert self.window is not None
        gone, done = self.window.expire(_EXPIRED_AT_ONCE)
        if len(gone.a):
            take(gone)
            self._review(gone, gone.a[:0])
        for due in self.window.expire_vertices() if done else ():
            if not self._forgets:
                self._ids.show(due, self.window.are_inserted(due))
            self._ids.release(due[~self.window.are_held(due)])
        self.is_behind = not done

    def save(self) -> Arrays:
        arrays = nest("set", self.set.save()) if self.set is not None else {}
        arrays |= nest("window", self.window.save()) if self.window is not None else {}
        return arrays | ({"sums": self._sums} if self._forgets else {})

    def load(self, arrays: Arrays) -> None:
        for name, part in (("set", self.set), ("window", self.window)):
            if part is not None:
                part.load(unnest(name, arrays))
        self._sums, self.is_behind = arrays.get("sums", self._sums), self.window is not None

    def _remove(self, edges: Edges, held: EdgeSet) -> None:
        """In a set, a removal ends all that came before it. Those of a batch share one pass."""
        batch, ends = edges.batch, edges.ends
        place, last = np.arange(1, len(batch) + 1), np.zeros(len(self._ids), np.int32)
        removed = ends[0, batch.sign == 0]
        last[removed] = place[batch.sign == 0]
        later = place > last[ends]
        gone = [some.take((last[some.a] | last[some.b]) > 0) for some in held.pieces()]
        deletes = Counted.joined(gone)
        rest = Counted(ends[0], ends[1], batch.sign.astype(np.int32), batch.w)
        rest = rest.take(later.all(axis=0) & (ends[0] != ends[1]))
        parts = [held.changes(deletes._replace(times=-deletes.times)), held.changes(rest)]
        edges.indexed = Counted.joined(parts)
        if not self._forgets:
            self._ids.release(np.setdiff1d(removed, ends[later]))

    def _review(self, changes: Counted, mentioned: I32, by_inserts: bool = False) -> None:
        """Show or hide the vertices that changes, or mere mentions, may have begun or ended."""
        if not self._forgets:
            assert self.window is not None
            surely = by_inserts and not self.window.has_removals
            self._ids.show(mentioned, surely or self.window.are_inserted(mentioned))
            return
        # An edge that is owed, and one that is present, must not cancel in the sum.
        low, high = np.minimum(changes.a, changes.b), np.maximum(changes.a, changes.b)
        hashes = mix_all((low.astype(np.int64) << 32 | high).view(np.uint64), GOLDEN)
        if self._weighted:
            hashes = mix_all(hashes ^ EdgeTable.tags(changes), GOLDEN)
        words = (hashes & _HIGH | np.uint64(1)) * changes.times.astype(np.int64).view(np.uint64)
        self._sums = extended(self._sums, len(self._ids))
        np.add.at(self._sums, low, words)
        np.add.at(self._sums, high, words)
        touched = np.concatenate([mentioned, low, high])
        self._ids.show(touched, linked := self._sums[touched] != 0)
        if self.window is None and self.releases:
            self._ids.release(distinct(touched[~linked]))
