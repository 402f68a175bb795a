"""Kernels that grow the trees of the live forest, and keep count of its components."""

import numpy as np

from sketches.agm.live.lists import (
    COMPONENTS,
    GAP,
    LABEL,
    LABELS,
    NOBODY,
    PARENT,
    RANK,
    ROOT,
    SIZE,
    SIZE_GROUP,
    SPARE_LABEL,
    TOUCHED,
    WORK,
    Trees,
    append,
    attach,
    fetch_list,
    fetch_neighbours,
    fetch_record,
    resize,
    span,
)
from sketches.core.arrays import I32
from sketches.core.intrinsics import i64, u64
from sketches.core.jit import inline, lean_kernel

MAX_RANK = 1 << 29
WORN_OUT = 1 << 60
"""The work that is charged when ranks have risen so far that the forest must be built again."""
AHEAD = 4


@inline
def set_size(trees: Trees, label: int, size: int) -> None:
    """Set a component's size. Size 0 gives its label up."""
    before, counters = trees.parts[label, SIZE], trees.counters
    trees.parts[label, SIZE] = size
    trees.by_size[before] -= 1  # the entries for size 0 mean nothing
    trees.by_size[size] += 1
    trees.by_group[(before + SIZE_GROUP - 1) // SIZE_GROUP] -= 1
    trees.by_group[(size + SIZE_GROUP - 1) // SIZE_GROUP] += 1
    if size == 0:
        trees.parts[label, ROOT], counters[SPARE_LABEL] = counters[SPARE_LABEL], label
        counters[COMPONENTS] -= 1


@inline
def new_label(trees: Trees, root: int) -> int:
    counters = trees.counters
    label = counters[SPARE_LABEL]
    if label == NOBODY:
        label = counters[LABELS]
        counters[LABELS] += 1
    else:
        counters[SPARE_LABEL] = trees.parts[label, ROOT]
    trees.parts[label, ROOT] = root
    counters[COMPONENTS] += 1
    return i64(label)


@inline
def touch(trees: Trees, vertex: int) -> None:
    at = trees.counters[TOUCHED]
    if at < len(trees.touched):
        trees.touched[at] = vertex
    trees.counters[TOUCHED] = at + 1


@inline
def hang(trees: Trees, first: int, above: int, label: int) -> int:
    """Make a breadth-first tree of all that share ``first``'s label. Returns their number."""
    nodes, cells, queue, counters = trees.nodes, trees.cells, trees.queue, trees.counters
    old, gap = nodes[first, LABEL], counters[GAP]
    nodes[first, PARENT], nodes[first, LABEL] = above, label
    nodes[first, RANK] = 0 if above == NOBODY else nodes[above, RANK] + gap
    queue[0], at, size = first, 0, 1
    work = WORN_OUT if nodes[first, RANK] > MAX_RANK else 0
    while at < size:
        if at + 3 * AHEAD < size:
            fetch_record(trees, i64(queue[at + 3 * AHEAD]))
            fetch_list(trees, i64(queue[at + 2 * AHEAD]))
            fetch_neighbours(trees, i64(queue[at + AHEAD]))
        vertex = i64(queue[at])
        at += 1
        touch(trees, vertex)
        start, stop = span(trees, vertex)
        work += 1 + stop - start
        for cell in range(u64(start), u64(stop)):
            other = u64(cells[cell])
            if cells[cell] != NOBODY and nodes[other, LABEL] == old:
                nodes[other, PARENT], nodes[other, LABEL] = vertex, label
                nodes[other, RANK] = nodes[vertex, RANK] + gap
                queue[size] = other
                size += 1
    counters[WORK] += work
    return size


@lean_kernel
def lay_out(trees: Trees, degrees: I32) -> None:
    """Give the vertices of a new forest lists of the right size."""
    for vertex in range(len(degrees)):
        resize(trees, vertex, i64(degrees[vertex]))


@lean_kernel
def fill(trees: Trees, a: I32, b: I32, distinct: bool) -> None:
    """List edges at their first ends, in a forest that has been laid out but has no trees yet."""
    for i in range(len(a)):
        if i + 8 * AHEAD < len(a):
            fetch_record(trees, i64(a[u64(i + 8 * AHEAD)]))
            fetch_list(trees, i64(a[u64(i + 4 * AHEAD)]))
        if not (distinct and append(trees, i64(a[i]), i64(b[i]))):
            attach(trees, i64(a[i]), i64(b[i]))


@lean_kernel
def plant(trees: Trees, first: int, stop: int, hub: int) -> None:
    """Grow trees over some new vertices, which no edge joins to older ones: from ``hub`` first."""
    unlabelled = np.int32(NOBODY)
    for vertex in range(first, stop):
        trees.nodes[vertex, LABEL] = unlabelled
    for at in range(first - 1, stop):
        vertex = hub if at < first else at
        if at + 2 * AHEAD < stop:
            fetch_neighbours(trees, at + 2 * AHEAD)
        if trees.nodes[vertex, LABEL] == unlabelled:
            label = new_label(trees, vertex)
            set_size(trees, label, hang(trees, vertex, i64(NOBODY), label))
