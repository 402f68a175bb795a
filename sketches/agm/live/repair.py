"""Kernels that repair the live forest after each insert and delete.

Every vertex has a parent, its component's label, and a rank above its parent's. The ranks keep
repairs local. When a vertex loses its parent, no neighbour of lower rank can be its descendant, so
any such neighbour will do as a new parent. Only if there is none is its subtree searched.
"""

from sketches.agm.live.lists import (
    DEGREE,
    GAP,
    LABEL,
    NOBODY,
    PARENT,
    POOL,
    RANK,
    RECORD,
    ROOT,
    SIZE,
    WORK,
    Trees,
    attach,
    detach,
    fetch_list,
    fetch_neighbours,
    fetch_record,
    span,
)
from sketches.agm.live.planting import AHEAD, MAX_RANK, WORN_OUT, hang, new_label, set_size, touch
from sketches.core.arrays import I32
from sketches.core.intrinsics import i64, prefetch
from sketches.core.jit import inline, lean_kernel

_HEAD_START, _FAVOUR = 32, 4  # of a subtree's search over that of the rest of its tree


@inline
def _merge(trees: Trees, a: int, b: int) -> None:
    """Hang the smaller of two components under the other, by the edge between them."""
    parts, small, large = trees.parts, i64(trees.nodes[a, LABEL]), i64(trees.nodes[b, LABEL])
    if parts[small, SIZE] > parts[large, SIZE]:
        a, b, small, large = b, a, large, small
    set_size(trees, large, parts[large, SIZE] + hang(trees, a, b, large))
    set_size(trees, small, i64(0))


@inline
def _way_out(trees: Trees, vertex: int, floor: int) -> int:
    """A neighbour outside the subtree being searched, of low rank if possible; or NOBODY.

    The subtree's root has the rank ``floor``, and the vertices met so far have negative labels.
    """
    nodes, cells = trees.nodes, trees.cells
    start, stop = span(trees, vertex)
    best, lowest = NOBODY, 2**31
    for climbing in range(2):
        for cell in range(start, stop):
            other = at = i64(cells[cell])
            if other == NOBODY or nodes[other, RANK] >= lowest:
                continue
            while climbing and nodes[at, RANK] > floor and nodes[at, LABEL] >= 0:
                at = i64(nodes[at, PARENT])
                trees.counters[WORK] += 1
            if nodes[at, RANK] <= floor and nodes[at, LABEL] >= 0:
                best, lowest = other, nodes[other, RANK]
                if stop - cell > 32:  # a hub takes the first
                    stop = cell
                    break
        if best != NOBODY:
            break
    trees.counters[WORK] += 1 + stop - start
    return best


@inline
def _regraft(trees: Trees, first: int, above: int) -> None:
    """Turn a loose subtree so that ``first`` is its root, and hang it under ``above``."""
    nodes, cells, queue = trees.nodes, trees.cells, trees.queue
    floor = nodes[above, RANK]
    if nodes[first, PARENT] == NOBODY and nodes[first, RANK] > floor:
        nodes[first, PARENT] = above
        nodes[first, RANK] = min(nodes[first, RANK], floor + trees.counters[GAP])
        touch(trees, first)
        return
    # Ranks rise by 1, where a new tree has gaps, so the rise dies out within a few levels.
    vertex, at, size = first, 0, 0
    while vertex != NOBODY:
        touch(trees, vertex)
        following = i64(nodes[vertex, PARENT])
        nodes[vertex, PARENT], nodes[vertex, RANK] = above, floor + size + 1
        queue[size], size = vertex, size + 1
        vertex, above = following, vertex
    work = WORN_OUT if floor > MAX_RANK else 0
    while at < size:
        vertex = i64(queue[at])
        at += 1
        start, stop = span(trees, vertex)
        work += 1 + stop - start
        for cell in range(start, stop):
            other = cells[cell]
            is_child = other != NOBODY and nodes[other, PARENT] == vertex
            if is_child and nodes[other, RANK] <= nodes[vertex, RANK]:
                nodes[other, RANK] = nodes[vertex, RANK] + 1
                queue[size] = other
                size += 1
    trees.counters[WORK] += work


@inline
def _stack_children(trees: Trees, vertex: int, free: int, step: int) -> int:
    """Put a vertex's children in the queue, from ``free`` on by ``step``. Returns how many."""
    start, stop = span(trees, vertex)
    count = 0
    for cell in range(start, stop):
        other = i64(trees.cells[cell])
        if other != NOBODY and trees.nodes[other, PARENT] == vertex:
            fetch_neighbours(trees, other)
            trees.queue[free + step * count] = other
            count += 1
    return count


@inline
def _search(trees: Trees, child: int) -> tuple[int, int]:
    """Search a loose subtree for a way out, and take it if there is one.

    The rest of the tree is walked too, in case that is the small side. Returns the part of the
    queue that holds a whole side; or an empty part, if the tree is mended.
    """
    nodes, queue, counters, last = trees.nodes, trees.queue, trees.counters, len(trees.queue) - 1
    label, floor, began = i64(nodes[child, LABEL]), i64(nodes[child, RANK]), counters[WORK]
    # The subtree fills the queue from the front, and the rest from behind.
    queue[0], queue[last], nodes[child, LABEL] = child, trees.parts[label, ROOT], ~label
    at, size, rest_at, rest_size, rest_work, out = 0, i64(1), 0, i64(1), 0, NOBODY
    while at < size and rest_at < rest_size:
        vertex, far = i64(queue[at]), i64(queue[last - rest_at])
        lead = counters[WORK] - began + nodes[vertex, DEGREE] - _HEAD_START
        if lead > 0 and lead > _FAVOUR * (rest_work + nodes[far, DEGREE]):
            rest_size += _stack_children(trees, far, last - rest_size, i64(-1))
            rest_at, rest_work = rest_at + 1, rest_work + 1 + nodes[far, DEGREE]
            continue
        out = _way_out(trees, vertex, floor)
        if out != NOBODY:
            break
        at, before, size = at + 1, size, size + _stack_children(trees, vertex, size, i64(1))
        for i in range(before, size):
            nodes[queue[i], LABEL] = ~label
    counters[WORK] += rest_work
    for i in range(size):
        nodes[queue[i], LABEL] = label
    if out != NOBODY:
        _regraft(trees, i64(queue[at]), out)
        return 0, 0
    return (0, size) if at == size else (last + 1 - rest_size, last + 1)


@inline
def _cut(trees: Trees, child: int) -> tuple[int, int]:
    """Mend a tree whose edge above ``child`` is gone, or split it.

    Returns an edge between the two sides if they are still to be merged, or else NOBODY twice.
    """
    nodes, cells, queue = trees.nodes, trees.cells, trees.queue
    nodes[child, PARENT], label = NOBODY, i64(nodes[child, LABEL])
    first, stop = _search(trees, child)
    if first == stop:
        return NOBODY, NOBODY
    root, is_subtree = i64(trees.parts[label, ROOT]), first == 0
    new = new_label(trees, child if is_subtree else root)
    trees.parts[label, ROOT] = root if is_subtree else child
    touch(trees, child)
    for i in range(first, stop):
        nodes[queue[i], LABEL] = new
        touch(trees, i64(queue[i]))
    set_size(trees, new, stop - first)
    set_size(trees, label, trees.parts[label, SIZE] - (stop - first))
    for i in range(stop if is_subtree else first, stop):  # the rest was walked, but not searched
        start, end = span(trees, i64(queue[i]))
        for cell in range(start, end):
            if cells[cell] != NOBODY and nodes[cells[cell], LABEL] == label:
                return i64(queue[i]), i64(cells[cell])
    return NOBODY, NOBODY


@inline
def _fetch_for(trees: Trees, a: I32, b: I32, i: int) -> None:
    """Start loading what the next few updates will read, one level of pointers at a time."""
    nodes, last = trees.nodes, len(a) - 1
    for own, other in ((a, b), (b, a)):
        fetch_record(trees, i64(own[min(i + 3 * AHEAD, last)]))
        vertex = i64(own[min(i + 2 * AHEAD, last)])
        fetch_list(trees, vertex)
        prefetch(trees.parts, 8 * i64(nodes[vertex, LABEL]))
        near = min(i + AHEAD, last)
        vertex = i64(own[near])
        if nodes[vertex, DEGREE] <= 4 or nodes[vertex, PARENT] == other[near]:
            fetch_neighbours(trees, vertex)


@lean_kernel
def apply(trees: Trees, a: I32, b: I32, times: I32, counts: I32, first: int, budget: int) -> int:
    """Follow updates, given the count that each one's edge has after all of them.

    Returns the update reached, which is short of the end if the pool or the budget has run out.
    """
    nodes, counters = trees.nodes, trees.counters
    room = len(trees.cells) - RECORD * len(nodes)
    for i in range(first, len(a)):
        _fetch_for(trees, a, b, i)
        u, v, inserting = i64(a[i]), i64(b[i]), times[i] > 0
        needed = 4 * (i64(nodes[u, DEGREE]) + nodes[v, DEGREE]) + 32
        if counters[WORK] > budget or counters[POOL] + needed > room:
            return i
        if inserting != (counts[i] > 0):
            continue
        changed = True
        for own, other in ((u, v), (v, u)):
            if changed:
                changed = attach(trees, own, other) if inserting else detach(trees, own, other)
        if nodes[v, PARENT] == u:
            u, v = v, u
        if changed and not inserting and nodes[u, PARENT] == v:
            u, v = _cut(trees, u)
        if changed and u != NOBODY and nodes[u, LABEL] != nodes[v, LABEL]:
            _merge(trees, u, v)
    return len(a)
