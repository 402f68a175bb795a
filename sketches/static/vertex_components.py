"""k-vertex components: maximal sets of k or more vertices that fewer than k others never separate.

These are the k-blocks of Carmesin, Diestel, Hamann and Hundertmark (2014). Neighbours are never
separated, and two components share fewer than k vertices.
"""

import numpy as np

from sketches.core.arrays import I32, U8
from sketches.core.hashing import mix
from sketches.core.intrinsics import scale, stopped
from sketches.core.jit import inline, kernel
from sketches.interface import Request
from sketches.static.blocks import Blocks, blocks
from sketches.static.neighbours import Index, Neighbours, neighbours
from sketches.static.scan_first import scan
from sketches.static.separators import FAR, JOINED, Flow, is_beyond, new_flow, separate
from sketches.static.triconnected import triconnected

# Marks on a vertex: in the set being split; in its group; components found so far that hold it.
_CANDIDATE, _INSIDE, _LATEST, _LARGEST, _LARGEST_SIZE = range(5)
_LONG = 1024  # arcs


def vertex_components(size: int, a: I32, b: I32, k: int, request: Request) -> tuple[I32, I32]:
    """For a simple graph and k from 2: pairs of a vertex and a component that holds it."""
    parts = blocks(size, a, b)
    if k == 2:
        return parts.vertex, parts.block
    if k == 3:
        vertex, a, b = _without_bridges(parts)
        del parts
        copies, labels = triconnected(len(vertex), a, b)
        request.check_time()
        return vertex[copies], labels
    graph = neighbours(len(parts.vertex), parts.a, parts.b)
    order = scan(graph).order  # each comes when it has most neighbours among the earlier ones
    # But a block's hubs go first: once they are in the group, a search ends at them.
    light = np.diff(graph.starts)[order] <= _LONG
    order = order[np.argsort(2 * parts.block[order].astype(np.int64) + light, kind="stable")]
    sizes = np.bincount(parts.block).astype(np.int32)
    order, sizes = order[sizes[parts.block[order]] >= k], sizes[sizes >= k]
    marks = np.zeros((5, len(parts.vertex)), np.int32)
    copies, labels = _split(
        graph, new_flow(len(parts.vertex)), k, order, sizes, marks, request.stop
    )
    request.check_time()
    return parts.vertex[copies], labels


def _without_bridges(parts: Blocks) -> tuple[I32, I32, I32]:
    """The vertex of each copy in a block of three or more, and the edges between those copies."""
    large = (np.bincount(parts.block) > 2)[parts.block]
    place, inside = np.cumsum(large, dtype=np.int32) - 1, large[parts.a]
    return parts.vertex[large], place[parts.a[inside]], place[parts.b[inside]]


@inline
def _adjacent(graph: Neighbours, u: Index, v: Index) -> bool:
    starts, heads = graph.starts, graph.heads
    if starts[u + 1] - starts[u] > starts[v + 1] - starts[v]:
        u, v = v, u
    arc = starts[u]
    while arc < starts[u + 1] and heads[arc] != v:
        arc += 1
    return bool(arc < starts[u + 1])


@inline
def _known(graph: Neighbours, marks: I32, u: Index, v: Index) -> bool:
    """Whether two vertices are inseparable, as far as can be told without a search."""
    largest = marks[_LARGEST, u] == marks[_LARGEST, v] != 0
    return bool(largest or marks[_LATEST, u] == marks[_LATEST, v] != 0 or _adjacent(graph, u, v))


@inline
def _cut_off(flow: Flow, nodes: int, marks: I32, piece: I32) -> tuple[int, int]:
    """List the candidates in and beyond the separator. Count them, and those that leave the set."""
    taken = gone = 0
    for node in flow.queue[:nodes]:
        vertex = node >> 1
        beyond = is_beyond(flow, vertex)
        if marks[_CANDIDATE, vertex] and beyond == (node & 1):
            piece[taken] = vertex
            taken += 1
            if beyond:
                marks[_CANDIDATE, vertex] = marks[_INSIDE, vertex] = 0
                gone += 1
    return taken, gone


@kernel
def _split(
    graph: Neighbours, flow: Flow, k: int, order: I32, sizes: I32, marks: I32, stop: U8
) -> tuple[I32, I32]:
    """Grow an inseparable group in each candidate set. What a separator cuts off is a new set.

    A component lies on one side of every separator, with it, so it stays whole in just one set.
    """
    candidate, inside, size = marks[_CANDIDATE], marks[_INSIDE], len(order)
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
        length = left = lengths[sets]
        height -= length
        for at in range(length):
            members[at] = stack[height + at]
            candidate[members[at]] = 1
        at = grown = credit = 0
        while at < length and left >= k and not stopped(stop):
            # Long fans pay for trying a random vertex: a scattered group is never far away.
            leap = credit > 0
            if leap:
                far = at + np.int64(scale(mix(np.uint64(at), np.uint64(credit)), length - at))
                members[at], members[far] = members[far], members[at]
            vertex = np.int64(members[at])
            if not candidate[vertex]:
                at += 1
                continue
            side, nodes, effort = JOINED, 0, 0
            # Below k members, paths must reach each one. From then on, a fan to any k will do.
            for place in range(grown if grown < k else 1):
                other = np.int64(group[place] if grown < k else -1)
                if side == JOINED and not (other >= 0 and _known(graph, marks, vertex, other)):
                    side, nodes, effort = separate(
                        graph, flow, k, vertex, other, group[:grown], inside
                    )
            if leap:
                credit -= effort
            elif side == JOINED and grown >= k and effort > _LONG:
                credit += effort
            if side == JOINED:
                group[grown], inside[vertex] = vertex, 1
                grown += 1
                at += 1
                continue
            taken, gone = _cut_off(flow, nodes, marks, stack[height:])
            left -= gone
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
                found[written], labels[written], marks[_LATEST, member] = member, count, count
                written += 1
                if grown > marks[_LARGEST_SIZE, member]:
                    marks[_LARGEST, member], marks[_LARGEST_SIZE, member] = count, grown
        for member in members[:length]:
            candidate[member] = inside[member] = 0
    return found[:written], labels[:written]
