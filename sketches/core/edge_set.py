"""Set semantics: an edge is there or not, however often it is inserted or deleted."""

import numpy as np

from sketches.core.arrays import I32, I64, U64
from sketches.core.jit import kernel
from sketches.core.table import Counted, EdgeTable, Slots, fill, home, probe, tag_at, vacate


class EdgeSet(EdgeTable):
    """Each edge present, with its latest weight."""

    def __init__(self) -> None:
        super().__init__(weighted=True, salt=1)
        self.weight_in_key = False

    def changes(self, edges: Counted) -> Counted:
        """Apply updates, and return the counted updates that have the same effect.

        A delete takes the stored weight. An insert with a new weight replaces the edge.
        """
        parts = [Counted.joined([])]
        while len(edges.a):
            if len(self) >= self.limit or 5 * len(self) + 64 < len(self.slots):
                self.refit()
            columns = (edges.a, edges.b, edges.times, self.tags(edges))
            done, rows, sign, tags = _changes(
                self.slots, self.salt, self.tally, self.limit, *columns
            )
            parts.append(Counted(edges.a[rows], edges.b[rows], sign, tags.view(np.float64)))
            edges = edges.take(slice(done, None))
        return Counted.joined(parts)


@kernel
def _changes(
    slots: Slots, salt: np.uint64, tally: I64, limit: int, a: I32, b: I32, times: I32, tags: U64
) -> tuple[int, I64, I32, U64]:
    rows = np.empty(2 * len(a), np.int64)
    sign, weights = np.empty(2 * len(a), np.int32), np.empty(2 * len(a), np.uint64)
    zero = np.uint64(0)
    out = done = 0
    while done < len(a) and tally[0] < limit:
        i = done
        done += 1
        at = probe(slots, home(slots, salt, a[i], b[i], zero), a[i], b[i], zero, False)
        present = slots[at, 2] != 0
        if present and (times[i] < 0 or tag_at(slots, at) != tags[i]):
            rows[out], sign[out], weights[out] = i, -1, tag_at(slots, at)
            out += 1
            tally[0] -= 1
            present = False
            if times[i] < 0:
                vacate(slots, salt, at, False)
        if times[i] > 0 and not present:
            rows[out], sign[out], weights[out] = i, 1, tags[i]
            out += 1
            tally[0] += 1
            fill(slots, at, a[i], b[i], 1, tags[i])
    tally[1] = tally[0]
    return done, rows[:out], sign[:out], weights[:out]
