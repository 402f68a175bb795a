"""Bridges from any spanning forest, without a depth-first search (Tarjan 1974)."""

import numpy as np

from sketches.core.arrays import I32, Bools
from sketches.core.jit import lean_kernel
from sketches.core.table import Counted
from sketches.core.unionfind import singletons, span

_DEGREE, _ABOVE, _EDGE, _SIZE = range(4)
_FIRST, _LOW, _HIGH, _FREE = range(4)


def bridges(size: int, edges: Counted) -> Bools:
    """Mark the edges on no cycle. Counts must be positive; parallel edges are a cycle."""
    marks = span(singletons(size), edges.a, edges.b)
    tree, reach = np.zeros((2, size, 4), np.int32)
    _unmark_covered(edges.a, edges.b, marks, tree, reach, np.empty(size, np.int32))
    marks &= edges.times == 1
    return marks


@lean_kernel
def _unmark_covered(a: I32, b: I32, marks: Bools, tree: I32, reach: I32, order: I32) -> None:
    """Unmark each forest edge above a subtree that some other edge leaves."""
    for i in range(len(a)):
        if marks[i]:
            for vertex, other in ((a[i], b[i]), (b[i], a[i])):
                tree[vertex, _DEGREE] += 1
                tree[vertex, _ABOVE] ^= other
                tree[vertex, _EDGE] ^= i

    # Pluck leaves. What is left of a leaf's XOR of neighbours is its parent.
    plucked = 0
    for start in range(len(tree)):
        leaf = start
        while leaf <= start and tree[leaf, _DEGREE] == 1:
            above = tree[leaf, _ABOVE]
            order[plucked] = leaf
            plucked += 1
            tree[leaf, _DEGREE] = -1
            tree[above, _DEGREE] -= 1
            tree[above, _ABOVE] ^= leaf
            tree[above, _EDGE] ^= tree[leaf, _EDGE]
            tree[above, _SIZE] += tree[leaf, _SIZE] + 1  # descendants
            leaf = above

    # Number each tree in preorder, so that a subtree is an interval.
    for at in range(plucked - 1, -1, -1):
        vertex = order[at]
        above = tree[vertex, _ABOVE]
        first = reach[above, _FREE] + 1
        reach[above, _FREE] = first + tree[vertex, _SIZE]
        for field in range(4):
            reach[vertex, field] = first

    for i in range(len(a)):
        if not marks[i]:
            for vertex, other in ((a[i], b[i]), (b[i], a[i])):
                reach[vertex, _LOW] = min(reach[vertex, _LOW], reach[other, _FIRST])
                reach[vertex, _HIGH] = max(reach[vertex, _HIGH], reach[other, _FIRST])

    for at in range(plucked):
        vertex = order[at]
        above, first = tree[vertex, _ABOVE], reach[vertex, _FIRST]
        low, high = reach[vertex, _LOW], reach[vertex, _HIGH]
        marks[tree[vertex, _EDGE]] = low >= first and high <= first + tree[vertex, _SIZE]
        reach[above, _LOW] = min(reach[above, _LOW], low)
        reach[above, _HIGH] = max(reach[above, _HIGH], high)
