"""Turns a list of edges into adjacency lists, end to end in arrays."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.jit import lean_kernel

Index = int | np.int64
"""A vertex in a kernel. Widening it at each call lets Numba compile the callee just once."""


class Neighbours(NamedTuple):
    """Adjacency lists. The arcs ``starts[v]:starts[v + 1]`` leave the vertex v."""

    starts: I64
    heads: I32  # where each arc leads
    rows: I32  # the number of its edge


def neighbours(size: int, a: I32, b: I32, rows: bool = True) -> Neighbours:
    """Both arcs of every edge, each vertex's in the order of the edges; ``rows`` only if wanted."""
    starts, a, b = np.zeros(size + 2, np.int64), np.ascontiguousarray(a), np.ascontiguousarray(b)
    lists = Neighbours(starts, *(np.empty(2 * len(a) * used, np.int32) for used in (1, rows)))
    count_arcs(a, b, starts)
    np.cumsum(starts, out=starts)
    _place_arcs(a, b, lists)
    return lists._replace(starts=starts[:-1])


@lean_kernel
def count_arcs(a: I32, b: I32, starts: I64) -> None:
    """Count two places ahead, which leaves each start where it belongs once arcs are placed."""
    for row in range(len(a)):
        starts[a[row] + 2] += 1
        starts[b[row] + 2] += 1


@lean_kernel
def _place_arcs(a: I32, b: I32, lists: Neighbours) -> None:
    """Place the arcs, given the running sums of :func:`count_arcs`."""
    starts, heads, rows = lists
    for row in range(len(a)):
        for tail, head in ((a[row], b[row]), (b[row], a[row])):
            arc = starts[tail + 1]
            starts[tail + 1], heads[arc] = arc + 1, head
            if len(rows):
                rows[arc] = row
