"""The exact minimum cut of a multigraph: contraction, then flows into a growing set."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, Bools
from sketches.core.intrinsics import stopped
from sketches.core.jit import inline, lean_kernel
from sketches.core.table import Counted
from sketches.core.unionfind import all_roots, singletons, span
from sketches.interface import Request
from sketches.static.contraction import contract
from sketches.static.flows import Network, Search, degrees, network_of, send, stack_neighbours

_TO_SINKS, _USED = range(2)


class Cut(NamedTuple):
    """The edges across a cut, parallel ones counted, and a mark on each vertex of one side."""

    value: int
    side: Bools


def least_cut(size: int, edges: Counted, ends: tuple[int, int] | None, request: Request) -> Cut:
    """A minimum cut of two vertices or more; with ``ends``, the least that parts those two."""
    if ends is None:
        cut = min_cut(size, edges, request)
        assert cut is not None  # there is no cap
        return cut
    degree = degrees(size, edges)
    # The search starts from the lighter end, which is itself the smallest side that it can find.
    near, far = sorted(ends, key=degree.item)
    bound = degree.item(near)
    network, search = network_of(size, edges, request.stop)
    search.sinks[far] = True
    value, reached = send(network, search, np.int64(near), bound, np.bool_(False))
    request.check_time()
    side = np.zeros(size, np.bool_)
    side[search.queue[:reached] if reached else near] = True
    return Cut(value, side)


def min_cut(size: int, edges: Counted, request: Request, below: int = 2**62) -> Cut | None:
    """A minimum cut, or None if no cut is smaller than ``below``. Counts must be positive.

    The side of a disconnected graph is a smallest component.
    """
    if size < 2 or below < 1:
        return None
    parent = singletons(size)
    if np.count_nonzero(span(parent, edges.a, edges.b)) < size - 1:
        return Cut(0, all_roots(parent) == np.where(parent < 0, -parent, size).argmin())
    degree = degrees(size, edges)
    best = Cut(int(degree.min()), np.arange(size) == degree.argmin())
    bound = min(best.value, below)
    del parent, degree
    if bound <= edges.times.min():  # every cut of a connected graph has an edge
        return best if best.value < below else None
    merged, size, edges = contract(size, edges, bound, request)
    if size > 1:
        network, search = network_of(size, edges, request.stop)
        met, stack = np.zeros(size, np.int32), np.empty(2 * len(edges.a), np.int32)
        side, ties = np.empty(size, np.int32), np.zeros((size, 2), np.int64)
        first = int(np.diff(network.start).argmax())
        value, length = _smallest_flow(network, search, first, bound, met, stack, side, ties)
        request.check_time()
        if length:
            best = Cut(value, np.isin(merged, side[:length]))
    return best if best.value < below else None


@lean_kernel
def _smallest_flow(
    network: Network,
    search: Search,
    first: int,
    bound: int,
    met: I32,
    stack: I32,
    side: I32,
    ties: I64,
) -> tuple[int, int]:
    """Every cut parts some vertex from all earlier ones, so the least such flow is the answer."""
    start, head, twin, room = network
    sinks, queue, stop = search.sinks, search.queue, search.stop
    stack[0], top, length = first, 1, 0
    while top and not stopped(stop):
        top -= 1
        vertex = np.int64(stack[top])
        if met[vertex]:
            continue
        if vertex != first and _short_paths(network, sinks, ties, vertex) < bound:
            sent, reached = send(network, search, vertex, bound, np.bool_(False))
            if reached:
                bound, length = sent, reached
                for at in range(reached):
                    side[at] = queue[at]
        sinks[vertex], met[vertex] = True, 1
        for arc in range(start[vertex], start[vertex + 1]):
            ties[head[arc], _TO_SINKS] += (room[arc] + room[twin[arc]]) // 2
        top = stack_neighbours(network, vertex, met, np.int32(1), stack, top)
    return bound, length


@inline
def _short_paths(network: Network, sinks: Bools, ties: I64, vertex: np.int64) -> int:
    """What paths of one or two edges carry to the sinks: in a dense graph, nearly all."""
    start, head, twin, room = network
    carried: int = ties[vertex, _TO_SINKS]
    for arc in range(start[vertex], start[vertex + 1]):
        other = head[arc]
        if not sinks[other]:
            spare = ties[other, _TO_SINKS] - ties[other, _USED]
            amount = min(spare, (room[arc] + room[twin[arc]]) // 2)
            ties[other, _USED] += amount
            carried += amount
    for arc in range(start[vertex], start[vertex + 1]):
        ties[head[arc], _USED] = 0
    return carried
