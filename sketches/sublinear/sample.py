"""The vertex sample that Huang and Peng's algorithms share (section 1.2).

A vertex is sampled when the hash of its id is low. An *inner* edge joins two sampled vertices and
is stored. An *outer* edge has one sampled end, and only adds to that vertex's fingerprint. So a
component of the sampled subgraph is one of the graph exactly when its fingerprints are all zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketches.agm import hybrid
from sketches.agm.forest import Forest
from sketches.core.arrays import I32, I64, U64, Arrays, Bools, blank, extended, nest, unnest
from sketches.core.batch import Batch
from sketches.core.hashing import derive
from sketches.core.ids import VertexIds
from sketches.core.keys import frozen, keys_of
from sketches.core.table import Counted
from sketches.interface import UNMATCHED_DELETES, Request, Setup, Summary
from sketches.memory import Extent
from sketches.params import Values
from sketches.sublinear import sorting

ID_BYTES = 16
"""What the dictionary takes for an integer id, on average."""
FINGERPRINT_BYTES = 8
_ROUNDS = hybrid.ROUNDS.default


def hash_seed(seed: int) -> np.uint64:
    return np.uint64(derive(seed, "sample")[0])


def chosen(hashes: U64, rate: float) -> Bools:
    """Which hashes are sampled. A lower rate chooses a subset of what a higher one does."""
    return hashes <= _top(rate)


def _top(rate: float) -> np.uint64:
    return np.uint64(min(int(rate * 2**64), 2**64 - 1))


def in_every_sample(summaries: Sequence[Summary], seed: int) -> Bools:
    """Mark the vertices that every shard samples. Their rates may differ."""
    ids, rates = summaries[0].ids, [float(summary.values["rate"][0]) for summary in summaries]
    if min(rates) == max(rates):
        return np.ones(len(ids), np.bool_)
    return chosen(ids.keys().hashes(hash_seed(seed)), min(rates))


def counts_of(fingerprints: I64) -> I32:
    """The net count of outer edges, which is the low half of a fingerprint."""
    return fingerprints.astype(np.int32)


def layer_bytes(options: Values, rate: float, vertices: int, edges: int) -> int:
    """The likely size of a :class:`Layer`."""
    kept = int(rate * vertices)
    inner = hybrid.expected_bytes(_ROUNDS, options["promote_at"], kept, int(rate**2 * edges))
    return inner + (FINGERPRINT_BYTES * kept if rate < 1 else 0)


def sample_bytes(options: Values, rate: float, vertices: int, edges: int) -> int:
    """The likely size of a :class:`Sample` and one layer."""
    return int(ID_BYTES * rate * vertices) + layer_bytes(options, rate, vertices, edges)


class Hashed(NamedTuple):
    """Updates, with the hashes of their two ends."""

    batch: Batch
    u: U64
    v: U64

    @classmethod
    def of(cls, batch: Batch, seed: np.uint64) -> "Hashed":
        return cls(batch, *(keys_of(ids, batch.names).hashes(seed) for ids in (batch.u, batch.v)))

    def take(self, rows: slice | I64) -> "Hashed":
        return Hashed(self.batch.take(rows), self.u[rows], self.v[rows])

    def touching(self, rate: float) -> "Hashed":
        """The updates that have a sampled end."""
        if rate == 1:
            return self
        rows = np.empty(len(self.u), np.int64)
        return self.take(rows[: sorting.rows_touching(self.u, self.v, _top(rate), rows)])


class Outer(NamedTuple):
    """Outer edges: the sampled end's index, the update's place, and the other end's hash."""

    vertex: I32
    row: I32
    times: I32
    other_hash: U64


class Sample:
    """Chooses the sampled vertices and numbers them, and counts the whole stream's updates."""

    def __init__(self, seed: int, rate: float) -> None:
        self.ids = VertexIds()
        self.rate = rate
        self.seed = hash_seed(seed)
        self.tally = np.zeros(2, np.int64)

    @property
    def edges(self) -> int:
        """The whole stream's inserts, less its deletes."""
        return int(self.tally[sorting.EDGES])

    @property
    def deletes(self) -> int:
        return int(self.tally[sorting.DELETES])

    def count(self, batch: Batch) -> Hashed:
        """Count a batch, and hash it."""
        hashed = Hashed.of(batch, self.seed)
        sorting.count_edges(hashed.u, hashed.v, frozen(batch.sign), self.tally)
        return hashed

    def select(self, batch: Batch) -> Hashed:
        """Count a batch, and return the updates that have a sampled end."""
        return self.count(batch).touching(self.rate)

    def split(self, updates: Hashed) -> tuple[Counted, Outer]:
        """Enter the sampled ends of selected updates, and return the inner and outer edges."""
        (batch, u, v), top = updates, _top(self.rate)
        ends = np.empty(2 * len(batch), np.int64)
        used = sorting.sampled_ends(frozen(batch.u), frozen(batch.v), u, v, top, ends)
        indexes = self.ids.intern(ends[:used], batch.names)
        inner, outer = np.empty((2, 3, len(batch)), np.int32)
        inners, outers = sorting.split_edges(u, v, frozen(batch.sign), top, indexes, inner, outer)
        a, b, signs = inner[:, :inners]
        vertex, row, times = outer[:, :outers]
        return Counted(a, b, signs), Outer(vertex, row, times, np.maximum(u, v)[row])

    def summary(self, rows: int = 0) -> Summary:
        """The start of a summary, for a sketch that has this many sketch rows."""
        rate, whole = np.array([self.rate]), np.array([self.rate == 1 and not rows])
        return Summary(self.ids, values={"tally": self.tally, "rate": rate, "whole": whole})

    def save(self) -> Arrays:
        return nest("ids", self.ids.save()) | {"tally": self.tally, "rate": np.array([self.rate])}

    def load(self, arrays: Arrays) -> None:
        self.ids.load(unnest("ids", arrays))
        self.tally, self.rate = arrays["tally"], float(arrays["rate"][0])


class Layer:
    """One graph on the sample: its inner edges, and each vertex's fingerprint of outer ones."""

    def __init__(
        self, setup: Setup, purpose: str, promote_at: int | None, ends_only: bool = False
    ) -> None:
        seed, purpose = setup.options["seed"], f"{purpose}/{setup.shard}"
        self.store = hybrid.Hybrid(
            seed, purpose, _ROUNDS, promote_at, setup.room, ends_only=ends_only
        )
        self.sums = blank(0, np.int64)  # as long as the last vertex with an outer edge needs
        self._used = 0
        self._seed = derive(seed, "outer")[0]

    @property
    def nbytes(self) -> int:
        return self.store.nbytes + FINGERPRINT_BYTES * self._used

    @property
    def update_bytes(self) -> int:
        return self.store.update_bytes + 2 * FINGERPRINT_BYTES

    @property
    def in_rows(self) -> bool:
        """Whether sketch rows hold any inner edge."""
        return len(self.store.rows) > 0 and bool(self.store.rows.settled().totals.any())

    def lag_bytes(self, sample: Sample) -> int:
        """What one update adds if it makes the layer reach vertices that only others have met."""
        size = len(sample.ids)
        sums = FINGERPRINT_BYTES * (size - self._used) if sample.rate < 1 else 0
        return sums + self.store.index_bytes(size + 2)

    def extent(self, ids: VertexIds) -> Extent:
        """The size of what :meth:`describe` gives."""
        size = len(ids)
        edges = min(size, len(self.store.table) + len(self.store.rows))
        peak = Forest.peak_bytes(self.store, size) + 16 * self._used
        return Extent(ids, edges, 8 * edges + 4 * self._used, peak)

    def add(self, inner: Counted, outer: Outer, size: int) -> None:
        """Add edges among the first ``size`` vertices of the sample."""
        self.store.add(inner, size)
        self.add_outer(outer.vertex, outer.other_hash, outer.times)

    def add_outer(self, vertex: I32, other_hash: U64, times: I32) -> None:
        if len(vertex):
            self._used = max(self._used, int(vertex.max()) + 1)
            self.sums = extended(self.sums, self._used)
            sorting.add_fingerprints(self.sums, vertex, other_hash, times, self._seed)

    def adopt(self, sums: I64) -> None:
        self.sums, self._used = sums, len(sums)

    def fingerprints(self, size: int) -> I64:
        """The fingerprint of each of the first ``size`` vertices."""
        return np.pad(self.sums[: self._used], (0, size - self._used))

    def describe(self, summary: Summary, request: Request, name: str = "") -> Forest:
        """Add a spanning forest to the summary, and the vertices that have outer edges.

        A vertex is *open* if it surely has one. It is in *doubt* if negative counts hide that.
        """
        forest = Forest.of(self.store, len(summary.ids), request)
        sums = self.sums[: self._used]
        is_open = counts_of(sums) > 0
        doubt = np.flatnonzero((sums != 0) & ~is_open).astype(np.int32)
        summary.vertices |= {
            f"a{name}": forest.a,
            f"b{name}": forest.b,
            f"open{name}": np.flatnonzero(is_open).astype(np.int32),
            f"doubt{name}": doubt,
        }
        if len(doubt) or self.store.table.debt or len(forest.negative.a):
            summary.warnings.add(UNMATCHED_DELETES)
        return forest

    def save(self) -> Arrays:
        return nest("store", self.store.save()) | {"sums": self.sums[: self._used]}

    def load(self, arrays: Arrays) -> None:
        self.store.load(unnest("store", arrays))
        self.adopt(arrays["sums"])
