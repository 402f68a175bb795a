"""Hash functions. They are part of every stored format, and never change."""

import hashlib

import numpy as np

from sketches.core.arrays import U64
from sketches.core.jit import inline, kernel

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def derive(seed: int, purpose: str, count: int = 1) -> U64:
    """Independent 64-bit seeds, one family for each purpose."""
    stream = hashlib.shake_128(f"{seed}/{purpose}".encode()).digest(8 * count)
    return np.frombuffer(stream, "<u8").astype(np.uint64)


@inline
def mix(word: np.uint64, seed: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea, Flood): a permutation of the words for each seed."""
    x = np.uint64(word) * GOLDEN + np.uint64(seed)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def mix_all(words: U64, seed: np.uint64) -> U64:
    """:func:`mix` of each word."""
    mixed = np.empty(len(words), np.uint64)
    for i in range(len(words)):
        mixed[i] = mix(words[i], seed)
    return mixed
