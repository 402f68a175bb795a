"""Shrinks a graph by merging vertices that no small cut parts (Nagamochi and Ibaraki 1992)."""

import numpy as np

from sketches.core.arrays import I32
from sketches.core.table import Counted
from sketches.core.unionfind import all_roots, singletons, span
from sketches.interface import Request
from sketches.static.scan_first import forest_numbers


def contract(size: int, edges: Counted, k: int, request: Request) -> tuple[I32, int, Counted]:
    """A smaller graph with the same cuts below ``k``: each vertex's place in it, size and edges."""
    merged = np.arange(size, dtype=np.int32)
    while True:
        request.check_time()
        strong = (forest_numbers(size, edges.a, edges.b) >= k) | (edges.times >= k)
        parent = singletons(size)
        joins = int(np.count_nonzero(span(parent, edges.a[strong], edges.b[strong])))
        place = (np.cumsum(parent < 0, dtype=np.int32) - 1)[all_roots(parent)]
        del strong, parent
        if joins:
            edges = Counted(place[edges.a], place[edges.b], edges.times)
            merged, size, edges = place[merged], size - joins, edges.take(edges.a != edges.b)
        if 8 * joins <= size:  # a pass may merge one pair only; flows then do better
            return merged, size, edges
