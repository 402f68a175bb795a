"""Classes of vertices that are joined pairwise by k edge-disjoint paths."""

from typing import Any

import numpy as np

from sketches.core.arrays import I32, Bools
from sketches.core.hashing import GOLDEN, mix_all
from sketches.core.ids import VertexIds
from sketches.core.intrinsics import stopped
from sketches.core.jit import inline, lean_kernel
from sketches.core.listing import listed_groups
from sketches.core.table import Counted
from sketches.core.unionfind import all_roots, singletons, span
from sketches.interface import Request
from sketches.static.bridges import bridges
from sketches.static.contraction import contract
from sketches.static.flows import SEEN, Network, Search, degrees, network_of, send, stack_neighbours


def edge_classes(size: int, edges: Counted, k: int, request: Request) -> I32:
    """A label below ``size`` for each vertex, equal within a class. Counts must be positive."""
    if k > 1:
        edges = edges.take(~bridges(size, edges))
    if k <= 2:
        parent = singletons(size)
        span(parent, edges.a, edges.b)
        return all_roots(parent)
    merged, size, edges = contract(size, edges, k, request)
    degree = degrees(size, edges)
    able = degree >= k
    # A random order splits chains evenly. The busiest vertex is likely in the largest class.
    seeds = np.flatnonzero(able).astype(np.int32)
    seeds = seeds[np.argsort(mix_all(seeds.astype(np.uint64), GOLDEN))]
    labels = np.arange(size, dtype=np.int32)
    if len(seeds) > 1:
        seeds = np.roll(seeds, -int(degree[seeds].argmax()))
        spare = 2 * len(seeds)
        network, search = network_of(size, edges, request.stop, spare, spare * min(k, len(edges.a)))
        met, stack = np.full(size + spare, -1, np.int32), np.empty(len(network.head) + 1, np.int32)
        _grow_classes(network, search, seeds, able, k, labels, met, stack)
        request.check_time()
    return labels[merged]


def describe_groups(ids: VertexIds, labels: I32, declared: int | None) -> dict[str, Any]:
    """The result of ``edge_components``: largest group first, then by smallest id.

    Declared vertices that were never mentioned are counted, but have no id to list.
    """
    alone = (np.bincount(labels) == 1)[labels]
    groups = listed_groups(ids, np.flatnonzero(~alone), labels[~alone])
    groups += ([name] for name in ids.sorted_names(np.flatnonzero(alone)))
    return {"count": len(groups) + max(0, (declared or 0) - len(labels)), "groups": groups}


@lean_kernel
def _grow_classes(
    network: Network,
    search: Search,
    seeds: I32,
    able: Bools,
    k: int,
    labels: I32,
    met: I32,
    stack: I32,
) -> None:
    """From each seed, take in the vertices that can send it k, and cut off those that cannot."""
    sinks, queue, stop = search.sinks, search.queue, search.stop
    used = len(labels)
    for seed in seeds:
        if sinks[seed]:
            continue
        sinks[seed], met[seed] = True, seed
        top = stack_neighbours(network, np.int64(seed), met, seed, stack, 0)
        while top and not stopped(stop):
            top -= 1
            vertex = np.int64(stack[top])
            if met[vertex] == seed:
                continue
            met[vertex] = seed
            if vertex < len(able) and able[vertex]:
                sent, reached = send(network, search, vertex, k, np.bool_(False))
                if sent == k:
                    sinks[vertex], labels[vertex] = True, seed
                elif reached:
                    for at in range(reached):
                        met[queue[at]] = seed
                    _cut_off(network, search, reached, used)
                    vertex, used = np.int64(used + 1), used + 2
                    send(network, search, vertex, sent, np.bool_(True))  # a circulation again
                    met[vertex] = seed
            if not sinks[vertex] and (vertex >= len(able) or not able[vertex]):
                sinks[vertex] = _leans_on_sinks(network, sinks, vertex)
            top = stack_neighbours(network, vertex, met, seed, stack, top)


@inline
def _leans_on_sinks(network: Network, sinks: Bools, vertex: np.int64) -> bool:
    """Whether half its edges go to sinks. No cut then grows by counting it among them."""
    start, head, twin, room = network
    balance = 0
    for arc in range(start[vertex], start[vertex + 1]):
        capacity = room[arc] + room[twin[arc]]
        balance += capacity if sinks[head[arc]] else -capacity
    return balance >= 0


@inline
def _cut_off(network: Network, search: Search, reached: int, used: int) -> None:
    """Split the network at a minimum cut. Each side sees the other as one vertex (Gomory, Hu).

    Vertex ``used`` stands for the sinks' side, and ``used + 1`` for the side that was reached.
    """
    start, head, twin, room = network
    marks, queue, clock = search.marks, search.queue, search.clock
    crossing = 0
    for at in range(reached):
        for arc in range(start[queue[at]], start[queue[at] + 1]):
            if marks[head[arc], SEEN] == clock[0]:
                room[arc] = room[twin[arc]] = (room[arc] + room[twin[arc]]) // 2
            else:
                crossing += 1
    inner = start[used]
    start[used + 1], start[used + 2] = inner + crossing, inner + 2 * crossing
    for at in range(reached):
        for arc in range(start[queue[at]], start[queue[at] + 1]):
            if marks[head[arc], SEEN] != clock[0]:
                back, outer = twin[arc], inner + crossing
                head[outer], twin[outer], room[outer] = head[arc], back, 0
                head[back], twin[back] = used + 1, outer
                head[inner], twin[inner], room[inner] = queue[at], arc, room[back] // 2
                head[arc], twin[arc], room[arc] = used, inner, room[back] // 2
                inner += 1
