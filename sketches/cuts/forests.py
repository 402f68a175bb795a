"""Thins a graph to k forests that keep its small cuts (AGM, k-EdgeConnect).

Each forest is maximal in what the earlier ones left.

A forest takes an edge with all its parallel copies. Every cut then keeps either all of its edges
or k distinct ones, and the same holds for a union over graphs whose counts add up.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from sketches.agm.recovery import Recovered, peel, recover, recovery_bytes
from sketches.agm.rows import Rows
from sketches.core.arrays import I32
from sketches.core.table import Counted
from sketches.core.unionfind import roots, singletons, span
from sketches.errors import SketchError
from sketches.interface import Request

_PIECE = 1 << 15


def recovered_edges(rows: Rows, k: int) -> int:
    """The most edges that k forests can take from the rows."""
    return len(rows) * min(k, len(rows) // 2)


def forests_bytes(rows: Rows, size: int, exact: int) -> int:
    """The most that the forests take, over ``exact`` edges and the rows, apart from their edges."""
    return 4 * size * (1 + 4 * bool(len(rows))) + 12 * exact + recovery_bytes(rows, size)


class Forests:
    """Grows the k forests for one query: offer it the edges held exactly, and then the rows.

    They take turns with one union-find, so memory does not grow with k.
    """

    def __init__(self, size: int, k: int, request: Request) -> None:
        self._size, self._k, self._request = size, k, request
        self._parent = singletons(size)
        self._forests: list[Counted] = []

    def keep(self, pieces: Iterable[Counted]) -> Counted:
        """The edges that some forest takes. Counts must be positive. Call it once."""
        for forest in range(self._k):
            taken, left, room, last = [], [], self._size - 1, forest == self._k - 1
            for edges in pieces:
                self._request.check_time()
                if room:
                    joined = span(self._parent, edges.a, edges.b)
                    taken.append(edges.take(np.flatnonzero(joined)))
                    edges, room = edges.take(np.flatnonzero(~joined)), room - len(taken[-1].a)
                elif last:
                    break
                if len(edges.a) and not last:
                    left.append(edges)
            self._forests.append(Counted.joined(taken))
            self._part(self._forests[-1])
            if not left:
                break
            pieces = _used_up(left)
        del taken
        kept = Counted.joined(self._forests)
        bounds = np.cumsum([0, *(len(forest.a) for forest in self._forests)])
        self._forests = [kept.take(slice(*bounds[i : i + 2])) for i in range(len(bounds) - 1)]
        return kept

    def recover(self, rows: Rows, rounds: int) -> tuple[Counted, Counted]:
        """The edges that complete the forests from the rows, and those found to be negative."""
        known, parent = Counted.joined([]), self._parent
        for forest in range(self._k if len(rows) else 0):
            columns, before = range(forest * rounds, (forest + 1) * rounds), len(known.a)
            if forest < len(self._forests):
                begun = self._forests[forest]
                if len(begun.a) == self._size - 1:
                    continue
                span(parent, begun.a, begun.b)
            else:
                # Only this first round, in which every vertex is alone, must subtract all of
                # ``known``. That is the costly part, and what lies inside a set cancels.
                seen = peel(rows, self._size, columns[0], known)
                present, columns = seen.take(seen.times > 0), columns[1:]
                begun = present.take(span(parent, present.a, present.b))
                known = Counted.joined([known, begun, seen.take(seen.times < 0)])
            minus = known.take(np.flatnonzero(roots(parent, known.a) != roots(parent, known.b)))
            found = self._complete(rows, parent, columns, minus)
            self._part(begun, found.forest)
            known = Counted.joined([known, found.forest, found.negative])
            if forest >= len(self._forests) and len(known.a) == before:
                break
        return known.take(known.times > 0), known.take(known.times < 0)

    def _part(self, *joined: Counted) -> None:
        """Leave every vertex alone again, given all the edges that joined any."""
        for edges in joined:
            if 16 * len(edges.a) > self._size:
                self._parent.fill(-1)
            else:
                self._parent[edges.a] = self._parent[edges.b] = -1

    def _complete(self, rows: Rows, parent: I32, columns: range, minus: Counted) -> Recovered:
        try:
            return recover(rows, parent.copy(), self._request, columns, minus)
        except SketchError as error:
            if error.code != "undetermined" or len(columns) == rows.columns:
                raise
        # The other forests' columns are not fresh, but what they give is verified all the same.
        return recover(rows, parent, self._request, None, minus)


def _used_up(pieces: list[Counted]) -> Iterator[Counted]:
    """The pieces in order, small ones together. Each is freed once it has been read."""
    pieces.reverse()
    while pieces:
        some, count = [], 0
        while pieces and count < _PIECE:
            some.append(pieces.pop())
            count += len(some[-1].a)
        yield some[0] if len(some) == 1 else Counted.joined(some)
