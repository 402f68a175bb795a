"""Orders the edges of 2-connected graphs for the search for pairs of vertices that split them.

A palm tree is a depth-first tree whose other edges, the fronds, lead up to ancestors. Here each
vertex's edges are sorted by how far up they reach, and the first child gets the highest numbers
(Hopcroft and Tarjan 1973, as corrected by Gutwenger and Mutzel 2001).
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32
from sketches.core.jit import inline, lean_kernel
from sketches.static.neighbours import Neighbours, neighbours

PARENT, LOW, SECOND_LOW, SIZE = range(4)


class PalmTree(NamedTuple):
    """Vertices by their numbers. A subtree is an interval, which starts with its root."""

    vertex: I32  # of each number
    facts: I32  # for each: its parent, the two lowest numbers that its subtree reaches, its size
    starts: I32  # the edges that leave v are ``starts[v]:starts[v + 1]``
    heads: I32  # a head below its tail is a frond's


def palm_tree(size: int, a: I32, b: I32) -> PalmTree:
    """The palm trees of a simple graph in which every component is 2-connected."""
    number, facts = np.full(size, -1, np.int32), np.empty((size, 4), np.int32)
    graph = neighbours(size, a, b, rows=False)
    _descend(graph, number, facts, *np.empty((2, size), np.int32))
    del graph
    starts, heads = np.zeros(size + 2, np.int32), np.empty(len(a), np.int32)
    first, following = np.full(3 * size, -1, np.int32), np.empty(len(a), np.int32)
    _sort_edges(a, b, number, facts, first, following, starts, heads)
    del first, following
    final = np.empty(size, np.int32)
    _renumber(facts, starts, heads, final)
    vertex, old = np.empty((2, size), np.int32)
    old[final] = vertex[final[number]] = np.arange(size, dtype=np.int32)
    facts = facts[old]
    for column in (PARENT, LOW, SECOND_LOW):
        facts[:, column] = final[facts[:, column]]
    tree = PalmTree(vertex, facts, np.zeros(size + 1, np.int32), np.empty_like(heads))
    _move_edges(tree, old, final, starts, heads)
    return tree


@inline
def _reach(facts: I32, at: int, low: int, second: int) -> None:
    """Let a subtree reach two more numbers, of which ``low`` is the lower."""
    own = facts[at, LOW]
    if low < own:
        facts[at, LOW], facts[at, SECOND_LOW] = low, min(own, second)
    else:
        facts[at, SECOND_LOW] = min(facts[at, SECOND_LOW], second if low == own else low)


@lean_kernel
def _descend(graph: Neighbours, number: I32, facts: I32, vertex_of: I32, done: I32) -> None:
    """Number the vertices in preorder, and find the facts of each number. A root is its parent."""
    starts, heads = graph.starts, graph.heads
    clock = 0
    for root in range(len(number)):
        at, entering = clock, root if number[root] < 0 else -1
        while entering >= 0 or at < clock:
            if entering >= 0:
                number[entering], vertex_of[clock], done[clock] = clock, entering, 0
                facts[clock, PARENT], facts[clock, LOW], facts[clock, SECOND_LOW] = at, clock, clock
                at, clock, entering = clock, clock + 1, -1
            arc, above = starts[vertex_of[at]] + done[at], int(facts[at, PARENT])
            if arc < starts[vertex_of[at] + 1]:
                done[at] += 1
                other = number[heads[arc]]
                if other < 0:
                    entering = heads[arc]
                elif other < above:
                    _reach(facts, at, other, at)
                continue
            facts[at, SIZE] = clock - at
            _reach(facts, above, facts[at, LOW], facts[at, SECOND_LOW])
            at = above if above < at else clock


@lean_kernel
def _sort_edges(
    a: I32, b: I32, number: I32, facts: I32, first: I32, following: I32, starts: I32, heads: I32
) -> None:
    """Direct the edges, and list each tail's by a bucket sort on how far up they reach."""
    for i in range(len(a)):
        upper, lower = min(number[a[i]], number[b[i]]), max(number[a[i]], number[b[i]])
        tail, rank = lower, 3 * upper + 1
        if facts[lower, PARENT] == upper:
            tail, rank = upper, 3 * facts[lower, LOW] + 2 * (facts[lower, SECOND_LOW] >= upper)
        following[i], first[rank] = first[rank], i
        starts[tail + 2] += 1
    for at in range(2, len(starts)):
        starts[at] += starts[at - 1]
    for edge in first:
        while edge >= 0:
            ends = number[a[edge]], number[b[edge]]
            tail, head = max(ends), min(ends)
            if facts[tail, PARENT] == head:
                tail, head = head, tail
            heads[starts[tail + 1]] = head
            starts[tail + 1] += 1
            edge = following[edge]


@lean_kernel
def _renumber(facts: I32, starts: I32, heads: I32, final: I32) -> None:
    for at in range(len(final)):
        if facts[at, PARENT] == at:
            final[at] = at
        free = final[at] + facts[at, SIZE]
        for head in heads[starts[at] : starts[at + 1]]:
            if head > at:
                free -= facts[head, SIZE]
                final[head] = free


@lean_kernel
def _move_edges(tree: PalmTree, old: I32, final: I32, starts: I32, heads: I32) -> None:
    used = 0
    for at in range(len(old)):
        for head in heads[starts[old[at]] : starts[old[at] + 1]]:
            tree.heads[used] = final[head]
            used += 1
        tree.starts[at + 1] = used
