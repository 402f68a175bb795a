"""Union-find over vertex indexes. A root holds minus the size of its set."""

import numpy as np

from sketches.core.arrays import I32, Bools
from sketches.core.intrinsics import i64, prefetch
from sketches.core.jit import inline, kernel, lean_kernel

_AHEAD = 16


def singletons(size: int) -> I32:
    return np.full(size, -1, np.int32)


@inline
def find(parent: I32, vertex: int) -> int:
    at = np.uint32(vertex)
    while parent[at] >= 0:
        above = np.uint32(parent[at])
        if parent[above] < 0:
            return i64(above)
        parent[at] = parent[above]
        at = np.uint32(parent[above])
    return i64(at)


@inline
def union(parent: I32, a: int, b: int) -> bool:
    """Join two vertices' sets. False if they were one already."""
    large, small = find(parent, a), find(parent, b)
    if large == small:
        return False
    if parent[large] > parent[small]:
        large, small = small, large
    parent[large] += parent[small]
    parent[small] = large
    return True


def span(parent: I32, a: I32, b: I32) -> Bools:
    """Join the ends of each edge in turn, marking the edges that joined two sets."""
    joined = np.empty(len(a), np.bool_)
    _span(parent, a, b, joined)
    return joined


@lean_kernel
def _span(parent: I32, a: I32, b: I32, joined: Bools) -> None:
    for i in range(len(a)):
        if i + _AHEAD < len(a):
            prefetch(parent, 4 * a[i + _AHEAD])
            prefetch(parent, 4 * b[i + _AHEAD])
        above = parent[np.uint32(a[i])]
        siblings = above == parent[np.uint32(b[i])] and above >= 0
        joined[i] = not siblings and union(parent, a[i], b[i])


@kernel
def roots(parent: I32, vertices: I32) -> I32:
    """The root of each vertex's set."""
    found = np.empty(len(vertices), np.int32)
    for i in range(len(vertices)):
        found[i] = find(parent, vertices[i])
    return found


def all_roots(parent: I32) -> I32:
    return roots(parent, np.arange(len(parent), dtype=np.int32))


def two_colour(size: int, a: I32, b: I32) -> Bools | None:
    """Colours that differ across every edge, or None if there is an odd cycle."""
    cover = singletons(2 * size)  # vertex v and its opposite, size + v
    span(cover, a, b + np.int32(size))
    span(cover, a + np.int32(size), b)
    own, opposite = all_roots(cover).reshape(2, size)
    return None if (own == opposite).any() else np.asarray(own < opposite)
