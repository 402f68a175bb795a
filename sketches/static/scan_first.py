"""Splits edges into forests, of which the first k keep small cuts (Nagamochi and Ibaraki 1992).

Two vertices in one tree of forest k are joined by k edge-disjoint paths within forests 1 to k.
In a simple graph the paths share no inner vertex either, which arbitrary forests do not give.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.jit import lean_kernel
from sketches.static.neighbours import Neighbours, neighbours

_SEEN, _ABOVE, _BELOW = range(3)


class Scan(NamedTuple):
    """The forest of each edge, and the vertices in scan order: one component after another."""

    numbers: I32
    order: I32


class Scanning(NamedTuple):
    """A scan in progress. A vertex with ``seen`` scanned edges waits in the stack ``top[seen]``."""

    state: I32  # zeros at first, three for each vertex
    top: I32  # -1 at first, for each degree
    cursor: I64  # five zeros at first


def forest_numbers(size: int, a: I32, b: I32) -> I32:
    """The forest of each edge, from 1, in linear time. Each parallel copy has its own row."""
    return scan(neighbours(size, a, b)).numbers


def scan(graph: Neighbours) -> Scan:
    """Scan each vertex in turn, always one that has most edges to those scanned."""
    size = len(graph.starts) - 1
    found = Scan(np.zeros(len(graph.heads) // 2, np.int32), np.empty(size, np.int32))
    top = np.full(int(np.diff(graph.starts).max(initial=0)) + 1, -1, np.int32)
    scanning = Scanning(np.zeros((size, 3), np.int32), top, np.zeros(5, np.int64))
    scan_some(graph, found, scanning, 2**62)
    return found


@lean_kernel
def scan_some(graph: Neighbours, found: Scan, scanning: Scanning, steps: int) -> bool:
    """Go on with a scan for some steps, each an arc or a vertex. True once it is complete."""
    (starts, heads, rows), (numbers, order), (state, top, cursor) = graph, found, scanning
    place, most, fresh, arc, end = cursor[0], cursor[1], cursor[2], cursor[3], cursor[4]
    while steps > 0 and (arc < end or place < len(order)):
        steps -= 1
        if arc < end:
            head, row = heads[arc], rows[arc]
            arc += 1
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
            numbers[row] = seen
            most = max(most, seen)
        elif most > 0 and top[most] < 0:
            most -= 1
        elif most == 0 and state[fresh, _SEEN] < 0:
            fresh += 1
        else:
            vertex = top[most] if most else fresh
            if most:
                top[most] = state[vertex, _BELOW]
                if top[most] >= 0:
                    state[top[most], _ABOVE] = -1
            order[place], state[vertex, _SEEN] = vertex, -1
            place, arc, end = place + 1, starts[vertex], starts[vertex + 1]
    cursor[0], cursor[1], cursor[2], cursor[3], cursor[4] = place, most, fresh, arc, end
    return bool(arc == end and place == len(order))
