"""What a store's totals give without listing its edges: their number, degrees, and odd cycles.

A row counts an edge that is owed as -1, so each figure is corrected by those that can be found.
"""

from itertools import chain

import numpy as np

from sketches.agm.bucket import CHECK
from sketches.agm.forest import Forest
from sketches.agm.hybrid import Hybrid
from sketches.agm.ingest import UNSIGNED
from sketches.agm.live.forest import LiveForest
from sketches.agm.recovery import check_words, find_negative, shows_negative
from sketches.core.arrays import I64
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.core.unionfind import two_colour


class Totals:
    """Reads one store, and remembers its search for negative edges until it has ``changed``."""

    def __init__(self, store: Hybrid, ids: VertexIds) -> None:
        self._store, self._ids = store, ids
        self._clean_sums = np.zeros(0, np.uint64)
        self._negative: Counted | None = None

    def changed(self) -> None:
        self._negative = None

    def negative(self, known: Counted) -> Counted:
        """The edges of negative count that the rows show, with those that are ``known``."""
        rows, size = self._store.rows, len(self._ids)
        if not (len(rows) and rows.saw_deletes):
            return known
        if self._negative is None or len(known.a):
            # A row that showed no negative edge shows none until it changes.
            state = rows.settled()
            sums, clean = state.totals[:, UNSIGNED].copy(), self._clean_sums
            changed = (
                np.flatnonzero(sums != clean) if len(clean) == len(sums) else np.arange(len(sums))
            )
            if len(known.a) or shows_negative(state, changed, size):
                self._negative = find_negative(rows, size, known)
            else:
                self._negative, self._clean_sums = known, sums
        return self._negative

    def edge_count(self, negative: Counted) -> int:
        ends = int(self._store.rows.settled().degrees().sum())
        return self._store.table.total + ends // 2 - int(negative.times.sum())

    def is_bipartite(self, forest: Forest | LiveForest, negative: Counted) -> bool:
        colour = two_colour(forest.size, *forest.edges())
        assert colour is not None  # a forest has no cycle
        for edges in self._store.table.pieces():
            if ((colour[edges.a] == colour[edges.b]) & (edges.times > 0)).any():
                return False
        # An edge adds its hash to both ends, so only those within one colour fail to cancel.
        state = self._store.rows.settled()
        totals, vertex_of, seeds = state.totals, state.vertex_of, state.seeds
        turn = np.where(colour, 1, -1)
        words = check_words(negative.a, negative.b, seeds[CHECK]).view(np.int64)
        owed = words * negative.times * (turn[negative.a] + turn[negative.b])
        return bool((totals[:, UNSIGNED].view(np.int64) * turn[vertex_of]).sum() == owed.sum())

    def degrees(self, negative: Counted) -> I64:
        state, degrees = self._store.rows.settled(), np.zeros(len(self._ids), np.int64)
        degrees[state.vertex_of] = state.degrees()
        present = (edges.take(edges.times > 0) for edges in self._store.table.pieces())
        for edges in chain([negative._replace(times=-negative.times)], present):
            times = edges.times.astype(np.int64)
            np.add.at(degrees, edges.a, times)
            np.add.at(degrees, edges.b, times)
        return degrees
