"""The unit of a sketch row: a bucket that sums edges, and gives one back if it holds only that.

A column of buckets is an ℓ0 sampler. This module says where an edge falls in a column.

A bucket is two words: the sum of count × edge id, and the sum of count × fingerprint. Every
fingerprint ends in 1 after 23 zero bits, so the second word's low bits hold the sum of counts.

In each column an edge has depth d with probability 2^-(d+1). Depth 0 is split over two buckets,
which lowers the chance that two edges collide from 1/3 to 5/24; depth d > 0 has bucket d + 1.
"""

import math

import numpy as np

from sketches.core.arrays import U64
from sketches.core.hashing import mix
from sketches.core.intrinsics import i64, trailing_zeros
from sketches.core.jit import inline

GROUP = 4  # columns served by one 64-bit hash
FIELD_BITS = 16
FINGERPRINT, CHECK, FIRST_GROUP = 0, 1, 2  # places in the array of seeds
_ONES = np.uint64(sum(1 << (FIELD_BITS * i) for i in range(GROUP)))
_COUNT_BITS = 24


@inline
def edge_id(a: int, b: int) -> np.uint64:
    """The pair's rank in the triangle. Its spare high bits let even counts be divided out."""
    low, high = np.uint64(min(a, b)), np.uint64(max(a, b))
    return (high * (high - np.uint64(1)) >> np.uint64(1)) + low


@inline
def endpoints(edge: np.uint64) -> tuple[int, int]:
    high = i64(math.sqrt(2.0 * edge) + 0.5)
    while high * (high - 1) // 2 > i64(edge):
        high -= 1
    while high * (high + 1) // 2 <= i64(edge):
        high += 1
    return i64(edge) - high * (high - 1) // 2, high


@inline
def fingerprint(edge: np.uint64, seed: np.uint64) -> np.uint64:
    return mix(edge, seed) << np.uint64(_COUNT_BITS) | np.uint64(1)


@inline
def has_depth(word: np.uint64, depth: int) -> bool:
    """Whether any field of a group's hash has ``depth`` low zero bits, up to a whole field."""
    low = word & _ONES * ((np.uint64(1) << np.uint64(depth)) - np.uint64(1))
    return bool((low - _ONES) & ~low & _ONES << np.uint64(FIELD_BITS - 1))


@inline
def field_bucket(field: np.uint16) -> int:
    """The bucket for a field of a group's hash. It means nothing if the field is zero."""
    shallow = i64(field >> 1 & 1)
    return i64(np.uint16(shallow if field & 1 else 1 + trailing_zeros(field)))


@inline
def bucket_of(edge: np.uint64, column: int, seeds: U64) -> int:
    word = mix(edge, seeds[FIRST_GROUP + column // GROUP])
    field = np.uint16(word >> np.uint64(FIELD_BITS * (column % GROUP)))
    if field:
        return field_bucket(field)
    return i64(1 + FIELD_BITS + trailing_zeros(mix(word, np.uint64(column))))


@inline
def deepest_bucket(edge: np.uint64, seeds: U64) -> int:
    deepest = 0
    for column in range(GROUP * (len(seeds) - FIRST_GROUP)):
        deepest = max(deepest, bucket_of(edge, column, seeds))
    return deepest


@inline
def decode(ids: np.uint64, prints: np.uint64, seed: np.uint64, size: int) -> tuple[int, np.uint64]:
    """The count and id of the one edge in a bucket. The count is 0 if it holds none or several."""
    spare = np.uint64(64 - _COUNT_BITS)
    count = i64(prints << spare) >> i64(spare)
    if count == 0:
        return 0, ids
    twos = np.uint64(trailing_zeros(np.uint64(count)))
    odd = np.uint64(count >> i64(twos))
    inverse = odd
    for _ in range(5):  # Newton's iteration doubles the correct bits of 1 / odd, modulo 2^64
        inverse *= np.uint64(2) - odd * inverse
    edge = ids * inverse >> twos
    in_range = edge < edge_id(0, size)
    return (count if in_range and np.uint64(count) * fingerprint(edge, seed) == prints else 0), edge
