"""Splits edges into forests, of which the first k keep small cuts (Nagamochi and Ibaraki 1992).

Two vertices in one tree of forest k are joined by k edge-disjoint paths within forests 1 to k.
In a simple graph the paths share no inner vertex either, which arbitrary forests do not give.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32
from sketches.core.intrinsics import i64
from sketches.core.jit import inline, lean_kernel
from sketches.static.neighbours import Neighbours, neighbours

SEEN, _ABOVE, _BELOW = range(3)
"""A vertex's state: its edges to scanned vertices, or -1 once scanned; and its stack's links."""


class Scan(NamedTuple):
    """The forest of each edge, and the vertices in scan order: one component after another."""

    numbers: I32
    order: I32


def forest_numbers(size: int, a: I32, b: I32) -> I32:
    """The forest of each edge, from 1, in linear time. Each parallel copy has its own row."""
    return scan(neighbours(size, a, b)).numbers


def scan(graph: Neighbours) -> Scan:
    """Scan each vertex in turn, always one that has most edges to those scanned."""
    size = len(graph.starts) - 1
    found = Scan(np.zeros(len(graph.heads) // 2, np.int32), np.empty(size, np.int32))
    top = np.full(int(np.diff(graph.starts).max(initial=0)) + 1, -1, np.int32)
    _scan(graph, found, np.zeros((size, 3), np.int32), top)
    return found


@inline
def unstack(state: I32, top: I32, vertex: int) -> None:
    """Take a vertex out of ``top[seen]``: the stack of those with so many scanned edges."""
    above, below = state[vertex, _ABOVE], state[vertex, _BELOW]
    if above >= 0:
        state[above, _BELOW] = below
    else:
        top[state[vertex, SEEN]] = below
    if below >= 0:
        state[below, _ABOVE] = above


@inline
def stack(state: I32, top: I32, vertex: int, seen: int) -> None:
    below, top[seen] = top[seen], vertex
    state[vertex, SEEN], state[vertex, _ABOVE], state[vertex, _BELOW] = seen, -1, below
    if below >= 0:
        state[below, _ABOVE] = vertex


@lean_kernel
def _scan(graph: Neighbours, found: Scan, state: I32, top: I32) -> None:
    (starts, heads, rows), (numbers, order) = graph, found
    most = fresh = i64(0)
    for place in range(len(order)):
        while most > 0 and top[most] < 0:
            most -= 1
        while most == 0 and state[fresh, SEEN] < 0:
            fresh += 1
        vertex = i64(top[most]) if most else fresh
        if most:
            unstack(state, top, vertex)
        order[place], state[vertex, SEEN] = vertex, -1
        for arc in range(starts[vertex], starts[vertex + 1]):
            head = i64(heads[arc])
            seen = i64(state[head, SEEN])
            if seen > 0:
                unstack(state, top, head)
            if seen >= 0:
                stack(state, top, head, seen + 1)
                numbers[rows[arc]], most = seen + 1, max(most, seen + 1)
