"""Telling when a file lists pairs in both directions, as that of a directed graph does."""

import numpy as np

from sketches.core.arrays import U64
from sketches.core.hashing import GOLDEN
from sketches.core.keys import keys_of
from topics.updates import Updates

CODE = "pairs_both_ways"
ADVICE = (
    "pairs are listed in both directions, and count as two edges: pass --distinct to keep one of "
    "each, or confirm with --no-distinct"
)
AFFECTED = (
    *("bridges", "edge_connectivity", "edge_components", "certificate", "min_cut", "sparsifier"),
    *("cycle_free", "eulerian", "hubs", "cycle_free_test", "eulerian_test"),
    "edge_connectivity_test",
)
"""The queries whose answer a parallel edge can change."""

_FIRST_ROWS = 1 << 16


class BothWays:
    """It sees any such pair among the first rows, and a whole input in which every pair is one.

    Where there are deletes, direction is taken to be chance.
    """

    def __init__(self) -> None:
        self._first: list[U64] = []
        self._room = _FIRST_ROWS
        self._balance = self._edges = 0
        self._deletes = False

    def add(self, updates: Updates) -> None:
        self._deletes |= bool((updates.sign < 0).any())
        if self._deletes:
            return
        u, v = (keys_of(ids, updates.names).hashes(GOLDEN) for ids in (updates.u, updates.v))
        terms = (u - v) * ((u ^ v) | np.uint64(1))  # a pair's two directions are opposites
        self._balance = (self._balance + int(terms.sum())) % 2**64
        self._edges += int(np.count_nonzero(terms))
        if self._room > 0:
            self._first.append(terms[: self._room].copy())
            self._room -= len(terms)

    def __bool__(self) -> bool:
        if self._deletes or not self._edges:
            return False
        first = np.concatenate(self._first)
        return not self._balance or bool(np.isin(-first[first != 0], first).any())
