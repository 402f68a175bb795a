"""Kernels that add edges to sketch rows.

An update waits in its row's gutter until 64 have gathered. One visit to the row then serves them
all, and their hashes are computed as vectors.
"""

import numpy as np

from sketches.agm.bucket import (
    CHECK,
    FIELD_BITS,
    FIELD_MASK,
    FINGERPRINT,
    FIRST_GROUP,
    GROUP,
    bucket_of,
    deepest_bucket,
    edge_id,
    fingerprint,
    has_depth,
)
from sketches.core.arrays import I32, I64, U8, U32, U64, Bools
from sketches.core.hashing import mix
from sketches.core.intrinsics import add_pair, prefetch
from sketches.core.jit import inline, lean_kernel

GUTTER = 64
SIGNED, UNSIGNED, DEGREE = 0, 1, 2  # a row's totals
_BLOCK = 1024

# buckets[row, bucket, column, word], totals[row], vertex of each row, seeds
State = tuple[U64, U64, I32, U64]
# gutters[row], entries in each, byte offset in a row for each value of a hash field
Gutters = tuple[U32, U8, U32]


def workspace() -> tuple[U64, U32, U32]:
    """Scratch arrays for one thread: a gutter's hashes, and a block's rows and entries."""
    rows, waiting = np.empty((2, 2 * _BLOCK + 1), np.uint32)
    return np.empty((5, GUTTER), np.uint64), rows, waiting


def field_offsets(columns: int) -> U32:
    """:func:`bucket_of` as a table, for every field but zero."""
    buckets = [f >> 1 & 1 if f & 1 else (f & -f).bit_length() for f in range(1 << FIELD_BITS)]
    return np.array(buckets, np.uint32) * np.uint32(16 * columns)


@lean_kernel
def mark_exact(row_of: I32, seeds: U64, levels: int, a: I32, b: I32, exact: Bools) -> None:
    """Mark the edges that rows do not hold: an end has no row, or a column is too shallow."""
    for i in range(len(a)):
        exact[i] = False
    for seed in seeds[FIRST_GROUP:]:
        for i in range(len(a)):
            exact[i] |= has_depth(mix(edge_id(a[i], b[i]), seed), min(levels, FIELD_BITS))
    if levels > FIELD_BITS:
        for i in range(len(a)):
            if exact[i]:
                exact[i] = deepest_bucket(edge_id(a[i], b[i]), seeds) > levels
    for i in range(len(a)):
        exact[i] |= (row_of[np.uint32(a[i])] == 0) | (row_of[np.uint32(b[i])] == 0)


@lean_kernel
def count_depths(seeds: U64, a: I32, b: I32, counts: I64) -> None:
    """Tally edges by their deepest bucket."""
    for i in range(len(a)):
        counts[min(deepest_bucket(edge_id(a[i], b[i]), seeds), len(counts) - 1)] += 1


@inline
def _add_slowly(state: State, row: int, edge: np.uint64, times: np.uint64, group: int) -> None:
    buckets, _, _, seeds = state
    for column in range(GROUP * group, GROUP * (group + 1)):
        bucket = bucket_of(edge, column, seeds)
        buckets[row, bucket, column, 0] += times * edge
        buckets[row, bucket, column, 1] += times * fingerprint(edge, seeds[FINGERPRINT])


@lean_kernel
def _flush(state: State, gutters: Gutters, row: int, scratch: U64) -> None:
    buckets, totals, vertex_of, seeds = state
    entries, filled, offsets = gutters
    size, vertex = np.uint64(filled[row]), vertex_of[row]
    base = row * buckets.strides[0]
    for byte in range(base, base + min(buckets.strides[0], 4096), 64):
        prefetch(buckets, byte)
    edges, turns, ids, prints, words = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    print_seed, check_seed = seeds[FINGERPRINT], seeds[CHECK]
    signed = unsigned = degree = np.uint64(0)
    for i in range(size):
        other = np.int64(entries[row, i] >> np.uint32(1))
        sign = np.uint64(1) - np.uint64(2) * np.uint64(entries[row, i] & np.uint32(1))
        turn = sign if vertex < other else np.uint64(0) - sign  # an edge cancels inside a set
        edge = edge_id(vertex, other)
        check = mix(edge, check_seed)
        edges[i], turns[i] = edge, turn
        ids[i], prints[i] = turn * edge, turn * fingerprint(edge, print_seed)
        signed += turn * check
        unsigned += sign * check
        degree += sign
    totals[row, SIGNED] += signed
    totals[row, UNSIGNED] += unsigned
    totals[row, DEGREE] += degree
    for group in range(len(seeds) - FIRST_GROUP):
        seed, start = seeds[FIRST_GROUP + group], base + 16 * GROUP * group
        for i in range(size):
            words[i] = mix(edges[i], seed)
        for i in range(size):
            word, first, second = words[i], ids[i], prints[i]
            if has_depth(word, FIELD_BITS):
                _add_slowly(state, row, edges[i], turns[i], group)
                continue
            for column in range(GROUP):
                offset = offsets[word >> np.uint64(FIELD_BITS * column) & FIELD_MASK]
                add_pair(buckets, start + 16 * column + offset, first, second)
    filled[row] = 0


@lean_kernel
def push(
    state: State,
    gutters: Gutters,
    row_of: I32,
    edges: tuple[I32, I32, I32],
    exact: Bools,
    share: tuple[int, int],
    work: tuple[U64, U32, U32],
) -> None:
    """Add the unmarked edges to the rows of one share. Shares own alternate runs of 128 rows."""
    entries, filled, _ = gutters
    a, b, times = edges
    scratch, rows, waiting = work
    for start in range(0, len(a), _BLOCK):
        size = np.uint64(0)
        for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, len(a)))):
            for vertex, other in ((a[i], b[i]), (b[i], a[i])):
                row = row_of[np.uint32(vertex)] - 1
                rows[size], waiting[size] = row, other << 1 | (times[i] < 0)
                mine = (row >> 7 & share[1] - 1 == share[0]) & ~exact[i]
                if mine & (times[i] * times[i] != 1):
                    _add_counted(state, row, other, times[i])
                else:
                    size += np.uint64(mine)  # without a branch: ownership is unpredictable
        for j in range(size):
            row = rows[j]
            entries[row, filled[row]] = waiting[j]
            filled[row] += 1
            if filled[row] == GUTTER:
                _flush(state, gutters, np.int64(row), scratch)


@inline
def _add_counted(state: State, row: int, other: int, times: int) -> None:
    _, totals, vertex_of, seeds = state
    edge = edge_id(vertex_of[row], other)
    turn = np.uint64(np.int64(times if vertex_of[row] < other else -times))
    check = mix(edge, seeds[CHECK])
    totals[row, SIGNED] += turn * check
    totals[row, UNSIGNED] += np.uint64(np.int64(times)) * check
    totals[row, DEGREE] += np.uint64(np.int64(times))
    for group in range(len(seeds) - FIRST_GROUP):
        _add_slowly(state, row, edge, turn, group)


@lean_kernel
def flush_rows(state: State, gutters: Gutters, start: int, stop: int, scratch: U64) -> None:
    for row in range(start, stop):
        if gutters[1][row]:
            _flush(state, gutters, row, scratch)
