"""The store of the ``spanner`` sketch: it keeps an edge unless a short detour exists (Algorithm 1).

A label is a centre and a level. A vertex with that label has a kept path to the centre of at most
``level`` edges. A centre of rank r has labels up to level r, and those below r are selected.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, I64, U32, U64, Arrays, blank, extended, nest, unnest
from sketches.core.jit import inline, lean_kernel
from sketches.core.table import Counted
from sketches.growing.edges import NO_WEIGHTS, halves, single
from sketches.growing.pairs import (
    Pairs,
    has_room,
    holds,
    load_pairs,
    new_pairs,
    pair,
    put,
    save_pairs,
    with_room,
)
from sketches.static.neighbours import Index

MAX_SIDE = 4096
"""Links among this many top clusters are bits of a matrix. The others are in a hash table."""

_LEAST_SIDE = 64
_LINK = np.uint64(1 << 63)
_BELOW_TOP = 2**32 - 1
_HEIGHT, _RANK = -2, -1  # the columns of a vertex's row that follow its labels' centres
_KEPT_ALL, _KEPT_SPARE, _DROPPED = range(3)
_FATE, _TOP_CLUSTERS = range(2)  # the counters: what has been dropped, and clusters numbered


class _State(NamedTuple):
    rows: I32
    cluster: U32
    links: U64
    counters: I64
    kept: Pairs
    reached: Pairs


def stretch(t: int) -> int:
    """The longest detour: across two top clusters, of radius ⌊t/2⌋. For odd t that is 2t - 1."""
    return 4 * (t // 2) + 1


def top_clusters(t: int, vertices: int) -> float:
    """The expected number of clusters at the top level."""
    return float(vertices ** (1 - t // 2 / t))


class Clusters:
    """Builds a spanner in one pass, by growing clusters round randomly chosen centres.

    Its state depends on the order of the edges alone.
    """

    def __init__(self, t: int, vertices: int | None, weighted: bool) -> None:
        self._top = t // 2
        # Where n is not known, a vertex takes for it the number of vertices so far, rounded up to
        # a power of two. The centres of each rank are then at most twice as many as n would give.
        sizes = [vertices or 2**bits for bits in range(33)]
        chances = [[size ** (-level / t) for level in range(1, self._top + 1)] for size in sizes]
        self._limits = (2.0**53 * np.array(chances)).astype(np.uint64)
        self.size = 0
        self._rows = blank((0, self._top + 3), np.int32)
        self._cluster = blank(0, np.uint32)  # the number of each vertex's top cluster
        self._links = blank((_LEAST_SIDE, 1), np.uint64)
        self._counters = np.zeros(2, np.int64)
        self._kept = new_pairs(weighted)
        self._reached = new_pairs(False)  # (v, centre) for M(v), and the links beyond the matrix

    @property
    def dropped(self) -> bool:
        """Whether an edge is missing, other than a repeat of one that is kept."""
        return bool(self._counters[_FATE] == _DROPPED)

    @property
    def update_bytes(self) -> int:
        """Two vertices, a kept edge with its weight, and a pair reached at each level."""
        return 2 * (self._rows.strides[0] + 4) + 18 * (2 + self._top + 1)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.save().values())

    def enter(self, hashes: U64, earlier: I32) -> None:
        """Step 1, for the next vertices, given their hashes and how many came before each."""
        start, self.size = self.size, self.size + len(hashes)
        self._rows = extended(self._rows, self.size)
        self._cluster = extended(self._cluster, self.size)
        rank = (hashes[:, None] >> np.uint64(11) < self._limits[np.frexp(earlier)[1]]).sum(axis=1)
        rows, own = self._rows[start : self.size], np.arange(start, self.size)
        rows[:, :_HEIGHT] = np.where(np.arange(self._top + 1) <= rank[:, None], own[:, None], -1)
        rows[:, _HEIGHT] = rows[:, _RANK] = rank
        centre = rank == self._top
        numbers = self._counters[_TOP_CLUSTERS] + np.cumsum(centre) - 1
        self._cluster[start : self.size] = np.where(centre, numbers, _BELOW_TOP)
        if self._counters[_TOP_CLUSTERS] <= len(self._links):  # so no link is outside the matrix
            self._widen(int(numbers.max(initial=0)) + 1)
        self._counters[_TOP_CLUSTERS] += centre.sum()

    def add(self, a: I32, b: I32, w: F64 = NO_WEIGHTS) -> None:
        """Step 2, for edges between entered vertices."""
        fixed, done = (self._rows, self._cluster, self._links, self._counters), 0
        while (done := _add(_State(*fixed, self._kept, self._reached), a, b, w, done)) < len(a):
            self._kept = with_room(self._kept, 1)
            self._reached = with_room(self._reached, self._top + 1)

    def edges(self) -> Counted:
        """Step 3: the trees, the sets M(v) and H."""
        keys, weights = self._kept.keys, self._kept.weights
        used = np.flatnonzero(keys)
        return single(*halves(keys[used].view(np.int64)), weights[used] if len(weights) else None)

    def __len__(self) -> int:
        return int(self._kept.used[0])

    def save(self) -> Arrays:
        arrays: Arrays = {"rows": self._rows[: self.size], "cluster": self._cluster[: self.size]}
        arrays |= {"links": self._links, "counters": self._counters}
        arrays |= nest("kept", save_pairs(self._kept))
        return arrays | nest("reached", save_pairs(self._reached))

    def load(self, arrays: Arrays) -> None:
        self._rows, self._cluster = arrays["rows"], arrays["cluster"]
        self._links, self._counters = arrays["links"], arrays["counters"]
        self._kept = load_pairs(unnest("kept", arrays))
        self._reached = load_pairs(unnest("reached", arrays))
        self.size = len(self._rows)

    def _widen(self, clusters: int) -> None:
        old, side = self._links, min(MAX_SIDE, 1 << (clusters - 1).bit_length())
        if side > len(old):
            self._links = blank((side, side // 64), np.uint64)
            self._links[: len(old), : old.shape[1]] = old


@inline
def _linked(links: U64, x: np.uint64, y: np.uint64) -> bool:
    return bool(links[x, y >> np.uint64(6)] >> (y & np.uint64(63)) & np.uint64(1))


@inline
def _link(state: _State, x: np.uint64, y: np.uint64) -> bool:
    """Step 2a: note an edge between top clusters. True if it is the first between two."""
    links, reached = state.links, state.reached
    if x | y >= np.uint64(len(links)):
        return bool(x != y) and put(reached, pair(min(x, y), max(x, y)) | _LINK, 0.0)
    first = bool(x != y) and not _linked(links, x, y)
    links[x, y >> np.uint64(6)] |= np.uint64(1) << (y & np.uint64(63))
    links[y, x >> np.uint64(6)] |= np.uint64(1) << (x & np.uint64(63))
    return first


@inline
def _needed(state: _State, u: Index, v: Index) -> bool:
    """Step 2: whether to keep the edge. If so, the labels and sets now rely on it."""
    rows, cluster, reached = state.rows, state.cluster, state.reached
    top = rows.shape[1] - 3
    if rows[u, _HEIGHT] < rows[v, _HEIGHT]:
        u, v = v, u
    lower, upper = rows[v, _HEIGHT], rows[u, _HEIGHT]
    for level in range(1, min(lower + 1, top)):
        if rows[u, level] == rows[v, level] >= 0:
            return False
    if lower == top:
        return _link(state, np.uint64(cluster[u]), np.uint64(cluster[v]))
    for level in range(lower, upper):
        centre = rows[u, level]
        if centre >= 0 and rows[centre, _RANK] > level:  # 2b.i: v joins the label's successors
            rows[v, _HEIGHT] = rows[centre, _RANK]
            for above in range(level + 1, rows[centre, _RANK] + 1):
                rows[v, above] = centre
            if rows[v, _HEIGHT] == top:
                cluster[v] = cluster[centre]
            return True
    for level in range(lower, upper + 1):  # 2b.ii: v keeps one edge into each cluster
        if rows[u, level] >= 0 and holds(reached, pair(v, rows[u, level])):
            return False
    if lower == upper and holds(reached, pair(u, rows[v, lower])):
        return False
    for level in range(lower, upper + 1):
        if rows[u, level] >= 0:
            put(reached, pair(v, rows[u, level]), 0.0)
    return True


@lean_kernel
def _add(state: _State, a: I32, b: I32, w: F64, start: int) -> int:
    """Take edges until a table is full. Returns the row reached."""
    rows, cluster, links, counters, kept, reached = state
    side, fate = np.uint64(len(links)), counters[_FATE]
    for i in range(np.uint64(start), np.uint64(len(a))):
        x, y = np.uint64(cluster[np.uint32(a[i])]), np.uint64(cluster[np.uint32(b[i])])
        if x | y < side and fate == _DROPPED and _linked(links, x, y):
            continue  # nearly every edge of a dense graph
        if not (has_room(kept, 1) and has_room(reached, rows.shape[1] - 2)):
            return int(np.int64(i))
        u, v = np.int64(a[i]), np.int64(b[i])
        key = pair(min(u, v), max(u, v))
        if not _needed(state, u, v):
            if fate == _DROPPED:
                continue
            if not holds(kept, key):
                # The first spare edge stays. It closes a short cycle, which bounds the girth.
                counters[_FATE] = fate = _KEPT_SPARE if fate == _KEPT_ALL else _DROPPED
                if fate == _DROPPED:
                    continue
        put(kept, key, w[i] if len(w) else 1.0)
    return len(a)
