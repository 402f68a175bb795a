"""Kernels that sort updates by which of their ends are sampled: those with a hash up to ``top``.

They write every row and advance only past those that count, since a branch would be unpredictable.
"""

import numpy as np

from sketches.core.arrays import I8, I32, I64, U64
from sketches.core.hashing import mix
from sketches.core.intrinsics import prefetch
from sketches.core.jit import lean_kernel

_AHEAD = 16
EDGES, DELETES = range(2)  # a tally: inserts less deletes, and deletes


@lean_kernel
def count_edges(u: U64, v: U64, sign: I8, tally: I64) -> None:
    """Add to the net count of edges, and to the count of deletes. Self loops are neither."""
    edges = deletes = 0
    for i in range(len(u)):
        edges += u[i] != v[i]
        deletes += (u[i] != v[i]) & (sign[i] < 0)
    tally[EDGES] += edges - 2 * deletes
    tally[DELETES] += deletes


@lean_kernel
def rows_touching(u: U64, v: U64, top: np.uint64, rows: I64) -> int:
    """List the updates that have a sampled end, and return how many there are."""
    used = np.uint64(0)
    for i in range(len(u)):
        rows[used] = i
        used += np.uint64(min(u[i], v[i]) <= top)
    return int(used)


@lean_kernel
def sampled_ends(first: I64, second: I64, u: U64, v: U64, top: np.uint64, ends: I64) -> int:
    """List the sampled ends in stream order, and return how many there are."""
    used = np.uint64(0)
    for i in range(len(u)):
        ends[used] = first[i]
        used += np.uint64(u[i] <= top)
        ends[used] = second[i]
        used += np.uint64(v[i] <= top)
    return int(used)


@lean_kernel
def split_edges(
    u: U64, v: U64, sign: I8, top: np.uint64, indexes: I32, inner: I32, outer: I32
) -> tuple[int, int]:
    """Given the index of each sampled end, list the inner edges and the outer ones.

    The rows of ``inner`` are the two ends and the sign; those of ``outer`` are the sampled end, the
    update's place and the sign. Every update must have a sampled end.
    """
    one = np.uint64(1)
    at = inners = outers = np.uint64(0)
    for i in range(len(u)):
        both = np.uint64(max(u[i], v[i]) <= top)
        a, b, times = indexes[at], indexes[at + both], sign[i]
        inner[0, inners], inner[1, inners], inner[2, inners] = a, b, times
        outer[0, outers], outer[1, outers], outer[2, outers] = a, i, times
        at += one + both
        inners += np.uint64(a != b)
        outers += one - both
    return int(inners), int(outers)


@lean_kernel
def add_fingerprints(sums: I64, vertex: I32, other: U64, times: I32, seed: np.uint64) -> None:
    """Each outer edge adds 1 to the low half of its vertex's word, and a hash to the high half."""
    for i in range(len(vertex)):
        if i + _AHEAD < len(vertex):
            prefetch(sums, 8 * vertex[i + _AHEAD])
        sums[np.uint32(vertex[i])] += times[i] * (np.int64(mix(other[i], seed)) << 32 | 1)
