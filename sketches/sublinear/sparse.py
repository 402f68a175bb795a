"""Reads back a vector with few non-zero entries from a small linear sketch of it.

This is Huang and Peng's Lemma 1, as an invertible Bloom lookup table.

An item is one or more vertex keys. It is added to one cell in each band of the table, and read
back by peeling: a cell that holds one item gives it up, which may leave others alone in theirs.
"""

import math
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, Arrays, Bools, blank, extended
from sketches.core.hashing import derive, mix
from sketches.core.intrinsics import prefetch, scale
from sketches.core.jit import inline, lean_kernel
from sketches.core.keys import Keys

_HALF = np.uint64(32)
_LOW = np.uint64(0xFFFFFFFF)
_MAX_BANDS = 16
_AHEAD = 8
# A cell's sums. A row of items found has the vector in place of the fingerprint.
COUNT, _PRINT, _LIMBS = 0, 1, 2


class Items(NamedTuple):
    """The entries that a sparse recovery read back. Only the ``complete`` vectors list any."""

    vector: I32
    limbs: I64
    times: I64
    complete: Bools


def to_limbs(keys: Keys) -> I64:
    """Each key as two small numbers, so that their sums never wrap and can be divided."""
    limbs = np.empty((len(keys.words), 2), np.int64)
    limbs[:, 0], limbs[:, 1] = keys.words & _LOW, keys.words >> _HALF
    if len(keys.text):
        limbs[:, 1] |= keys.text.astype(np.int64) << 32
    return limbs


def from_limbs(limbs: I64) -> Keys:
    """The inverse of :func:`to_limbs`."""
    low, high = limbs.astype(np.uint64).T
    return Keys(low | high << _HALF, (high >> _HALF).astype(np.uint8))


def layout(sparsity: int, failure: float) -> tuple[int, int]:
    """Bands, and cells in each, that recover ``sparsity`` items but for this share of seeds."""
    if sparsity <= 1:
        return sparsity, sparsity
    choices = []
    for bands in range(3, _MAX_BANDS + 1):
        # Peeling stops at two items that share every cell, or in a table loaded past its threshold.
        apart = (sparsity * (sparsity - 1) / failure) ** (1 / bands)
        roomy = (0.9 + 0.15 * bands) * (sparsity + 2.5 * math.sqrt(sparsity)) / bands
        choices.append((bands, math.ceil(max(apart, roomy))))
    return min(choices, key=math.prod)


def vector_bytes(sparsity: int, failure: float, keys: int) -> int:
    return math.prod(layout(sparsity, failure)) * 8 * (_LIMBS + 2 * keys)


class SparseRecovery:
    """Linear sketches of any number of vectors, each readable while it is sparse.

    Counts may be negative, and must stay below 2^30 in size. A vector that cannot be read is
    reported as such. Sketches built alike can be added cell by cell.

    >>> sketch = SparseRecovery(sparsity=2, failure=1e-6, keys=1, seed=0, purpose="example")
    >>> limbs = np.array([[7, 0], [9, 0], [7, 0]])
    >>> sketch.add(np.zeros(3, np.int32), limbs, np.array([1, 5, -1]), vectors=1)
    >>> found = sketch.recover()
    >>> found.limbs.tolist(), found.times.tolist(), found.complete.tolist()
    ([[9, 0]], [5], [True])
    """

    def __init__(self, sparsity: int, failure: float, keys: int, seed: int, purpose: str) -> None:
        self._bands, width = layout(sparsity, failure)
        self._seed = derive(seed, purpose)[0]
        self._count = 0
        self._cells = blank((0, self._bands * width, _LIMBS + 2 * keys), np.int64)

    @property
    def cells(self) -> I64:
        """``cells[vector, cell]`` is the sum of counts, of fingerprints, and of each limb."""
        return self._cells[: self._count]

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes

    @property
    def vector_bytes(self) -> int:
        _, cells, fields = self._cells.shape
        return int(8 * cells * fields)

    def add(self, vector: I32, limbs: I64, times: I64, vectors: int) -> None:
        """Add ``times`` copies of each item to its vector, one of the first ``vectors``."""
        self._cells, self._count = extended(self._cells, vectors), vectors
        _add(self._cells, self._bands, self._seed, vector, np.ascontiguousarray(limbs), times)

    def recover(self) -> Items:
        """Read every vector that can be read. The sketch is left as it was."""
        _, cells, fields = self._cells.shape
        # Each item that is peeled leaves one more cell empty for good.
        found = blank((self._count * cells + 1, fields), np.int64)
        complete = np.ones(self._count, np.bool_)
        scratch = np.empty((cells, fields), np.int64), np.empty(cells * (self._bands + 1), np.int64)
        used = _peel(self.cells, self._bands, self._seed, complete, found, *scratch)
        found = found[:used].copy()
        return Items(
            found[:, _PRINT].astype(np.int32), found[:, _LIMBS:], found[:, COUNT], complete
        )

    def save(self) -> Arrays:
        return {"cells": self.cells}

    def load(self, arrays: Arrays) -> None:
        self._cells, self._count = arrays["cells"], len(arrays["cells"])


@inline
def _hash(seed: np.uint64, vector: int, rows: I64, row: int, first: int) -> np.uint64:
    # Each vector has hashes of its own, so two items that collide in one do not in all.
    word = mix(np.uint64(vector), seed)
    for field in range(first, rows.shape[1]):
        word = mix(np.uint64(rows[row, field]), word)
    return word


@inline
def _cell(word: np.uint64, band: int, width: int) -> int:
    return band * width + int(np.int64(scale(mix(word, np.uint64(band)), width)))


@lean_kernel
def _add(cells: I64, bands: int, seed: np.uint64, vector: I32, limbs: I64, times: I64) -> None:
    width = cells.shape[1] // max(bands, 1)
    for i in range(len(vector)):
        if i + _AHEAD < len(vector):
            word = _hash(seed, vector[i + _AHEAD], limbs, i + _AHEAD, 0)
            start = vector[i + _AHEAD] * cells.strides[0]
            for band in range(bands):
                prefetch(cells, start + _cell(word, band, width) * cells.strides[1])
        word = _hash(seed, vector[i], limbs, i, 0)
        for band in range(bands):
            cell = _cell(word, band, width)
            cells[vector[i], cell, COUNT] += times[i]
            cells[vector[i], cell, _PRINT] += times[i] * np.int64(word)
            for limb in range(limbs.shape[1]):
                cells[vector[i], cell, _LIMBS + limb] += times[i] * limbs[i, limb]


@lean_kernel
def _peel(
    cells: I64, bands: int, seed: np.uint64, complete: Bools, found: I64, left: I64, pending: I64
) -> int:
    """Fill ``found`` with a row for each item, and unmark the vectors that get stuck."""
    size, fields = left.shape
    width = size // max(bands, 1)
    used = 0
    for vector in range(len(cells)):
        for cell in range(size):
            pending[cell] = cell
            for field in range(fields):
                left[cell, field] = cells[vector, cell, field]
        first, waiting = used, size
        while waiting and used - first < size:
            waiting -= 1
            cell = int(pending[waiting])
            times = left[cell, COUNT]
            if times == 0:
                continue
            for field in range(_LIMBS, fields):
                found[used, field] = left[cell, field] // times
            word = _hash(seed, vector, found, used, _LIMBS)
            found[used, COUNT], found[used, _PRINT] = 1, np.int64(word)
            alone = True
            for field in range(fields):
                alone &= times * found[used, field] == left[cell, field]
            if not alone:
                continue
            for band in range(bands):
                cell = pending[waiting] = _cell(word, band, width)
                waiting += 1
                for field in range(fields):
                    left[cell, field] -= times * found[used, field]
            found[used, COUNT], found[used, _PRINT] = times, vector
            used += 1
        for cell in range(size):
            for field in range(fields):
                complete[vector] &= left[cell, field] == 0
        if not complete[vector]:
            used = first
    return used
