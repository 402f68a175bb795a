"""Splits edges into forests, of which the first k keep small cuts (Nagamochi and Ibaraki 1992).

Two vertices in one tree of forest k are joined by k edge-disjoint paths within forests 1 to k.
In a simple graph the paths share no inner vertex either, which arbitrary forests do not give.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32
from sketches.core.jit import lean_kernel
from sketches.static.neighbours import Neighbours, neighbours

_SEEN, _ABOVE, _BELOW = range(3)


class Scan(NamedTuple):
    """The forest of each edge, and the vertices in scan order: one component after another."""

    numbers: I32
    order: I32


def forest_numbers(size: int, a: I32, b: I32) -> I32:
    """The forest of each edge, from 1, in linear time. Each parallel copy has its own row."""
    return scan(neighbours(size, a, b)).numbers


def scan(graph: Neighbours) -> Scan:
    """Scan each vertex in turn, always one that has most edges to those scanned."""
    starts, heads = graph.starts, graph.heads
    size = len(starts) - 1
    numbers, order = np.zeros(len(heads) // 2, np.int32), np.empty(size, np.int32)
    top = np.full(int(np.diff(starts).max(initial=0)) + 1, -1, np.int32)
    _scan(graph, numbers, order, np.zeros((size, 3), np.int32), top)
    return Scan(numbers, order)


@lean_kernel
def _scan(graph: Neighbours, numbers: I32, order: I32, state: I32, top: I32) -> None:
    """A waiting vertex is in the stack ``top[seen]``, where it has ``seen`` scanned edges."""
    starts, heads, rows = graph
    most = fresh = 0
    for place in range(len(order)):
        while most > 0 and top[most] < 0:
            most -= 1
        if most > 0:
            vertex = top[most]
            top[most] = state[vertex, _BELOW]
            if top[most] >= 0:
                state[top[most], _ABOVE] = -1
        else:
            while state[fresh, _SEEN] < 0:
                fresh += 1
            vertex = fresh
        order[place] = vertex
        state[vertex, _SEEN] = -1
        for arc in range(starts[vertex], starts[vertex + 1]):
            head = heads[arc]
            seen, above, below = state[head, _SEEN], state[head, _ABOVE], state[head, _BELOW]
            if seen < 0:
                continue
            if seen > 0:
                if above >= 0:
                    state[above, _BELOW] = below
                else:
                    top[seen] = below
                if below >= 0:
                    state[below, _ABOVE] = above
            seen += 1
            below = top[seen]
            state[head, _SEEN], state[head, _ABOVE], state[head, _BELOW] = seen, -1, below
            if below >= 0:
                state[below, _ABOVE] = head
            top[seen] = head
            numbers[rows[arc]] = seen
            most = max(most, seen)
