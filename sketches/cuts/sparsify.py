"""A cut sparsifier from nested samples (Ahn, Guha, McGregor 2012, simple sparsification).

A certificate of Karger's uniform sample keeps only its small cuts. So each edge is taken from the
first level at which its ends are weakly joined: there the certificate must hold it.
"""

import math
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I64, U8, Bools
from sketches.core.table import Counted
from sketches.interface import Request
from sketches.static.edge_classes import edge_classes


class Sparsifier(NamedTuple):
    """The weights that a sparsifier gives to the edges that it was made from."""

    times: I64
    stands_for: I64
    """The distinct edges that it represents: 2^level, or 0 if it was not sampled."""
    whole: Bools
    """Whether it counts as itself alone, and so adds no error."""

    @property
    def weights(self) -> I64:
        return np.where(self.whole, self.times, self.stands_for * self.times)

    @property
    def sampled_counts(self) -> tuple[int, int]:
        """The least and the greatest count among the edges that stand for others."""
        counts = self.times[~self.whole & (self.stands_for > 0)]
        return (int(counts.min()), int(counts.max())) if len(counts) else (1, 1)

    def factors(self, epsilon: float) -> tuple[float, float]:
        """Bounds on a true cut over its weight here. Parallel edges are sampled as one."""
        least, greatest = self.sampled_counts
        spread = greatest / least
        error = max(epsilon * math.sqrt(spread), epsilon**2 * spread)  # Bernstein's inequality
        return 1 / (1 + error), 1 / max(1 - error, (1 - epsilon) / spread)


def sparsify(size: int, edges: Counted, depth: U8, k: int, request: Request) -> Sparsifier:
    """Thin what the layers gave up: at least all edges but those within 2k-connected groups."""
    # A level keeps whole every cut of 2k distinct edges, or of nearly that many in format 1.
    weak = 3 * k // 2
    distinct = edges._replace(times=np.ones(len(depth), np.int32))
    stands_for = np.zeros(len(depth), np.int64)
    waiting, level = np.arange(len(depth)), 0
    while len(waiting):
        labels = edge_classes(size, distinct.take(depth >= level), weak, request)
        parted = labels[edges.a[waiting]] != labels[edges.b[waiting]]
        stands_for[waiting[parted]] = 1 << level
        level += 1
        waiting = waiting[~parted & (depth[waiting] >= level)]
    # An edge that could alone move a cut by much of ε is never scaled up, nor dropped once found.
    usual = np.median(edges.times) if len(depth) else 1
    heavy = edges.times >= usual * max(4, request.options["epsilon"] * k / 2)
    return Sparsifier(edges.times.astype(np.int64), stands_for, heavy | (stands_for == 1))
