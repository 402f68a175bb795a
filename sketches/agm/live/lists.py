"""The memory of the live forest: a record for each vertex, and the list of its neighbours.

Up to four neighbours lie in the record itself, so a sparse graph costs one cache miss a vertex.
A longer list has a block in a pool. Beyond 32 neighbours the block is a hash table, so that a hub
loses an edge without a scan.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64
from sketches.core.hashing import GOLDEN
from sketches.core.intrinsics import i64, prefetch, scale
from sketches.core.jit import inline

RECORD = 8  # cells
PARENT, RANK, LABEL, DEGREE, _CLASS, _OFFSET = range(6)
"""A record. Its last four cells are the list, unless the first of them is a negative size class."""
ROOT, SIZE = range(2)
"""A component. A label that is not in use has size 0, and the next such label for a root."""
POOL, ARCS, LABELS, SPARE_LABEL, COMPONENTS, TOUCHED, WORK, GAP, _SPARE_BLOCK = range(9)
"""The counters. From the last on, each size class has the offset + 1 of a free block, or 0."""
COUNTERS = _SPARE_BLOCK + 64
SIZE_GROUP = 256
NOBODY = -1
_INSIDE, _LISTED, _LISTED_CLASS = 4, 32, 5


class Trees(NamedTuple):
    """The live forest, as kernels take it."""

    nodes: I32  # [vertex, field]
    cells: I32  # the same memory, and then the pool
    parts: I32  # [label, ROOT or SIZE]
    by_size: I32  # the number of components of each size
    by_group: I32  # and in each run of SIZE_GROUP sizes
    queue: I32
    touched: I32  # vertices whose parent or label has changed; empty if nobody asks
    counters: I64


@inline
def _capacity(size_class: int) -> int:
    """8, 12, 16, 24, 32, 48 and so on, from class 1."""
    return (3 - (size_class & 1)) << ((size_class + 3) >> 1) if size_class else _INSIDE


@inline
def _holds(size_class: int) -> int:
    capacity = _capacity(size_class)
    return capacity if capacity <= _LISTED else capacity * 3 // 4


@inline
def _block(trees: Trees, vertex: int) -> tuple[int, int]:
    """The first cell of a vertex's list, and its size class."""
    mark = i64(trees.cells[np.uint64(RECORD * vertex + _CLASS)])
    pooled = RECORD * len(trees.nodes) + 4 * i64(trees.cells[np.uint64(RECORD * vertex + _OFFSET)])
    return (pooled if mark < 0 else RECORD * vertex + _CLASS), max(-mark, 0)


@inline
def span(trees: Trees, vertex: int) -> tuple[int, int]:
    """The cells that hold a vertex's neighbours. In a long list, some hold NOBODY."""
    start, size_class = _block(trees, vertex)
    listed = size_class <= _LISTED_CLASS
    return start, start + (i64(trees.nodes[vertex, DEGREE]) if listed else _capacity(size_class))


@inline
def fetch_record(trees: Trees, vertex: int) -> None:
    prefetch(trees.cells, 4 * RECORD * vertex)


@inline
def fetch_list(trees: Trees, vertex: int) -> None:
    start, _ = _block(trees, vertex)
    prefetch(trees.cells, 4 * start)
    prefetch(trees.cells, 4 * start + 44)


@inline
def fetch_neighbours(trees: Trees, vertex: int) -> None:
    start, stop = span(trees, vertex)
    for cell in range(np.uint64(start), np.uint64(min(stop, start + _LISTED))):
        fetch_record(trees, i64(trees.cells[cell]))


@inline
def _home(other: int, capacity: int) -> int:
    return i64(scale(np.uint64(other) * GOLDEN, capacity))


@inline
def _place(cells: I32, start: int, capacity: int, degree: int, other: int) -> int:
    """The cell that holds a neighbour, or the one where it belongs; in a full list, none's."""
    if capacity <= _LISTED:
        at = 0
        while at < degree and cells[start + at] != other:
            at += 1
        return at
    at = _home(other, capacity)
    while cells[start + at] != other and cells[start + at] != NOBODY:
        at = at + 1 if at + 1 < capacity else 0
    return at


@inline
def resize(trees: Trees, vertex: int, wanted: int) -> None:
    """Move a vertex's list to the smallest block that holds ``wanted`` neighbours."""
    nodes, cells, counters = trees.nodes, trees.cells, trees.counters
    size_class, base = i64(0), RECORD * len(nodes)
    while _holds(size_class) < wanted:
        size_class += 1
    old, old_class = _block(trees, vertex)
    if size_class == old_class:
        return
    _, stop = span(trees, vertex)
    capacity, new = _capacity(size_class), RECORD * vertex + _CLASS
    if size_class and counters[_SPARE_BLOCK + size_class]:
        new = base + 4 * (counters[_SPARE_BLOCK + size_class] - 1)
        counters[_SPARE_BLOCK + size_class] = cells[new]
    elif size_class:
        new = base + counters[POOL]
        counters[POOL] += capacity
    for cell in range(new, new + capacity):
        cells[cell] = NOBODY if size_class else 0
    moved = i64(0)
    for cell in range(old, stop):
        if cells[cell] != NOBODY:
            cells[new + _place(cells, new, capacity, moved, i64(cells[cell]))] = cells[cell]
            moved += 1
    if size_class:
        nodes[vertex, _CLASS], nodes[vertex, _OFFSET] = -size_class, (new - base) // 4
    if old_class:
        cells[old] = counters[_SPARE_BLOCK + old_class]
        counters[_SPARE_BLOCK + old_class] = (old - base) // 4 + 1


@inline
def append(trees: Trees, vertex: int, other: int) -> bool:
    """List a new neighbour, for which there is room. False if the list is a hash table."""
    start, size_class = _block(trees, vertex)
    if size_class > _LISTED_CLASS:
        return False
    degree = trees.nodes[np.uint64(vertex), DEGREE]
    trees.cells[np.uint64(start + degree)] = other
    trees.nodes[np.uint64(vertex), DEGREE] = degree + 1
    trees.counters[ARCS] += 1
    return True


@inline
def attach(trees: Trees, vertex: int, other: int) -> bool:
    """List a neighbour. False if it was there already."""
    degree = i64(trees.nodes[vertex, DEGREE])
    while True:
        start, size_class = _block(trees, vertex)
        capacity = _capacity(size_class)
        at = _place(trees.cells, start, capacity, degree, other)
        if at < degree if capacity <= _LISTED else trees.cells[start + at] == other:
            return False
        if degree < _holds(size_class):
            trees.cells[start + at], trees.nodes[vertex, DEGREE] = other, degree + 1
            trees.counters[ARCS] += 1
            return True
        resize(trees, vertex, degree + 1)


@inline
def detach(trees: Trees, vertex: int, other: int) -> bool:
    """Strike a neighbour off. False if it was not there."""
    cells, degree = trees.cells, i64(trees.nodes[vertex, DEGREE])
    start, size_class = _block(trees, vertex)
    capacity = _capacity(size_class)
    hole = _place(cells, start, capacity, degree, other)
    if capacity <= _LISTED:
        if hole == degree:
            return False
        cells[start + hole] = cells[start + degree - 1]
    else:
        if cells[start + hole] != other:
            return False
        at = hole + 1 if hole + 1 < capacity else 0
        while cells[start + at] != NOBODY:  # close the gap, so that no search stops short
            home = _home(i64(cells[start + at]), capacity)
            if (home <= hole) ^ (home > at) ^ (hole > at):
                cells[start + hole], hole = cells[start + at], at
            at = at + 1 if at + 1 < capacity else 0
        cells[start + hole] = NOBODY
    trees.nodes[vertex, DEGREE] = degree - 1
    trees.counters[ARCS] -= 1
    if size_class and 4 * (degree - 1) <= capacity:
        resize(trees, vertex, 2 * (degree - 1))
    return True
