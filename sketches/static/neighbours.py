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


def neighbours(size: int, a: I32, b: I32) -> Neighbours:
    """Both arcs of every edge, each vertex's in the order of the edges."""
    starts = np.zeros(size + 2, np.int64)
    heads, rows = np.empty(2 * len(a), np.int32), np.empty(2 * len(a), np.int32)
    _place(np.ascontiguousarray(a), np.ascontiguousarray(b), starts, heads, rows)
    return Neighbours(starts[:-1], heads, rows)


@lean_kernel
def _place(a: I32, b: I32, starts: I64, heads: I32, rows: I32) -> None:
    # Counting two places ahead leaves each start where it belongs once the arcs are placed.
    for row in range(len(a)):
        starts[a[row] + 2] += 1
        starts[b[row] + 2] += 1
    for at in range(2, len(starts)):
        starts[at] += starts[at - 1]
    for row in range(len(a)):
        for tail, head in ((a[row], b[row]), (b[row], a[row])):
            arc = starts[tail + 1]
            starts[tail + 1] = arc + 1
            heads[arc], rows[arc] = head, row
