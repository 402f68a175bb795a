"""A growing set of pairs of indexes that a kernel can read and add to, edge by edge."""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I64, U64, Arrays, blank
from sketches.core.hashing import GOLDEN, mix
from sketches.core.intrinsics import scale
from sketches.core.jit import inline, lean_kernel
from sketches.static.neighbours import Index

BYTES_PER_PAIR = 15
"""On average, without a weight: the table is between 44% and 67% full."""


class Pairs(NamedTuple):
    """A set of pairs of indexes, each of which may have a weight."""

    keys: U64  # open-addressed; zero is a free slot
    weights: F64  # one for each slot, or none
    used: I64  # the number of pairs, as an array that kernels can change


def new_pairs(weighted: bool, size: int = 8) -> Pairs:
    return Pairs(blank(size, np.uint64), blank(size * weighted, np.float64), np.zeros(1, np.int64))


def with_room(pairs: Pairs, more: int) -> Pairs:
    """The same set, with room for ``more`` pairs."""
    keys, weights, count = pairs
    if 3 * (count[0] + more) <= 2 * len(keys):
        return pairs
    larger = new_pairs(len(weights) > 0, (int(count[0]) + more) * 9 // 4)
    _copy(pairs, larger)
    return larger


def save_pairs(pairs: Pairs) -> Arrays:
    return {"keys": pairs.keys, "weights": pairs.weights, "count": pairs.used}


def load_pairs(arrays: Arrays) -> Pairs:
    return Pairs(arrays["keys"], arrays["weights"], arrays["count"])


@inline
def has_room(pairs: Pairs, more: int) -> bool:
    return bool(3 * (pairs.used[0] + more) <= 2 * len(pairs.keys))


@inline
def pair(first: Index | np.uint64, second: Index | np.uint64) -> np.uint64:
    """The key of two indexes that differ. Its top bit is free."""
    return np.uint64(first) << np.uint64(32) | np.uint64(second)


@inline
def slot_of(pairs: Pairs, key: np.uint64) -> np.uint64:
    """The key's slot, or the free one where it belongs."""
    keys = pairs.keys
    at = np.uint64(scale(mix(key, GOLDEN), len(keys)))
    while keys[at] != key and keys[at] != 0:
        at = np.uint64(0) if at + np.uint64(1) == np.uint64(len(keys)) else at + np.uint64(1)
    return at


@inline
def holds(pairs: Pairs, key: np.uint64) -> bool:
    return bool(pairs.keys[slot_of(pairs, key)] != 0)


@inline
def put(pairs: Pairs, key: np.uint64, weight: float) -> bool:
    """Add a key, or lower its weight. True if it is new."""
    keys, weights, count = pairs
    at = slot_of(pairs, key)
    new = bool(keys[at] == 0)
    if new:
        keys[at] = key
        count[0] += 1
    if len(weights) and (new or weight < weights[at]):
        weights[at] = weight
    return new


@lean_kernel
def _copy(pairs: Pairs, larger: Pairs) -> None:
    keys, weights = pairs.keys, pairs.weights
    for at in range(len(keys)):
        if keys[at] != 0:
            put(larger, keys[at], weights[at] if len(weights) else 0.0)
