"""The 3-vertex components, in linear time, by Hopcroft and Tarjan's search for separation pairs.

The search splits a 2-connected graph into cycles, bundles of parallel edges and 3-connected pieces.
Each piece leaves a virtual edge in its place. The components are the 3-connected pieces, and the
triangles that share no virtual edge with another cycle: together those would be a longer cycle.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, Bools, blank
from sketches.core.intrinsics import i64
from sketches.core.jit import inline, lean_kernel
from sketches.static.palm_tree import LOW, PARENT, SECOND_LOW, SIZE, PalmTree, palm_tree

_TAIL, _HEAD, _CYCLE, _FROND = range(4)  # an edge: the cycle it stands for, and its frond, or -1
_HIGHEST, _UPPER, _LOWER = range(3)  # a likely pair, and the highest number that it would cut off
_SOURCE, _NEXT = range(2)  # a frond, in the list of those into one vertex; its source is -1 if gone
_EDGES, _PAIRS, _FRONDS, _PIECES, _LISTED = range(5)
_NONE = -1


class _Search(NamedTuple):
    edges: I32  # a stack of those that are passed, and in no piece yet
    pairs: I32  # a stack, in which each path's own lie above an entry of _NONE
    fronds: I32
    first_frond: I32
    degree: I32
    last_piece: I32  # that lists each vertex
    counts: I32
    vertices: I32  # of the pieces
    pieces: I32
    wanted: Bools  # whether each piece is a component


def triconnected(size: int, a: I32, b: I32) -> tuple[I32, I32]:
    """Pairs of a vertex and a component that holds it, for disjoint simple 2-connected graphs."""
    tree = palm_tree(size, a, b)
    degree = np.diff(tree.starts)
    np.add.at(degree, tree.heads, np.int32(1))

    def room(*shape: int) -> I32:  # for the worst case, of which little is ever touched
        return blank(shape, np.int32, sparse=True)

    search = _Search(
        room(len(a) + 1, 4),
        room(len(a) + size + 2, 3),
        room(len(a), 2),
        np.full(size, _NONE, np.int32),
        degree,
        np.full(size, _NONE, np.int32),
        np.zeros(5, np.int32),
        room(3 * size),
        room(3 * size),
        np.zeros(size + 1, np.bool_),
    )
    _split(tree, search, np.empty(size, np.int32), np.empty(size, np.int32))
    listed = slice(search.counts[_LISTED])
    kept = search.wanted[search.pieces[listed]]
    return tree.vertex[search.vertices[listed][kept]], search.pieces[listed][kept]


@inline
def _push_edge(search: _Search, tail: int, head: int, cycle: int, frond: int) -> None:
    edges, at = search.edges, search.counts[_EDGES]
    edges[at, _TAIL], edges[at, _HEAD] = tail, head
    edges[at, _CYCLE], edges[at, _FROND] = cycle, frond
    search.counts[_EDGES] = at + 1


@inline
def _push_pair(search: _Search, highest: int, upper: int, lower: int) -> None:
    """Stack a pair, in place of those whose upper vertex a path to ``upper`` leads past."""
    pairs, at = search.pairs, search.counts[_PAIRS]
    while upper != _NONE and pairs[at, _UPPER] > upper:
        highest, lower = max(highest, pairs[at, _HIGHEST]), pairs[at, _LOWER]
        at -= 1
    pairs[at + 1, _HIGHEST], pairs[at + 1, _UPPER], pairs[at + 1, _LOWER] = highest, upper, lower
    search.counts[_PAIRS] = at + 1


@inline
def _add_frond(search: _Search, source: int, target: int) -> None:
    at = search.counts[_FRONDS]
    search.fronds[at, _SOURCE], search.fronds[at, _NEXT] = source, search.first_frond[target]
    search.first_frond[target], search.counts[_FRONDS] = at, at + 1


@inline
def _high(search: _Search, vertex: int) -> int:
    """The source of the first frond into a vertex that is in no piece yet."""
    fronds, at = search.fronds, search.first_frond[vertex]
    while at != _NONE and fronds[at, _SOURCE] == _NONE:
        at = fronds[at, _NEXT]
    search.first_frond[vertex] = at
    return _NONE if at == _NONE else int(fronds[at, _SOURCE])


@inline
def _drop(search: _Search, at: int) -> None:
    """Take a stacked edge out of the graph."""
    edges = search.edges
    search.degree[edges[at, _TAIL]] -= 1
    search.degree[edges[at, _HEAD]] -= 1
    if edges[at, _FROND] != _NONE:
        search.fronds[edges[at, _FROND], _SOURCE] = _NONE


@inline
def _joins(search: _Search, at: int, u: int, v: int) -> bool:
    tail, head = search.edges[at, _TAIL], search.edges[at, _HEAD]
    return bool((tail == u and head == v) or (tail == v and head == u))


@lean_kernel
def _cut_piece(search: _Search, bottom: int, u: int, v: int) -> int:
    """Make a piece of the edges from ``bottom`` up, and a virtual one from u to v unless they are
    _NONE. Returns its number if it is a cycle whose virtual edge has no parallel one.
    """
    edges, counts = search.edges, search.counts
    piece, first, top = int(counts[_PIECES]), counts[_LISTED], counts[_EDGES]
    own, parallel = int(u != _NONE), False
    for at in range(bottom, top):
        _drop(search, at)
        if _joins(search, at, u, v):
            parallel, edges[at, _CYCLE] = True, _NONE
            continue
        own += 1
        for vertex in (edges[at, _TAIL], edges[at, _HEAD]):
            if search.last_piece[vertex] != piece:
                search.last_piece[vertex] = search.pieces[counts[_LISTED]] = piece
                search.vertices[counts[_LISTED]] = vertex
                counts[_LISTED] += 1
    size = counts[_LISTED] - first
    search.wanted[piece] = own > size or size == 3
    for at in range(bottom, top if own <= size else 0):
        if edges[at, _CYCLE] != _NONE:
            search.wanted[piece] = search.wanted[edges[at, _CYCLE]] = False
    if not search.wanted[piece]:
        counts[_LISTED] = first
    counts[_EDGES], counts[_PIECES] = bottom, piece + 1
    return piece if own <= size and not parallel else _NONE


@inline
def _split_below(facts: I32, search: _Search, v: int, w: int) -> int:
    """Cut off what lies between v and a descendant (type 2). Returns the child that v then has."""
    edges, pairs, counts = search.edges, search.pairs, search.counts
    while facts[v, PARENT] != v:
        top, bottom = counts[_PAIRS], counts[_EDGES] - 2
        paired = pairs[top, _UPPER] == v
        if paired and facts[pairs[top, _LOWER], PARENT] == v:
            counts[_PAIRS] -= 1
            continue
        if search.degree[w] == 2 and edges[bottom, _HEAD] > w:
            lower = edges[bottom, _HEAD]
            bottom -= bottom > 0 and _joins(search, bottom - 1, v, lower)
        elif paired:
            lower, bottom = pairs[top, _LOWER], counts[_EDGES]
            counts[_PAIRS] -= 1
            while bottom > 0:
                tail, head = edges[bottom - 1, _TAIL], edges[bottom - 1, _HEAD]
                if min(tail, head) < v or max(tail, head) > pairs[top, _HIGHEST]:
                    break
                bottom -= 1
        else:
            break
        w = i64(lower)
        _push_edge(search, v, w, _cut_piece(search, bottom, v, w), _NONE)
        search.degree[v] += 1
        search.degree[w] += 1
        facts[w, PARENT] = v
    return w


@inline
def _split_above(facts: I32, search: _Search, v: int, w: int) -> None:
    """Cut off the subtree of w, which only v and one ancestor hold (type 1)."""
    edges, counts, low = search.edges, search.counts, i64(facts[w, LOW])
    bottom, frond = i64(counts[_EDGES]), _NONE
    while bottom > 0:
        tail, head = edges[bottom - 1, _TAIL], edges[bottom - 1, _HEAD]
        if not (0 <= tail - w < facts[w, SIZE] or 0 <= head - w < facts[w, SIZE]):
            break
        bottom -= 1
        if head == low:
            frond = edges[bottom, _FROND]
    cycle = _cut_piece(search, bottom, v, low)
    if bottom > 0 and _joins(search, bottom - 1, v, low):
        edges[bottom - 1, _CYCLE] = _NONE  # the two virtual edges make a bundle
    elif low != facts[v, PARENT]:
        search.fronds[frond, _SOURCE] = v  # the virtual one takes its place in the list
        _push_edge(search, v, low, cycle, frond)
        search.degree[v] += 1
        search.degree[low] += 1


@inline
def _list_fronds(tree: PalmTree, search: _Search, root: int, next_edge: I32) -> None:
    """List the fronds into each vertex as the search will meet them, by meeting them backwards."""
    facts, starts, heads = tree.facts, tree.starts, tree.heads
    v, next_edge[root] = root, starts[root + 1]
    while v != root or next_edge[v] > starts[v]:
        if next_edge[v] == starts[v]:
            v = i64(facts[v, PARENT])
            continue
        next_edge[v] -= 1
        w = i64(heads[next_edge[v]])
        if w > v:
            v, next_edge[w] = w, starts[w + 1]
        else:
            _add_frond(search, v, w)


@lean_kernel
def _split(tree: PalmTree, search: _Search, next_edge: I32, path: I32) -> None:
    facts, starts, heads = tree.facts, tree.starts, tree.heads
    pairs, counts = search.pairs, search.counts
    pairs[0, _UPPER] = _NONE
    for root in range(len(facts)):
        if facts[root, PARENT] != root:
            continue
        counts[_FRONDS] = counts[_PAIRS] = 0
        _list_fronds(tree, search, root, next_edge)
        frond, depth, path[0] = i64(counts[_FRONDS]), 0, root
        while True:
            v = i64(path[depth])
            if next_edge[v] < starts[v + 1]:
                w = i64(heads[next_edge[v]])
                starts_path = next_edge[v] > starts[v] or v == root
                if w < v:
                    if starts_path:
                        _push_pair(search, v, w, v)
                    frond -= 1
                    _push_edge(search, v, w, _NONE, frond)
                    next_edge[v] += 1
                    continue
                if starts_path:
                    _push_pair(search, w + facts[w, SIZE] - 1, facts[w, LOW], v)
                    _push_pair(search, _NONE, _NONE, _NONE)
                depth += 1
                path[depth] = w
                continue
            if depth == 0:
                break
            depth -= 1
            v, w = i64(path[depth]), v
            _push_edge(search, v, w, _NONE, _NONE)
            w = _split_below(facts, search, v, w)
            more = facts[v, PARENT] != root or next_edge[v] + 1 < starts[v + 1]
            if more and facts[w, LOW] < v <= facts[w, SECOND_LOW]:
                _split_above(facts, search, v, w)
            top = counts[_PAIRS]
            if next_edge[v] > starts[v] or v == root:
                while pairs[top, _UPPER] != _NONE:
                    top -= 1
                top -= 1
            while pairs[top, _UPPER] not in (_NONE, v) and pairs[top, _LOWER] != v:
                if _high(search, v) <= pairs[top, _HIGHEST]:
                    break
                top -= 1
            counts[_PAIRS] = top
            next_edge[v] += 1
        _cut_piece(search, i64(0), i64(_NONE), i64(_NONE))
