"""Shortest paths from one vertex: breadth first, or Dijkstra's where edges have lengths."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, U8
from sketches.core.intrinsics import stopped
from sketches.core.jit import inline, lean_kernel
from sketches.interface import Request
from sketches.static.neighbours import Index, Neighbours

UNIT_LENGTHS = np.zeros(0)


class Search(NamedTuple):
    """The working arrays of a search for shortest paths."""

    distance: F64
    parent: I32
    order: I32  # the vertices, as they were reached
    keys: F64  # a heap's distances
    waiting: I32  # and its vertices


def new_search(graph: Neighbours, lengths: F64) -> Search:
    size = len(graph.starts) - 1
    room = len(lengths) + 1  # an edge improves one of its ends at most
    parent, order, waiting = (np.empty(length, np.int32) for length in (size, size, room))
    return Search(np.full(size, np.inf), parent, order, np.empty(room), waiting)


def shortest_path(
    graph: Neighbours, lengths: F64, source: int, target: int, request: Request
) -> tuple[float, I32] | None:
    """The length and the vertices of a shortest path, or None if there is no path."""
    state = new_search(graph, lengths)
    distance, parent = state.distance, state.parent
    search(graph, lengths, state, target, source, request.stop)
    request.check_time()
    if distance[source] == np.inf:
        return None
    path = [source]
    while path[-1] != target:
        path.append(int(parent[path[-1]]))
    return float(distance[source]), np.array(path, np.int32)


@lean_kernel
def search(
    graph: Neighbours, lengths: F64, state: Search, source: Index, goal: Index, stop: U8
) -> int:
    """Settle vertices, nearest first, up to ``goal``, and count them. Distances start infinite."""
    starts, heads, rows = graph
    distance, parent, order, keys, waiting = state
    distance[source] = keys[0] = 0.0
    order[0] = waiting[0] = source
    settled, queued = 0, 1
    if len(lengths) == 0:
        while settled < queued and order[settled] != goal and not stopped(stop):
            vertex = order[settled]
            settled += 1
            for arc in range(np.uint64(starts[vertex]), np.uint64(starts[vertex + 1])):
                head = np.uint32(heads[arc])
                if distance[head] == np.inf:
                    distance[head], parent[head] = distance[vertex] + 1, vertex
                    order[queued] = head
                    queued += 1
        return settled
    while queued > 0 and waiting[0] != goal and not stopped(stop):
        far, vertex = keys[0], waiting[0]
        queued -= 1
        _sink(keys, waiting, queued)
        if far > distance[vertex]:
            continue
        order[settled] = vertex
        settled += 1
        for arc in range(np.uint64(starts[vertex]), np.uint64(starts[vertex + 1])):
            head, further = np.uint32(heads[arc]), far + lengths[rows[arc]]
            if further < distance[head]:
                distance[head], parent[head] = further, vertex
                at = queued
                queued += 1
                while at > 0 and keys[(at - 1) >> 1] > further:
                    keys[at], waiting[at] = keys[(at - 1) >> 1], waiting[(at - 1) >> 1]
                    at = (at - 1) >> 1
                keys[at], waiting[at] = further, head
    return settled


@inline
def _sink(keys: F64, waiting: I32, size: int) -> None:
    """Replace the heap's root with the entry just past its end."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[at], waiting[at] = keys[child], waiting[child]
        at = child
    keys[at], waiting[at] = keys[size], waiting[size]
