"""Find k vertex-disjoint paths, or fewer than k vertices that block them (Menger's theorem).

Each vertex x is an entrance ``2x`` and an exit ``2x + 1``, with room for one path between them.
Searches start from both ends in turn, on a growing budget, so that finding a separator costs only
as much as its smaller side.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, U8
from sketches.core.intrinsics import stopped
from sketches.core.jit import inline, lean_kernel
from sketches.static.neighbours import Index, Neighbours

JOINED, NEAR, FAR = -1, 0, 1
_FOUND, _EXHAUSTED, _OVER_BUDGET = range(3)
_FIRST_BUDGET = 256


class Flow(NamedTuple):
    """The paths found so far, and the working arrays of the search for another."""

    seen: I64  # the last search that saw each node
    parent: I32
    queue: I32
    towards: I32  # for each side and vertex, the next vertex towards that side
    used: I64  # the last test with a path on each vertex
    clock: I64


def new_flow(size: int) -> Flow:
    seen, used, clock = (np.zeros(length, np.int64) for length in (2 * size, size, 1))
    parent, queue = np.empty((2, 2 * size), np.int32)
    return Flow(seen, parent, queue, np.empty((2, size), np.int32), used, clock)


@lean_kernel
def separate(
    graph: Neighbours, flow: Flow, k: int, near: Index, far: Index, group: I32, inside: I32
) -> tuple[int, int, int]:
    """Join ``near`` to the non-adjacent ``far``; or, if that is -1, to k vertices of ``group``.

    ``inside`` is 1 on the group. Returns JOINED or the side that was cut off; the number of that
    side's nodes, which are in the queue; and the budget needed. A vertex whose entrance is among
    those nodes, but not its exit, is in the separator.
    """
    starts, heads = graph.starts, graph.heads
    seen, queue, clock = flow.seen, flow.queue, flow.clock
    clock[0] += 1
    test = clock[0]
    for side, end in ((NEAR, near), (FAR, far)):
        if end >= 0 and starts[end + 1] - starts[end] < k:  # its neighbours separate it
            queue[0], seen[2 * end + 1] = 2 * end + 1, test
            for arc in range(starts[end], starts[end + 1]):
                queue[1 + arc - starts[end]] = 2 * heads[arc]
            return side, 1 + starts[end + 1] - starts[end], k
    paths, side, budget = 0, NEAR, _FIRST_BUDGET
    while paths < k:
        outcome, queued = _search(graph, flow, test, side, budget, near, far, group, inside)
        if outcome == _EXHAUSTED:
            return side, queued, budget
        if outcome == _FOUND:
            paths += 1
        else:
            side, budget = 1 - side, budget * (4 if side == FAR else 1)
    return JOINED, 0, budget


@lean_kernel
def first_cut_off(
    graph: Neighbours, flow: Flow, k: int, sources: I32, inside: I32, stop: U8
) -> int:
    """Join each source in turn to k vertices that ``inside`` marks, and then mark it too.

    Returns 0; or the number of nodes, first in the queue, of the first that fewer than k cut off.
    """
    for source in sources:
        flow.clock[0] += 1
        test, near = flow.clock[0], np.int64(source)
        for _ in range(0 if inside[source] or stopped(stop) else k):
            outcome, nodes = _search(graph, flow, test, NEAR, 2**62, near, -1, sources, inside)
            if outcome == _EXHAUSTED:
                return nodes
        inside[source] = 1
    return 0


@inline
def is_beyond(flow: Flow, vertex: int) -> bool:
    """Whether the last call of :func:`separate` cut this vertex off."""
    return bool(flow.seen[2 * vertex + 1] == flow.clock[0])


@inline
def _search(
    graph: Neighbours,
    flow: Flow,
    test: int,
    side: int,
    budget: int,
    near: Index,
    far: Index,
    group: I32,
    inside: I32,
) -> tuple[int, int]:
    """Look for one more path from ``side``, breadth first, and add it to the flow."""
    starts, heads = graph.starts, graph.heads
    seen, parent, queue, towards, used, clock = flow
    clock[0] += 1
    now = clock[0]
    start, goal = (near, far) if side == NEAR else (far, near)
    queued = 1 if start >= 0 else len(group)
    if queued > budget:
        return _OVER_BUDGET, 0
    for at in range(queued):
        node = 2 * start + 1 if start >= 0 else 2 * group[at]
        queue[at], seen[node], parent[node] = node, now, -1
    if start >= 0:
        seen[2 * start] = now
    at = 0
    while at < queued:
        node = queue[at]
        at += 1
        vertex, is_exit = node >> 1, node & 1
        first, last = starts[vertex], starts[vertex + is_exit]
        for arc in range(first, last + 1):
            if arc < last:
                step = 2 * heads[arc]
            elif used[vertex] == test:  # back along the vertex's path
                step = 2 * vertex if is_exit else 2 * towards[side, vertex] + 1
            else:
                step = -1 if is_exit else node + 1
            budget -= 1
            if budget < 0:
                return _OVER_BUDGET, 0
            if step < 0 or seen[step] == now:
                continue
            queue[queued], seen[step], parent[step] = step, now, node
            queued += 1
            if step == 2 * goal or (goal < 0 and step & 1 and inside[step >> 1]):
                _augment(flow, test, side, step)
                return _FOUND, 0
    return _EXHAUSTED, queued


@inline
def _augment(flow: Flow, test: int, side: int, node: Index) -> None:
    parent, towards, used = flow.parent, flow.towards, flow.used
    if node & 1:
        towards[1 - side, node >> 1], used[node >> 1] = -1, test
    while parent[node] >= 0:
        before = np.int64(parent[node])
        tail, head = before >> 1, node >> 1
        if before & 1 and tail == head:
            used[tail] = 0
        elif before & 1:
            towards[1 - side, tail], towards[side, head] = head, tail
            used[tail] = used[head] = test
        node = before
    if not node & 1:
        towards[side, node >> 1] = -1
