"""The exact minimum cut of a multigraph: contraction, then flows into a growing set."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, Bools
from sketches.core.intrinsics import stopped
from sketches.core.jit import lean_kernel
from sketches.core.table import Counted
from sketches.core.unionfind import all_roots, singletons, span
from sketches.interface import Request
from sketches.static.contraction import contract
from sketches.static.flows import Network, Search, degrees, network_of, send, stack_neighbours


class Cut(NamedTuple):
    """The edges across a cut, parallel ones counted, and a mark on each vertex of one side."""

    value: int
    side: Bools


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
    merged, size, edges = contract(size, edges, bound, request)
    if size > 1:
        network, search = network_of(size, edges, request.stop)
        met, stack = np.zeros(size, np.int32), np.empty(2 * len(edges.a), np.int32)
        side = np.empty(size, np.int32)
        first = int(np.diff(network[0]).argmax())
        value, length = _smallest_flow(network, search, first, bound, met, stack, side)
        request.check_time()
        if length:
            best = Cut(value, np.isin(merged, side[:length]))
    return best if best.value < below else None


@lean_kernel
def _smallest_flow(
    network: Network, search: Search, first: int, bound: int, met: I32, stack: I32, side: I32
) -> tuple[int, int]:
    """Every cut parts some vertex from all earlier ones, so the least such flow is the answer."""
    sinks, _, queue, _, stop = search
    stack[0], top, length = first, 1, 0
    while top and not stopped(stop):
        top -= 1
        vertex = np.int64(stack[top])
        if met[vertex]:
            continue
        if vertex != first:
            sent, reached = send(network, search, vertex, bound, np.bool_(False))
            if reached:
                bound, length = sent, reached
                for at in range(reached):
                    side[at] = queue[at]
        sinks[vertex], met[vertex] = True, 1
        top = stack_neighbours(network, vertex, met, np.int32(1), stack, top)
    return bound, length
