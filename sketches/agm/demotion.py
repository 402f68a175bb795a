"""Kernels that find the sketch rows that deletes have thinned, and read all their edges back.

Each row has a patience: the deletes that it may take before it is looked at again. A row with few
edges is then peeled. An edge that lies alone in one bucket is taken out of every column, at both
of its ends, which leaves other edges alone in theirs.
"""

from typing import NamedTuple

import numpy as np

from sketches.agm.bucket import FINGERPRINT, bucket_of, decode, edge_id, fingerprint
from sketches.agm.ingest import DEGREE, UNSIGNED, Columns, State, add_edge, lone_edge
from sketches.core.arrays import I32, U8
from sketches.core.intrinsics import i64, trailing_zeros, u64
from sketches.core.jit import inline, lean_kernel

READABLE = 7
"""The most edges for each column that peeling has a fair chance to read from a row."""

_PROBED = 8  # columns that an estimate reads
_FEW = 8  # edges, up to which a row that gives up none is searched for a pair
_IDLE, _WAITING, _DONE = range(3)


class Peeling(NamedTuple):
    """The working arrays of :func:`peel_rows`."""

    row_of: I32
    marks: U8  # zero for every row, before and after
    stack: I32
    found: Columns


@lean_kernel
def spend_patience(patience: I32, first: I32, second: I32, times: I32, due: I32) -> int:
    """Charge each delete to the rows at its ends. Lists those that run out, and counts them."""
    listed = 0
    for start in range(u64(0), u64(len(times)), u64(64)):
        deletes = u64(0)  # a mask, not a branch for each: deletes are unpredictable
        for bit in range(min(u64(64), u64(len(times)) - start)):
            deletes |= u64((times[start + bit] < 0) & (first[start + bit] >= 0)) << bit
        while deletes:
            i = start + u64(trailing_zeros(deletes))
            deletes &= deletes - u64(1)
            for row in (np.uint32(first[i]), np.uint32(second[i])):
                patience[row] -= 1
                if patience[row] == 0:
                    due[listed] = row
                    listed += 1
    return listed


@inline
def _used(state: State, row: int, bucket: int) -> int:
    """In how many of the first few columns a bucket holds anything."""
    used = 0
    for column in range(min(_PROBED, state.buckets.shape[2])):
        used += state.buckets[row, bucket, column, 1] != 0
    return used


@lean_kernel
def estimate_edges(state: State, waiting: U8, rows: I32, enough: int, edges: I32) -> None:
    """About how many distinct edges each row holds; or -1, if its gutter could decide that."""
    depth, columns = state.buckets.shape[1], min(_PROBED, state.buckets.shape[2])
    for i in range(len(rows)):
        row = i64(rows[i])
        degree = min(i64(state.totals[row, DEGREE]) - waiting[row], 2**30)
        # The degree counts repeats. Without them, four edges would reach this bucket.
        bucket = min(int(np.log2(max(degree, 4))) - 2, depth - 1)
        if degree > enough and 2 * _used(state, row, bucket) > columns:
            edges[i] = degree
        elif waiting[row]:
            edges[i] = -1
        else:
            used = 0
            for bucket in range(depth):
                used += _used(state, row, i64(bucket))
            seen = 2 ** (used / columns - 1.33)  # Flajolet and Martin's estimate
            edges[i] = degree if degree / 2 <= seen <= 3 * degree + 2 else min(seen + 0.5, 2**30)


@inline
def _one_of_a_pair(state: State, row: int, size: int) -> tuple[int, int]:
    """A neighbour whose edge shares a bucket with just one other, and its count; or a count of 0.

    Two edges may collide in every column. Each neighbour that has a row is then tried in turn.
    """
    buckets, seeds, vertex = state.buckets, state.seeds, state.vertex_of[row]
    for other in state.vertex_of:
        edge = edge_id(vertex, other)
        mark = fingerprint(edge, seeds[FINGERPRINT])
        for column in range(buckets.shape[2] if other != vertex else 0):
            bucket = bucket_of(edge, column, seeds)
            if bucket >= buckets.shape[1] or buckets[row, bucket, column, 1] == 0:
                break
            for times in range(1, i64(state.totals[row, DEGREE])):
                turn = np.uint64(times if vertex < other else -times)
                ids = buckets[row, bucket, column, 0] - turn * edge
                prints = buckets[row, bucket, column, 1] - turn * mark
                count, rest = decode(ids, prints, seeds[FINGERPRINT], size)
                if count and rest != edge:
                    return i64(other), i64(times)
    return 0, 0


@inline
def _take(state: State, work: Peeling, taken: int, height: int) -> int:
    """Take a found edge out of both its rows, and stack those that are due another look."""
    a, b, times = work.found.a[taken], work.found.b[taken], work.found.times[taken]
    add_edge(state, work.row_of, a, b, -i64(times))
    for row in (work.row_of[a] - 1, work.row_of[b] - 1):
        if work.marks[row] == _DONE:
            work.marks[row], work.stack[height] = _WAITING, row
            height += 1
    return height


@lean_kernel
def peel_rows(state: State, rows: I32, work: Peeling) -> int:
    """Take out every edge that some rows, with empty gutters, give up. Returns how many."""
    row_of, marks, stack, found = work
    depth, columns, size = state.buckets.shape[1], state.buckets.shape[2], len(row_of)
    for at in range(len(rows)):
        stack[at], marks[rows[at]] = rows[at], _WAITING
    height, taken, stuck, searches = len(rows), i64(0), 0, 4 + len(rows) // 256
    while taken < len(found.a) and (height or stuck < len(rows)):
        if height == 0:
            row = i64(rows[stuck])
            if searches and 2 <= i64(state.totals[row, DEGREE]) <= _FEW:
                searches -= 1
                other, times = _one_of_a_pair(state, row, size)
                if times:
                    found.a[taken], found.b[taken] = state.vertex_of[row], other
                    found.times[taken] = times
                    height, taken = _take(state, work, taken, height), taken + 1
                    continue
            stuck += 1
            continue
        height -= 1
        row = i64(stack[height])
        marks[row] = _DONE
        for place in range(depth * columns - 1, -1, -1):
            if state.totals[row, UNSIGNED] == 0 or taken == len(found.a):
                break
            other, times = lone_edge(state, row, place % columns, place // columns, size)
            if times and row_of[other]:
                found.a[taken], found.b[taken] = state.vertex_of[row], other
                found.times[taken] = times
                height, taken = _take(state, work, taken, height), taken + 1
    for row in rows:
        marks[row] = _IDLE
    return taken
