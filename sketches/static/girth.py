"""A shortest cycle of a simple graph (Itai and Rodeh 1978)."""

import numpy as np

from sketches.core.arrays import I32, U8
from sketches.core.intrinsics import stopped
from sketches.core.jit import inline, kernel
from sketches.interface import Request
from sketches.static.neighbours import Index, Neighbours


def shortest_cycle(graph: Neighbours, request: Request) -> I32:
    """The vertices round a cycle with the fewest edges; none in a forest."""
    degree = np.diff(graph.starts).astype(np.int32)
    # A vertex goes once it has been searched from, so later searches never cross a hub.
    hubs_first = np.argsort(-degree, kind="stable").astype(np.int32)
    cycle = _shortest(graph, degree, hubs_first, np.full(len(degree), -1, np.int32), request.stop)
    request.check_time()
    return cycle


@inline
def _remove(graph: Neighbours, degree: I32, stack: I32, vertex: Index) -> None:
    """Remove a vertex, and all that this leaves on no cycle. A removed vertex has degree 0."""
    starts, heads = graph.starts, graph.heads
    stack[0], degree[vertex], height = vertex, 0, 1
    while height > 0:
        height -= 1
        gone = stack[height]
        for arc in range(starts[gone], starts[gone + 1]):
            head = heads[arc]
            if degree[head] > 2:
                degree[head] -= 1
            elif degree[head] > 0:
                stack[height], degree[head] = head, 0
                height += 1


@kernel
def _shortest(graph: Neighbours, degree: I32, sources: I32, depth: I32, stop: U8) -> I32:
    starts, heads = graph.starts, graph.heads
    size = len(degree)
    parent, queue = np.empty(size, np.int32), np.empty(size, np.int32)
    cycle, best = np.empty(size, np.int32), size + 1
    for leaf in range(size):
        if degree[leaf] == 1:
            _remove(graph, degree, queue, leaf)
    for source in sources:
        if best == 3 or stopped(stop):
            break
        if degree[source] == 0:
            continue
        queue[0], depth[source], parent[source] = source, 0, source
        at, queued = 0, 1
        while at < queued and 2 * depth[queue[at]] + 1 < best:
            vertex = queue[at]
            at += 1
            for arc in range(starts[vertex], starts[vertex + 1]):
                head = heads[arc]
                if degree[head] == 0 or head == parent[vertex]:
                    continue
                if depth[head] < 0:
                    queue[queued], depth[head], parent[head] = head, depth[vertex] + 1, vertex
                    queued += 1
                elif depth[vertex] + depth[head] + 1 < best:
                    # The two paths may overlap, but then a shorter cycle replaces this walk.
                    best = depth[vertex] + depth[head] + 1
                    left, right = vertex, head
                    for place in range(depth[vertex], -1, -1):
                        cycle[place], left = left, parent[left]
                    for place in range(depth[vertex] + 1, best):
                        cycle[place], right = right, parent[right]
        for at in range(queued):
            depth[queue[at]] = -1
        _remove(graph, degree, queue, np.int64(source))
    return cycle[: best if best <= size else 0]
