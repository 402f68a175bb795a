"""A tree that keeps, for every time at once, the components of the edges from that time on.

Each vertex has a parent and a time. The links of time t or later join exactly the vertices that the
graph's edges of time t or later do, as in a spanning forest of greatest times (Crouch, McGregor and
Stubbs 2013). A link need not be an edge, which lets the tree stay shallow: a parent always has the
higher priority, a hash of its index. The AM-tree (arXiv 2504.04619) balances by size instead.
"""

import numpy as np

from sketches.core.arrays import F64, I32, I64, Arrays, blank, extended
from sketches.core.hashing import GOLDEN
from sketches.core.intrinsics import i64, prefetch
from sketches.core.jit import inline, lean_kernel

NONE = -np.inf
_TIME, _PARENT = range(2)
_AHEAD = 8


class RecentTree:
    """Takes edges with their times, in any order. ``latest`` has each vertex's greatest time."""

    def __init__(self) -> None:
        self.size = 0
        self._nodes, self._latest = blank((0, 2), np.float64), blank(0, np.float64)

    @property
    def nbytes(self) -> int:
        return 24 * self.size

    @property
    def latest(self) -> F64:
        return self._latest[: self.size]

    def add(self, a: I32, b: I32, t: F64, size: int) -> None:
        """A self loop only mentions its vertex."""
        if size > self.size:
            self._nodes, self._latest = extended(self._nodes, size), extended(self._latest, size)
            self._nodes[self.size : size, _TIME] = self._latest[self.size : size] = NONE
            self.size = size
        _add(
            self._nodes,
            self._nodes.view(np.int64),
            self._latest,
            a,
            b,
            np.require(t, None, ["C", "W"]),
        )

    def links(self, since: float = NONE) -> tuple[I32, I32, F64]:
        """The children, parents and times of the links from a time on."""
        times = self._nodes[: self.size, _TIME]
        children = np.flatnonzero(times >= since if since > NONE else times > NONE)
        parents = self._nodes.view(np.int64)[children, _PARENT]
        return children.astype(np.int32), parents.astype(np.int32), times[children]

    def last_joined(self, a: int, b: int) -> float:
        """The greatest time from which on two vertices are connected, or NONE."""
        return _last_joined(self._nodes, self._nodes.view(np.int64), a, b)

    def save(self) -> Arrays:
        return {"nodes": self._nodes[: self.size], "latest": self.latest}

    def load(self, arrays: Arrays) -> None:
        self._nodes, self._latest = arrays["nodes"], arrays["latest"]
        self.size = len(self._latest)


@inline
def _is_below(a: int, b: int) -> bool:
    return bool(np.uint64(a) * GOLDEN < np.uint64(b) * GOLDEN)


@inline
def _top(times: F64, parents: I64, vertex: int, t: float) -> int:
    """Climb the links of time ``t`` or later, passing over any that is no older than the last."""
    at = np.uint64(vertex)
    while times[at, _TIME] >= t:
        above = np.uint64(parents[at, _PARENT])
        while times[above, _TIME] >= times[at, _TIME]:
            above = np.uint64(parents[above, _PARENT])
        parents[at, _PARENT], at = above, above
    return i64(at)


@lean_kernel
def _add(times: F64, parents: I64, latest: F64, a: I32, b: I32, t: F64) -> None:
    for i in range(len(a)):
        for ends in (a, b):
            far, near = ends[min(i + 2 * _AHEAD, len(a) - 1)], ends[min(i + _AHEAD, len(a) - 1)]
            prefetch(times, 16 * i64(far))
            prefetch(latest, 8 * i64(far))
            prefetch(times, 16 * parents[np.uint32(near), _PARENT])
        low, high, time = i64(a[i]), i64(b[i]), t[i]
        latest[low], latest[high] = max(latest[low], time), max(latest[high], time)
        while time > NONE:
            low, high = _top(times, parents, low, time), _top(times, parents, high, time)
            if low == high:
                break
            if _is_below(high, low):
                low, high = high, low
            # The lower one hangs under the other, and its old link is added again from there.
            old, earlier = parents[low, _PARENT], times[low, _TIME]
            parents[low, _PARENT], times[low, _TIME] = high, time
            low, time = old, earlier


@lean_kernel
def _last_joined(times: F64, parents: I64, a: int, b: int) -> float:
    least = np.inf
    while a != b and least > NONE:
        if _is_below(b, a):
            a, b = b, a
        a, least = parents[a, _PARENT], min(least, times[a, _TIME])
    return least
