"""Kernels that add edges to sketch rows.

An update waits in its row's gutter until 64 have gathered. One visit to the row then serves them
all, and their hashes are computed as vectors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.agm.bucket import (
    CHECK,
    FIELD_BITS,
    FINGERPRINT,
    FIRST_GROUP,
    GROUP,
    bucket_of,
    decode,
    deepest_bucket,
    edge_id,
    endpoints,
    field_bucket,
    fingerprint,
    has_depth,
)
from sketches.core.arrays import I32, I64, U8, U32, U64, Bools
from sketches.core.hashing import mix
from sketches.core.intrinsics import add_pair, i64, prefetch, trailing_zeros, u64
from sketches.core.jit import inline, lean_kernel
from sketches.core.table import Counted

GUTTER = 64
GUTTER_ROOM = GUTTER + 4  # gutters a power of two apart would compete for the same cache sets
SIGNED, UNSIGNED, DEGREE = 0, 1, 2  # a row's totals
_BLOCK, _AHEAD = 2048, 12


class State(NamedTuple):
    """The sketch rows, as kernels take them."""

    buckets: U64  # [row, bucket, column, word]
    totals: U64  # [row, SIGNED or UNSIGNED or DEGREE]
    vertex_of: I32
    seeds: U64

    def degrees(self) -> I64:
        """The sum of the counts in each row."""
        return self.totals[:, DEGREE].view(np.int64)


class Gutters(NamedTuple):
    """The updates that wait beside each row, and how many there are."""

    entries: U32
    filled: U8


class Columns(NamedTuple):
    """Edges with their counts."""

    a: I32
    b: I32
    times: I32


class Ends(NamedTuple):
    """Edges as one of their ends sees them: its row (or -1), the other vertex, and 1 or -1."""

    row: I32
    other: I32
    times: I32


class Share(NamedTuple):
    """Which of the threads this is, and how many there are."""

    number: int
    among: int


class Scratch(NamedTuple):
    """Room to empty one gutter."""

    edges: U64
    pairs: U64  # what each edge adds to a bucket
    words: U64  # hashes
    fields: NDArray[np.uint16]  # the same memory
    offsets: U32  # of buckets


def columns_of(edges: Counted) -> Columns:
    return Columns(edges.a, edges.b, edges.times)


def scratch() -> Scratch:
    words = np.zeros(GUTTER, np.uint64)
    edges, pairs = np.zeros(GUTTER, np.uint64), np.zeros(2 * GUTTER, np.uint64)
    return Scratch(edges, pairs, words, words.view(np.uint16), np.zeros(GROUP * GUTTER, np.uint32))


def queue() -> U32:
    """Room for the rows and entries of one block."""
    return np.zeros((2, _BLOCK + _AHEAD), np.uint32)


@lean_kernel
def mark_deep(seeds: U64, levels: int, a: I32, b: I32, deep: Bools) -> None:
    """Mark the edges that lie below ``levels`` in some column."""
    deep[:] = False
    for seed in seeds[FIRST_GROUP:]:
        for i in range(len(a)):
            deep[i] |= has_depth(mix(edge_id(a[i], b[i]), seed), min(levels, FIELD_BITS))
    for i in range(len(a) if levels > FIELD_BITS else 0):
        if deep[i]:
            deep[i] = deepest_bucket(edge_id(a[i], b[i]), seeds) > levels


@lean_kernel
def find_rows(
    row_of: I32, edges: Columns, exact: Bools, first: I32, second: I32
) -> tuple[int, int]:
    """Also mark the edges with an end that has no row. Give the others' rows, for :func:`push`.

    Returns how many of those are deletes, and how many have a count that no gutter can hold.
    """
    a, b, times = edges
    for i in range(len(a)):
        first[i], second[i] = row_of[np.uint32(a[i])], row_of[np.uint32(b[i])]
    deletes = heavy = 0
    for i in range(len(a)):
        held = (first[i] != 0) & (second[i] != 0) & ~exact[i]
        unit = (times[i] == 1) | (times[i] == -1)
        exact[i] = not held
        first[i], second[i] = first[i] * (held & unit) - 1, second[i] * (held & unit) - 1
        deletes += held & (times[i] < 0)
        heavy += held & ~unit
    return deletes, heavy


@lean_kernel
def _flush(state: State, gutters: Gutters, row: int, scratch: Scratch) -> None:
    buckets, totals, vertex_of, seeds = state
    entries, filled = gutters
    edges, pairs, words, fields, offsets = scratch
    size, vertex = u64(filled[row]), vertex_of[row]
    print_seed, check_seed = seeds[FINGERPRINT], seeds[CHECK]
    signed = unsigned = degree = np.uint64(0)
    for i in range(size):
        other = i64(entries[row, i] >> np.uint32(1))
        sign = np.uint64(1) - np.uint64(2) * np.uint64(entries[row, i] & np.uint32(1))
        negative = (vertex > other) != (sign != 1)  # opposite at the two ends: it cancels in a set
        edge = edge_id(vertex, other)
        mark, check = fingerprint(edge, print_seed), mix(edge, check_seed)
        edges[i] = edge
        pairs[u64(2) * i] = np.uint64(0) - edge if negative else edge
        pairs[u64(2) * i + u64(1)] = np.uint64(0) - mark if negative else mark
        signed += np.uint64(0) - check if negative else check
        unsigned += check if sign == 1 else np.uint64(0) - check
        degree += sign
    totals[row, SIGNED] += signed
    totals[row, UNSIGNED] += unsigned
    totals[row, DEGREE] += degree
    stride = np.uint32(buckets.strides[1])
    for group in range(len(seeds) - FIRST_GROUP):
        seed, start = seeds[FIRST_GROUP + group], row * buckets.strides[0] + 16 * GROUP * group
        for i in range(size):
            words[i] = mix(edges[i], seed)
        for i in range(u64(GROUP) * size):
            offsets[i] = np.uint32(field_bucket(fields[i])) * stride
        for j in range(GROUP * i64(size) if buckets.shape[1] > FIELD_BITS + 1 else 0):
            if fields[j] == 0:  # only rows this deep can be given such an edge
                offsets[j] = bucket_of(edges[j // GROUP], GROUP * group + j % GROUP, seeds) * stride
        for i in range(size):
            pair = pairs[u64(2) * i], pairs[u64(2) * i + u64(1)]
            for column in range(GROUP):
                add_pair(buckets, start + 16 * column + offsets[u64(GROUP) * i + u64(column)], pair)
    filled[row] = 0


@inline
def _queue_share(ends: Ends, block: int, share: Share, queue: U32) -> int:
    """Queue one share's entries of a block. Shares own alternate runs of 128 rows."""
    row_at, other, times = ends
    owner_bits, owner = np.int32((share.among - 1) << 7 | -(1 << 31)), np.int32(share.number << 7)
    size = u64(0)
    for start in range(u64(block), u64(min(block + _BLOCK, len(other))), u64(64)):
        mine = u64(0)  # a mask, not a branch for each: ownership is unpredictable
        for bit in range(min(u64(64), u64(len(other)) - start)):
            mine |= u64(row_at[start + bit] & owner_bits == owner) << bit
        while mine:
            i = start + u64(trailing_zeros(mine))
            queue[0, size], queue[1, size] = row_at[i], other[i] << 1 | (times[i] < 0)
            size += u64(1)
            mine &= mine - u64(1)
    return i64(size)


@lean_kernel
def _pour(gutters: Gutters, queue: U32, start: int, stop: int) -> int:
    """Move queued entries to their gutters, up to one that fills its gutter or finds it full."""
    entries, filled = gutters
    for j in range(u64(start), u64(stop)):
        row, ahead = queue[0, j], queue[0, j + u64(_AHEAD)]
        prefetch(entries, 4 * (GUTTER_ROOM * i64(ahead) + filled[ahead]))
        count = filled[row]
        if count >= GUTTER - 1:
            return i64(j)
        entries[row, count], filled[row] = queue[1, j], count + 1
    return stop


@lean_kernel
def push(
    state: State,
    gutters: Gutters,
    ends: Ends,
    share: Share,
    queue: U32,
    scratch: Scratch,
) -> None:
    """Add edges at one of their ends, in the rows that one thread owns."""
    buckets, (entries, filled) = state.buckets, gutters
    full = -1  # flushed only when the next one fills, so that its row has time to reach the cache
    for block in range(0, len(ends.row), _BLOCK):
        size = _queue_share(ends, block, share, queue)
        at = _pour(gutters, queue, i64(0), size)
        while at < size:
            row = i64(queue[0, at])
            if filled[row] < GUTTER:
                entries[row, GUTTER - 1], filled[row] = queue[1, at], GUTTER
                at += 1
                for byte in range(0, min(buckets.strides[0], 4096), 64):
                    prefetch(buckets, row * buckets.strides[0] + byte)
                for byte in range(0, 4 * GUTTER_ROOM, 64):
                    prefetch(entries, 4 * GUTTER_ROOM * row + byte)
                row, full = full, row
            if row >= 0 and filled[row] == GUTTER:
                _flush(state, gutters, row, scratch)
            at = _pour(gutters, queue, at, size)


@inline
def add_edge(state: State, row_of: I32, a: int, b: int, times: int) -> None:
    """Add one edge of any count at both its ends, past their gutters."""
    buckets, totals, seeds = state.buckets, state.totals, state.seeds
    edge, count = edge_id(a, b), np.uint64(times)
    mark, check = fingerprint(edge, seeds[FINGERPRINT]), mix(edge, seeds[CHECK])
    for vertex, turn in ((min(a, b), count), (max(a, b), np.uint64(0) - count)):
        row = row_of[vertex] - 1
        totals[row, SIGNED] += turn * check
        totals[row, UNSIGNED] += count * check
        totals[row, DEGREE] += count
        for column in range(buckets.shape[2]):
            bucket = bucket_of(edge, column, seeds)
            buckets[row, bucket, column, 0] += turn * edge
            buckets[row, bucket, column, 1] += turn * mark


@lean_kernel
def add_counted(state: State, row_of: I32, edges: Columns) -> None:
    """Add edges of any count, one by one."""
    for i in range(len(edges.a)):
        add_edge(state, row_of, edges.a[i], edges.b[i], i64(edges.times[i]))


@inline
def lone_edge(state: State, row: int, column: int, bucket: int, size: int) -> tuple[int, int]:
    """The other end and the count of the one edge in a row's bucket; or a count of 0."""
    ids, prints = state.buckets[row, bucket, column, 0], state.buckets[row, bucket, column, 1]
    count, edge = decode(ids, prints, state.seeds[FINGERPRINT], size)
    if count == 0 or bucket_of(edge, column, state.seeds) != bucket:
        return 0, 0
    low, high = endpoints(edge)
    vertex = state.vertex_of[row]
    return (high, count) if low == vertex else (low, -count if high == vertex else 0)


@lean_kernel
def flush_rows(state: State, gutters: Gutters, rows: I32, scratch: Scratch) -> None:
    for row in rows:
        if gutters.filled[row]:
            _flush(state, gutters, i64(row), scratch)
