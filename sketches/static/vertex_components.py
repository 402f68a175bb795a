"""k-vertex components: maximal sets of k or more vertices that fewer than k others never separate.

These are the k-blocks of Carmesin, Diestel, Hamann and Hundertmark (2014). Neighbours are never
separated, and two components share fewer than k vertices.
"""

import numpy as np

from sketches.core.arrays import I32, U8
from sketches.core.intrinsics import stopped
from sketches.core.jit import inline, kernel
from sketches.interface import Request
from sketches.static.blocks import blocks
from sketches.static.neighbours import Neighbours, neighbours
from sketches.static.scan_first import scan
from sketches.static.separators import FAR, JOINED, Flow, is_beyond, new_flow, separate


def vertex_components(size: int, a: I32, b: I32, k: int, request: Request) -> tuple[I32, I32]:
    """For a simple graph and k from 2: pairs of a vertex and a component that holds it."""
    parts = blocks(size, a, b)
    if k == 2:
        return parts.vertex, parts.block
    graph = neighbours(len(parts.vertex), parts.a, parts.b)
    _, order = scan(graph)  # each vertex comes when it has most neighbours among the earlier ones
    sizes = np.bincount(parts.block).astype(np.int32)
    order, sizes = order[sizes[parts.block[order]] >= k], sizes[sizes >= k]
    marks = np.zeros((3, len(parts.vertex)), np.int32)
    copies, labels = _split(
        graph, new_flow(len(parts.vertex)), k, order, sizes, marks, request.stop
    )
    request.check_time()
    return parts.vertex[copies], labels


@inline
def _adjacent(graph: Neighbours, u: int, v: int) -> bool:
    starts, heads, _ = graph
    if starts[u + 1] - starts[u] > starts[v + 1] - starts[v]:
        u, v = v, u
    arc = starts[u]
    while arc < starts[u + 1] and heads[arc] != v:
        arc += 1
    return bool(arc < starts[u + 1])


@kernel
def _split(
    graph: Neighbours, flow: Flow, k: int, order: I32, sizes: I32, marks: I32, stop: U8
) -> tuple[I32, I32]:
    """Grow an inseparable group in each candidate set. What a separator cuts off is a new set.

    A component lies on one side of every separator, with it, so it stays whole in just one set.
    """
    queue = flow[2]
    candidate, inside, last_found = marks[0], marks[1], marks[2]
    size = len(order)
    # Cutting a set in two repeats fewer than k vertices, and smaller sets than k are dropped.
    stack, lengths = np.empty((k + 1) * size, np.int32), np.empty(size, np.int32)
    found, labels = np.empty(k * size, np.int32), np.empty(k * size, np.int32)
    members, group = np.empty(size, np.int32), np.empty(size, np.int32)
    for at in range(size):
        stack[at] = order[at]
    for at in range(len(sizes)):
        lengths[at] = sizes[at]
    height, sets, written, count = size, len(sizes), 0, 0
    while sets > 0 and not stopped(stop):
        sets -= 1
        length = left = np.int64(lengths[sets])
        height -= length
        for at in range(length):
            members[at] = stack[height + at]
            candidate[members[at]] = 1
        at = grown = 0
        while at < length and left >= k and not stopped(stop):
            vertex = np.int64(members[at])
            if not candidate[vertex]:
                at += 1
                continue
            side, nodes = JOINED, 0
            # Below k members, paths must reach each one. From then on, a fan to any k will do.
            for place in range(grown if grown < k else 1):
                other = np.int64(group[place]) if grown < k else -1
                known = other >= 0 and (
                    last_found[vertex] == last_found[other] != 0 or _adjacent(graph, vertex, other)
                )
                if side == JOINED and not known:
                    side, nodes = separate(graph, flow, k, vertex, other, group[:grown], inside)
            if side == JOINED:
                group[grown], inside[vertex] = vertex, 1
                grown += 1
                at += 1
                continue
            taken = 0
            for node in queue[:nodes]:
                member = node >> 1
                beyond = is_beyond(flow, member)
                if candidate[member] and beyond == (node & 1):
                    stack[height + taken] = member
                    taken += 1
                    if beyond:
                        candidate[member] = inside[member] = 0
                        left -= 1
            if taken >= k:
                lengths[sets] = taken
                sets += 1
                height += taken
            if side == FAR:
                before, grown = grown, 0
                for place in range(before):
                    group[grown] = group[place]
                    grown += inside[group[place]]
        if left >= k:
            count += 1
            for member in group[:grown]:
                found[written], labels[written], last_found[member] = member, count, count
                written += 1
        for member in members[:length]:
            candidate[member] = inside[member] = 0
    return found[:written], labels[:written]
