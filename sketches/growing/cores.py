"""Finds the well-connected sets in which the ``certificate`` sketch can drop new edges on sight.

A core is a set that stays connected when any k - 1 vertices or edges go. That remains true as the
graph grows, and an edge within a core changes no cut of fewer than k.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, U32, Bools
from sketches.core.jit import lean_kernel
from sketches.core.unionfind import roots, span
from sketches.growing.edges import single
from sketches.growing.forests import Arcs
from sketches.growing.steps import STEP, Steps, distinct_pairs, filled, freed, indexes, room, slices


class _Cores(NamedTuple):
    of_vertex: I32
    sizes: I32
    largest: int  # of the sizes
    tally: I32  # zero for each core, between vertices
    met: Bools  # likewise for each vertex, since an arc may repeat


def grown_cores(marks: U32, arcs: Arcs, trees: I32, order: I32, k: int) -> Steps[I32]:
    """Each vertex's core, named by a member.

    ``marks`` holds twice the earlier cores. ``trees`` names each vertex's tree in scan-first forest
    k, which is a core too; it is used up.
    """
    size = len(order)
    if len(marks):
        core, sizes = yield from _with_earlier(marks, trees, k)
    else:
        core, sizes = trees, (yield from filled(size, 0))
        for part in slices(size):
            np.add.at(sizes, core[part], np.int32(1))
            yield STEP
    largest = 0
    for part in slices(len(sizes)):
        largest = max(largest, int(sizes[part].max()))
        yield STEP // 8

    spare = yield from filled(len(sizes), 0)
    cores = _Cores(core, sizes, largest, spare, (yield from filled(size, 0, np.bool_)))
    for _ in range(2):  # the first vertices of the order have their neighbours after them
        done = 0
        while done < size:
            done += _attach(arcs, order[done:], k, cores)
            yield STEP
    for part in slices(size):
        np.maximum.at(spare, core[part], indexes(part))
        yield STEP
    for part in slices(size):
        core[part] = spare[core[part]]
        yield STEP
    yield from freed(sizes, spare)
    return core


def _with_earlier(marks: U32, new: I32, k: int) -> Steps[tuple[I32, I32]]:
    """Each vertex's core, as a number below twice the vertices; and the size of each."""
    size, old = len(new), room(len(new))
    for part in slices(size):
        old[part], known = indexes(part), marks[part] >> 1
        old[part][: len(known)] = known
        new[part] += size
        yield STEP // 2

    # Two cores that share k vertices are one. Of two that do not, a vertex keeps the larger.
    both = (single(old[part], new[part]) for part in slices(size))
    shared = yield from distinct_pairs(both, size, k)
    same = yield from filled(2 * size, -1)
    for part in slices(len(shared.a)):
        enough = shared.times[part] >= k
        span(same, shared.a[part][enough], shared.b[part][enough])
        yield STEP
    yield from freed(shared.a)
    del shared
    sizes = yield from filled(2 * size, 0)
    for part in slices(size):
        for cores in (old, new):
            cores[part] = roots(same, cores[part])
            np.add.at(sizes, cores[part], np.int32(1))
        yield 2 * STEP
    for part in slices(size):
        new[part] = np.where(sizes[new[part]] > sizes[old[part]], new[part], old[part])
        yield STEP
    yield from freed(old, same)
    return new, sizes


@lean_kernel
def _attach(arcs: Arcs, order: I32, k: int, cores: _Cores) -> int:
    """For one step, move each vertex into the largest core in which it has k neighbours.

    Only so many of a hub's are looked at. Returns the vertices done.
    """
    (starts, heads), (core, sizes, largest, tally, met) = arcs, cores
    done = work = 0
    while done < len(order) and work < STEP:
        vertex, done, work = order[done], done + 1, work + 1
        best = core[vertex]
        if sizes[best] == largest:
            continue
        listed = heads[starts[vertex] : starts[vertex + 1]][:STEP]
        for head in listed:
            if head >= 0 and not met[head]:
                met[head], other = True, core[head]
                tally[other] += 1
                if tally[other] >= k and sizes[other] > sizes[best]:
                    best = other
        for head in listed:
            if head >= 0:
                met[head], tally[core[head]] = False, 0
        core[vertex], work = best, work + 2 + len(listed)
    return done
