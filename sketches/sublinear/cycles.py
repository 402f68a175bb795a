"""Finds a cycle among some edges, for a tester to show as its witness."""

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.table import Counted
from sketches.core.unionfind import singletons, span, two_colour


def cycle_core(size: int, edges: Counted, odd: bool) -> Counted:
    """A spanning forest, then one edge that closes a cycle (an odd one, if asked) if any does.

    The cores of edge-disjoint graphs together have such a cycle whenever the graphs do.
    """
    in_forest = span(singletons(size), edges.a, edges.b)
    forest = edges.take(in_forest)
    if odd:
        colour = two_colour(size, forest.a, forest.b)
        assert colour is not None  # a forest has no cycle
        closing = colour[edges.a] == colour[edges.b]
    else:
        closing = ~in_forest | (edges.times > 1)
    core = Counted.joined([forest, edges.take(np.flatnonzero(closing)[:1])])
    return core._replace(times=np.ones(len(core.a), np.int32))


def find_cycle(size: int, edges: Counted, odd: bool) -> I64 | None:
    """The vertices of a cycle, in order. Two parallel edges are a cycle of two."""
    core = cycle_core(size, edges, odd)
    if span(singletons(size), core.a, core.b).all():
        return None
    return _path(size, core.a[:-1], core.b[:-1], int(core.a[-1]), int(core.b[-1]))


def _path(size: int, a: I32, b: I32, start: int, stop: int) -> I64:
    from scipy.sparse import coo_array, csgraph  # slow to import, and only a witness needs it

    forest = coo_array((np.ones(len(a)), (a, b)), (size, size)).tocsr()
    _, before = csgraph.breadth_first_order(forest, stop, directed=False)
    path = [start]
    while path[-1] != stop:
        path.append(int(before[path[-1]]))
    return np.array(path)
