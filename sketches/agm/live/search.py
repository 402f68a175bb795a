"""Kernels that read the live forest: members of components, paths, and edges out of sketch rows."""

import numpy as np

from sketches.agm.bucket import FINGERPRINT, bucket_of, decode, endpoints
from sketches.agm.ingest import SIGNED, Columns, State
from sketches.agm.live.lists import DEGREE, LABEL, NOBODY, PARENT, ROOT, SIZE, WORK, Trees, span
from sketches.core.arrays import I32, U64, Bools
from sketches.core.intrinsics import i64
from sketches.core.jit import inline, lean_kernel


@inline
def _walk(trees: Trees, label: int, found: I32) -> int:
    """List the vertices of a component, from its root, while they fit. Returns how many."""
    nodes, cells = trees.nodes, trees.cells
    found[0], at, size = trees.parts[label, ROOT], 0, 1
    while at < size:
        vertex = i64(found[at])
        at += 1
        start, stop = span(trees, vertex)
        for cell in range(start, stop):
            if size == len(found):
                return size
            if cells[cell] != NOBODY and nodes[cells[cell], PARENT] == vertex:
                found[size] = cells[cell]
                size += 1
    return size


@lean_kernel
def members(trees: Trees, labels: I32, found: I32) -> None:
    """List the vertices of some components, one after another, until ``found`` is full."""
    at = 0
    for label in labels:
        at += _walk(trees, i64(label), found[at : at + trees.parts[label, SIZE]])


@lean_kernel
def shortest_path(trees: Trees, source: int, target: int, came: I32, path: I32) -> int:
    """Search from two connected vertices until they meet. Returns the vertices on the path.

    ``came`` is zero before and after. Meanwhile it holds each vertex's predecessor + 1, negated on
    the target's side.
    """
    cells, queue, last = trees.cells, trees.queue, len(trees.queue) - 1
    queue[0], queue[last], came[source], came[target] = source, target, source + 1, -target - 1
    # The side whose next level is cheaper is "own". It fills the queue from ``origin`` by ``sign``.
    origin, sign, at, size, cost = 0, 1, 0, 1, i64(trees.nodes[source, DEGREE])
    other_at, other_size, other_cost = 0, 1, i64(trees.nodes[target, DEGREE])
    near = far = NOBODY
    while near == NOBODY:
        if cost > other_cost:
            origin, sign, cost, other_cost = last - origin, -sign, other_cost, cost
            at, size, other_at, other_size = other_at, other_size, at, size
        level, cost = size, 0
        while at < level and near == NOBODY:
            vertex = i64(queue[origin + sign * at])
            at += 1
            start, stop = span(trees, vertex)
            for cell in range(start, stop):
                other = i64(cells[cell])
                if other != NOBODY and came[other] == 0:
                    queue[origin + sign * size], came[other] = other, sign * (vertex + 1)
                    size, cost = size + 1, cost + trees.nodes[other, DEGREE]
                elif other != NOBODY and came[other] * sign < 0:
                    near, far = (vertex, other) if sign > 0 else (other, vertex)
                    break
    length = 0
    for end, vertex in ((source, near), (target, far)):
        path[length], length = vertex, length + 1
        while vertex != end:
            vertex = abs(came[vertex]) - 1
            path[length], length = vertex, length + 1
        for i in range(length // 2 if end == source else 0):
            path[i], path[length - 1 - i] = path[length - 1 - i], path[i]
    for i in range(size):
        came[queue[origin + sign * i]] = 0
    for i in range(other_size):
        came[queue[last - origin - sign * i]] = 0
    return length


@lean_kernel
def leaving(
    trees: Trees, state: State, row_of: I32, labels: I32, is_open: Bools, sums: U64, found: Columns
) -> int:
    """Mark the components that an edge in the rows leaves, and find one such edge for each.

    The rows of a component sum to a sketch of its cut. Returns the number of edges found.
    """
    nodes, buckets, seeds, count = trees.nodes, state.buckets, state.seeds, 0
    for i in range(len(labels)):
        label, check = i64(labels[i]), np.uint64(0)
        inside = trees.queue[: _walk(trees, label, trees.queue[: trees.parts[label, SIZE]])]
        for vertex in inside:
            if row_of[vertex]:
                check += state.totals[row_of[vertex] - 1, SIGNED]
            trees.counters[WORK] += 1 + nodes[vertex, DEGREE]
        is_open[i], before = check != 0, count
        for column in range(buckets.shape[2] if check else 0):
            for bucket in range(len(sums)):
                sums[bucket, 0] = sums[bucket, 1] = 0
            for vertex in inside:
                for bucket in range(len(sums) if row_of[vertex] else 0):
                    sums[bucket, 0] += buckets[row_of[vertex] - 1, bucket, column, 0]
                    sums[bucket, 1] += buckets[row_of[vertex] - 1, bucket, column, 1]
            trees.counters[WORK] += len(inside) * len(sums)
            for bucket in range(len(sums)):
                ids, prints = sums[bucket, 0], sums[bucket, 1]
                times, edge = decode(ids, prints, seeds[FINGERPRINT], len(row_of))
                if times and count == before and bucket_of(edge, column, seeds) == bucket:
                    a, b = endpoints(edge)
                    first_inside = nodes[a, LABEL] == label
                    if first_inside != (nodes[b, LABEL] == label):
                        found.a[count], found.b[count] = a, b
                        found.times[count] = times if first_inside else -times
                        count += 1
            if count > before:
                break
    return count
