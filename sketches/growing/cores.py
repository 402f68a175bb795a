"""Finds the well-connected sets in which the ``certificate`` sketch can drop new edges on sight.

A core is a set that stays connected when any k - 1 vertices or edges go. That remains true as the
graph grows, and an edge within a core changes no cut of fewer than k.
"""

import numpy as np

from sketches.core.arrays import I32, U32
from sketches.core.jit import lean_kernel
from sketches.core.unionfind import roots, span
from sketches.growing.edges import single
from sketches.growing.steps import STEP, Steps, distinct_pairs, filled, indexes, room, slices
from sketches.static.neighbours import Neighbours


def grown_cores(marks: U32, graph: Neighbours, trees: I32, order: I32, k: int) -> Steps[I32]:
    """Each vertex's core, named by a member.

    ``marks`` holds twice the earlier cores. ``trees`` is the union-find of scan-first forest k,
    each of whose trees is a core.
    """
    size = len(order)
    old, new = room(size), room(size)
    for part in slices(size):
        old[part], known = indexes(part), marks[part] >> 1
        old[part][: len(known)] = known
        new[part] = roots(trees, indexes(part)) + size
        yield STEP

    # Two cores that share k vertices are one. Of two that do not, a vertex keeps the larger.
    both = (single(old[part], new[part]) for part in slices(size))
    shared = yield from distinct_pairs(both, size, k)
    same = yield from filled(2 * size, -1)
    for part in slices(len(shared.a)):
        enough = shared.times[part] >= k
        span(same, shared.a[part][enough], shared.b[part][enough])
        yield STEP
    sizes = yield from filled(2 * size, 0)
    for part in slices(size):
        for cores in (old, new):
            cores[part] = roots(same, cores[part])
            np.add.at(sizes, cores[part], np.int32(1))
        yield 2 * STEP
    del shared, same
    core = old
    for part in slices(size):
        core[part] = np.where(sizes[new[part]] > sizes[old[part]], new[part], old[part])
        yield STEP

    spare = yield from filled(2 * size, 0)
    for _ in range(2):  # the first vertices of the order have their neighbours after them
        done = 0
        while done < size:
            done += _attach(graph, order[done:], k, sizes, core, spare)
            yield STEP
    for part in slices(size):
        np.maximum.at(spare, core[part], indexes(part))
        yield STEP
    for part in slices(size):
        core[part] = spare[core[part]]
        yield STEP
    return core


@lean_kernel
def _attach(graph: Neighbours, order: I32, k: int, sizes: I32, core: I32, tally: I32) -> int:
    """For one step, move each vertex into the largest core in which it has k neighbours.

    Only so many of a hub's are looked at. Returns the vertices done.
    """
    starts, heads = graph.starts, graph.heads
    done = work = 0
    while done < len(order) and work < STEP:
        vertex = order[done]
        best, arcs = core[vertex], heads[starts[vertex] : starts[vertex + 1]][:STEP]
        for head in arcs:
            other = core[head]
            tally[other] += 1
            if tally[other] >= k and sizes[other] > sizes[best]:
                best = other
        for head in arcs:
            tally[core[head]] = 0
        core[vertex] = best
        done, work = done + 1, work + 1 + len(arcs)
    return done
