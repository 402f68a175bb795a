"""Recovers a whole graph for as long as it has few edges (Huang and Peng, Algorithm 4, step 2a).

A rate that suits n vertices is too low for a graph that has come to hold far fewer edges. Such a
graph is a sparse vector, and is recovered exactly, however large it has been on the way.
"""

import abc
import math
from collections.abc import Sequence

import numpy as np

from sketches.core.arrays import Arrays
from sketches.core.batch import VertexId
from sketches.core.keys import keys_of
from sketches.core.table import Counted
from sketches.errors import SketchError
from sketches.interface import UNMATCHED_DELETES, Summary
from sketches.memory import Extent
from sketches.params import Values
from sketches.sublinear.base import Sampling, gathered
from sketches.sublinear.cycles import find_cycle
from sketches.sublinear.neighbours import number, spelled
from sketches.sublinear.sample import Hashed
from sketches.sublinear.sorting import EDGES
from sketches.sublinear.sparse import SparseRecovery, to_limbs, vector_bytes

_FAILURE = 1e-7
_MOST_EDGES = 2**31


class FewEdges:
    """A sparse recovery sketch of one shard's edges. With no capacity, it keeps nothing."""

    def __init__(self, capacity: int, seed: int) -> None:
        self._capacity = capacity
        self._sketch = SparseRecovery(capacity, _FAILURE, 2, seed, "few edges")

    @property
    def nbytes(self) -> int:
        return self._sketch.nbytes

    @property
    def update_bytes(self) -> int:
        """The first update makes all the cells."""
        return self._sketch.vector_bytes - self._sketch.nbytes

    def added_to(self, extent: Extent, net_edges: int) -> Extent:
        """The extent of a summary after :meth:`describe`."""
        edges = min(self._capacity, abs(net_edges))
        # Each edge may have two ends that the dictionary does not.
        return extent.plus(3 * edges, 40 * edges, 3 * self.nbytes + 100 * edges)

    def add(self, hashed: Hashed) -> None:
        if self._capacity:
            batch, u, v = hashed.take(np.flatnonzero(hashed.u != hashed.v))
            ends = np.where(u < v, batch.u, batch.v), np.where(u < v, batch.v, batch.u)
            limbs = np.hstack([to_limbs(keys_of(ids, batch.names)) for ids in ends])
            self._sketch.add(np.zeros(len(batch), np.int32), limbs, batch.sign.astype(np.int64), 1)

    def describe(self, summary: Summary) -> None:
        """Add the edges to the summary, if they can be recovered."""
        found = self._sketch.recover()
        recovered = found.complete.all() if self._capacity else summary.values["whole"][0]
        # Only negative counts can make more distinct edges than the net count.
        crowded = not found.complete.all() and summary.values["tally"][EDGES] <= self._capacity
        if crowded or (found.times < 0).any():
            summary.warnings.add(UNMATCHED_DELETES)
        summary.values |= {
            "recovered": np.array([recovered]),
            "few_keys": found.limbs[found.times > 0],
            "few_times": found.times[found.times > 0],
        }

    def save(self) -> Arrays:
        return self._sketch.save()

    def load(self, arrays: Arrays) -> None:
        self._sketch.load(arrays)


def seen_cycle(summaries: Sequence[Summary], odd: bool) -> Sequence[VertexId | None] | None:
    """A cycle in the shards' samples, or else in all that is known of those with few edges."""
    ids, a, b = summaries[0].ids, gathered(summaries, "core_a"), gathered(summaries, "core_b")
    if (cycle := find_cycle(len(ids), Counted(a, b, np.ones_like(a)), odd)) is not None:
        return ids.names(cycle)
    if gathered(summaries, "whole").all():
        return None
    limbs, counts = [gathered(summaries, "few_keys")], [gathered(summaries, "few_times")]
    for core in (summary.vertices for summary in summaries if summary.values["whole"][0]):
        limbs.append(np.hstack([to_limbs(ids.keys(core[end])) for end in ("core_a", "core_b")]))
        counts.append(np.ones(len(limbs[-1]), np.int64))
    keys, place = number(np.concatenate(limbs).reshape(-1, 2))
    times = np.concatenate(counts).astype(np.int32)
    cycle = find_cycle(len(keys), Counted(place[::2].copy(), place[1::2].copy(), times), odd)
    return None if cycle is None else spelled(keys[cycle])


class TwoBranches(Sampling):
    """A tester that recovers a graph of few edges, and samples any other."""

    @staticmethod
    @abc.abstractmethod
    def exponent(options: Values) -> float:
        """Up to n to this power edges are recovered."""

    @classmethod
    def few(cls, options: Values, vertices: int) -> int:
        return math.ceil(math.pow(vertices, cls.exponent(options)))

    @classmethod
    def capacity(cls, options: Values, vertices: int, rate: float) -> int:
        """The edges to leave room for: none if the sample is the whole graph."""
        return cls.few(options, vertices) if rate < 1 else 0

    @classmethod
    def recovery_bytes(cls, options: Values, vertices: int, rate: float) -> int:
        return vector_bytes(cls.capacity(options, vertices, rate), _FAILURE, 2)

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        super().check(options, vertices)
        if cls.capacity(options, vertices or 0, cls.rate(options, vertices or 0)) > _MOST_EDGES:
            message = f"{cls.queries[0].name} would reserve room for over {_MOST_EDGES:,} edges"
            raise SketchError("bad_settings", f"{message}; raise epsilon or lower vertices")
