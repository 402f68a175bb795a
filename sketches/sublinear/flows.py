"""Finding a set with a small boundary, by growing a sink (after Hao and Orlin).

A source that sends k units to the sinks lies in no sink-free set with a cut below k, so it becomes
a sink itself. Its flow can stay: flow between sinks changes no such cut. Searches are short where
sinks are near, as they are when most vertices are unsampled.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, U8, Bools
from sketches.core.intrinsics import stopped
from sketches.core.jit import lean_kernel
from sketches.interface import Request


class _Network(NamedTuple):
    first: I64  # each node's place in ``arcs``
    arcs: I64  # in the order of their tails
    heads: I32
    capacity: I32


class Network:
    """A flow network, with a capacity each way on every arc, in which to look for a small cut."""

    def __init__(self, nodes: int, tails: I32, heads: I32, forward: I32, back: I32) -> None:
        self.nodes = nodes
        self._heads = np.column_stack([heads, tails]).ravel().astype(np.int32)  # arc ^ 1 returns
        self._capacity = np.column_stack([forward, back]).ravel().astype(np.int32)
        starts = np.column_stack([tails, heads]).ravel()
        self._arcs = np.argsort(starts, kind="stable")
        self._first = np.concatenate([[0], np.cumsum(np.bincount(starts, minlength=nodes))])

    def cut_off(self, sources: I32, sinks: Bools, k: int, request: Request) -> Bools | None:
        """The nodes of a set that holds a source and no sink, and that under k units can leave."""
        network = _Network(self._first, self._arcs, self._heads, self._capacity.copy())
        came_by, queue = np.full(self.nodes, -1), np.empty(self.nodes, np.int32)
        size = _search(network, sources, sinks.copy(), k, came_by, queue, request.stop)
        request.check_time()
        if not size:
            return None
        inside = np.zeros(self.nodes, np.bool_)
        inside[queue[:size]] = True
        return inside


@lean_kernel
def _search(
    network: _Network, sources: I32, sinks: Bools, k: int, came_by: I64, queue: I32, stop: U8
) -> int:
    """The size of the set found, whose nodes then begin ``queue``; or 0."""
    first, arcs, heads, capacity = network
    for source in sources:
        for _ in range(0 if sinks[source] else k):
            if stopped(stop):
                return 0
            queue[0], came_by[source] = source, len(heads)
            visited, size, sink = 0, 1, -1
            while visited < size and sink < 0:
                for at in range(first[queue[visited]], first[queue[visited] + 1]):
                    arc = arcs[at]
                    if capacity[arc] > 0 and came_by[heads[arc]] < 0:
                        queue[size], came_by[heads[arc]] = heads[arc], arc
                        size += 1
                        if sinks[heads[arc]]:
                            sink = heads[arc]
                            break
                visited += 1
            if sink < 0:
                return size
            while sink != source:
                capacity[came_by[sink]] -= 1
                capacity[came_by[sink] ^ 1] += 1
                sink = heads[came_by[sink] ^ 1]
            for i in range(size):
                came_by[queue[i]] = -1
        sinks[source] = True
    return 0
