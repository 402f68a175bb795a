"""The filter behind ``edges='set'``: an edge is there or not, however often it is sent."""

import numpy as np

from sketches.core.arrays import I32, I64, U64
from sketches.core.intrinsics import i64
from sketches.core.jit import kernel
from sketches.core.slots import (
    ENTRIES,
    NET,
    PLAIN,
    WAYS,
    Entries,
    Table,
    find,
    home_of,
    key_of,
    place,
    vacate,
)
from sketches.core.table import Counted, EdgeTable


class EdgeSet(EdgeTable):
    """Remembers each edge that is present, with its latest weight, to tell repeats from changes."""

    _replaces_weights = True

    def __init__(self) -> None:
        super().__init__(weighted=True, salt=1)

    def changes(self, edges: Counted) -> Counted:
        """Apply updates, and return the counted updates that have the same effect.

        A delete takes the stored weight. An insert with a new weight replaces the edge.
        """
        parts = [Counted.joined([])]
        while len(edges.a):
            if len(self) >= self.limit:
                self.refit()
            columns = Entries(edges.a, edges.b, edges.times, self.tags(edges))
            done, rows, sign, tags = _changes(self.view, self.tally, self.limit, columns)
            parts.append(Counted(edges.a[rows], edges.b[rows], sign, tags.view(np.float64)))
            edges = edges.take(slice(done, None))
        self._shrink_if_sparse()
        return Counted.joined(parts)


@kernel
def _changes(table: Table, tally: I64, limit: int, edges: Entries) -> tuple[int, I64, I32, U64]:
    a, b, times, tags = edges
    rows = np.empty(2 * len(a), np.int64)
    sign, weights = np.empty(2 * len(a), np.int32), np.empty(2 * len(a), np.uint64)
    out = done = 0
    while done < len(a) and tally[ENTRIES] < limit:
        key, tag = key_of(a[done], b[done]), tags[done]
        home = home_of(table, key, tag)
        line, way = find(table, home, key, tag, 0)
        present = way != WAYS
        if present and (times[done] < 0 or table.lines[line, PLAIN + i64(way)] != tag):
            rows[out], sign[out], weights[out] = done, -1, table.lines[line, PLAIN + i64(way)]
            vacate(table, home, line, way)
            out, present = out + 1, False
            tally[ENTRIES] -= 1
        if times[done] > 0 and not present:
            rows[out], sign[out], weights[out] = done, 1, tag
            place(table, home, key, tag, 1)
            out += 1
            tally[ENTRIES] += 1
        done += 1
    tally[NET] = tally[ENTRIES]
    return done, rows[:out], sign[:out], weights[:out]
