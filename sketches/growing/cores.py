"""Finds the well-connected sets in which the ``certificate`` sketch can drop new edges on sight.

A core is a set that stays connected when any k - 1 vertices or edges go. That remains true as the
graph grows, and an edge within a core changes no cut of fewer than k.
"""

import numpy as np

from sketches.core.arrays import F64, I32, I64
from sketches.core.jit import lean_kernel
from sketches.core.table import Counted
from sketches.core.unionfind import all_roots, singletons, span
from sketches.growing.edges import halves
from sketches.static.neighbours import Neighbours, neighbours


def grown_cores(known: I32, graph: Neighbours, last_forest: Counted, order: I32, k: int) -> I32:
    """Each vertex's core, named by a member, given the earlier cores and scan-first forest k."""
    size = len(order)
    old = np.concatenate([known, np.arange(len(known), size, dtype=np.int32)])
    trees = singletons(size)
    span(trees, last_forest.a, last_forest.b)
    new = all_roots(trees)  # each tree is a core

    # Two cores that share k vertices are one. Of two that do not, a vertex keeps the larger.
    pairs, shared = np.unique(old.astype(np.int64) << 32 | new, return_counts=True)
    first, second = halves(pairs[shared >= k])
    same = singletons(2 * size)
    span(same, first, second + np.int32(size))
    by_old, by_new = all_roots(same).reshape(2, size)
    old, new = by_old[old], by_new[new]
    sizes = np.bincount(np.concatenate([old, new]), minlength=2 * size)
    core = np.where(sizes[new] > sizes[old], new, old)

    _attach(graph, order, k, sizes, core, np.zeros(2 * size, np.int32))
    member = np.zeros(2 * size, np.int32)
    np.maximum.at(member, core, np.arange(size, dtype=np.int32))
    return member[core]


@lean_kernel
def _attach(graph: Neighbours, order: I32, k: int, sizes: I64, core: I32, tally: I32) -> None:
    """Move each vertex into the largest core in which it has k neighbours."""
    starts, heads = graph.starts, graph.heads
    for _ in range(2):  # the first vertices of the order have their neighbours after them
        for vertex in order:
            best = core[vertex]
            for arc in range(starts[vertex], starts[vertex + 1]):
                other = core[heads[arc]]
                tally[other] += 1
                if tally[other] >= k and sizes[other] > sizes[best]:
                    best = other
            for arc in range(starts[vertex], starts[vertex + 1]):
                tally[core[heads[arc]]] = 0
            core[vertex] = best


def hang(parent: I32, forest: Counted) -> tuple[I32, F64]:
    """For each vertex, the parity of its depth and the heaviest edge on its way to the root.

    The roots are those of ``parent``. Kruskal's union by size leaves them among the lightest edges.
    """
    size = len(parent)
    colour, heaviest = np.full(size, -1, np.int32), np.full(size, -np.inf)
    graph = neighbours(size, forest.a, forest.b)
    _hang(graph, np.asarray(forest.w), parent, colour, heaviest, np.empty(size, np.int32))
    return colour, heaviest


@lean_kernel
def _hang(graph: Neighbours, w: F64, parent: I32, colour: I32, heaviest: F64, stack: I32) -> None:
    starts, heads, rows = graph
    for root in range(len(parent)):
        if parent[root] >= 0:
            continue
        stack[0], colour[root], height = root, 0, 1
        while height > 0:
            height -= 1
            vertex = stack[height]
            for arc in range(starts[vertex], starts[vertex + 1]):
                head = heads[arc]
                if colour[head] < 0:
                    colour[head] = 1 - colour[vertex]
                    heaviest[head] = max(heaviest[vertex], w[rows[arc]])
                    stack[height] = head
                    height += 1
