"""Thins a graph to k forests that keep its small cuts (AGM, k-EdgeConnect).

Each forest is maximal in what the earlier ones left.

A forest takes an edge with all its parallel copies. Every cut then keeps either all of its edges
or k distinct ones, and the same holds for a union over edge-disjoint graphs.
"""

import math

import numpy as np

from sketches.agm.recovery import Recovered, peel, recover, recovery_bytes
from sketches.agm.rows import Rows
from sketches.core.arrays import I32
from sketches.core.table import Counted
from sketches.core.unionfind import all_roots, singletons, span
from sketches.errors import SketchError
from sketches.interface import Request


def recovered_edges(rows: Rows, k: int) -> int:
    """The most edges that k forests can take from the rows."""
    return len(rows) * min(k, len(rows) // 2)


def forests_bytes(rows: Rows, size: int, k: int, exact: int) -> int:
    """The most that k forests take, over ``exact`` edges and the rows, apart from their edges."""
    used = min(k, math.isqrt(2 * exact))  # an edge of forest f lies on f - 1 disjoint cycles
    return 4 * size * (used + 4 * bool(len(rows))) + recovery_bytes(rows, size)


class Forests:
    """Grows the k forests for one query: offer it the edges held exactly, and then the rows.

    A forest costs nothing until it is used.
    """

    def __init__(self, size: int, k: int, request: Request) -> None:
        self._size, self._k, self._request = size, k, request
        self._parents: list[I32] = []
        self._spanning = 0  # the first forests, which can take nothing more
        self._edges: dict[int, int] = {}

    def keep(self, edges: Counted) -> Counted:
        """The edges that some forest takes. Counts must be positive."""
        kept = np.zeros(len(edges.a), np.bool_)
        left = np.arange(len(edges.a))
        for forest in range(self._spanning, self._k):
            self._request.check_time()
            if not len(left):
                break
            if forest == len(self._parents):
                self._parents.append(singletons(self._size))
            joined = span(self._parents[forest], edges.a[left], edges.b[left])
            kept[left[np.flatnonzero(joined)]] = True
            left = left[np.flatnonzero(~joined)]
            self._edges[forest] = self._edges.get(forest, 0) + int(np.count_nonzero(joined))
            self._spanning += self._edges[forest] == self._size - 1
        return edges.take(np.flatnonzero(kept))

    def recover(self, rows: Rows, rounds: int) -> tuple[Counted, Counted]:
        """The edges that complete the forests from the rows, and those found to be negative."""
        known = Counted.joined([])
        for forest in range(self._spanning, self._k if len(rows) else 0):
            columns, before = range(forest * rounds, (forest + 1) * rounds), len(known.a)
            if forest < len(self._parents):
                parent = self._parents[forest]
            else:
                # Only this first round, in which every vertex is alone, must subtract all of
                # ``known``. That is the costly part, and what lies inside a set cancels.
                parent, seen = singletons(self._size), peel(rows, self._size, columns[0], known)
                present, columns = seen.take(seen.times > 0), columns[1:]
                joining = present.take(span(parent, present.a, present.b))
                known = Counted.joined([known, joining, seen.take(seen.times < 0)])
            root = all_roots(parent)
            minus = known.take(np.flatnonzero(root.take(known.a) != root.take(known.b)))
            found = self._complete(rows, parent, columns, minus)
            known = Counted.joined([known, found.forest, found.negative])
            if forest >= len(self._parents) and len(known.a) == before:
                break
        return known.take(known.times > 0), known.take(known.times < 0)

    def _complete(self, rows: Rows, parent: I32, columns: range, minus: Counted) -> Recovered:
        try:
            return recover(rows, parent.copy(), self._request, columns, minus)
        except SketchError as error:
            if error.code != "undetermined" or len(columns) == rows.columns:
                raise
        # The other forests' columns are not fresh, but what they give is verified all the same.
        return recover(rows, parent, self._request, None, minus)
