"""Testers of connectivity, k-edge and k-vertex connectivity (Huang and Peng, Theorems 5 to 7)."""

import abc
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketches.core.batch import Batch
from sketches.core.keys import keys_of
from sketches.errors import SketchError
from sketches.interface import UNMATCHED_DELETES, Answer, Edges, Query, Request, Setup, Summary
from sketches.memory import Cost, Extent
from sketches.params import Param, Values
from sketches.sublinear import rates
from sketches.sublinear.base import (
    ASSUMES_MATCHED_DELETES,
    TESTER_OPTIONS,
    OneLayer,
    Rejection,
    tally_of,
    verdict,
)
from sketches.sublinear.census import Census
from sketches.sublinear.neighbours import inner_edges, inner_extent
from sketches.sublinear.sample import counts_of
from sketches.sublinear.sparse import COUNT, SparseRecovery, to_limbs, vector_bytes
from sketches.sublinear.surroundings import Surroundings
from sketches.unweighed import Unweighed

_K = Param("k", "integer", "the connectivity to test for", required=True, low=1, high=64)
_UNREADABLE = 0.1  # the share of vertices with under k outer neighbours that cannot name them


def disconnection(census: Census, declared: int) -> Rejection | None:
    """A whole component that is not the whole graph (Algorithm 2)."""
    members = census.smallest(declared)
    if members is None:
        return None
    return Rejection("component", {"component": census.ids.sorted_names(members)})


def shortage(
    census: Census, summaries: Sequence[Summary], declared: int, needed: float
) -> Rejection | None:
    """Too few vertices mentioned, or fewer edges than are ``needed``."""
    if census.falls_short(declared):
        return Rejection("unmentioned_vertices")
    edges, deletes = tally_of(summaries)
    # With every vertex sampled no witness is missed, and a net count could only mislead.
    if census.rate < 1 and edges < needed:
        return Rejection("too_few_edges", None, (ASSUMES_MATCHED_DELETES,) if deletes else ())
    return None


def judged(request: Request, census: Census, rejection: Rejection | None) -> Answer:
    """The verdict, with what the sample shows of the declared vertices."""
    answer = verdict(request, census.summaries, rejection)
    return replace(answer, warnings=answer.warnings + census.warnings(request.vertices))


class ConnectivityTest(OneLayer):
    """Rejects a graph when its vertex sample holds a whole component that is not all of it."""

    doc = "whether the graph is connected or far from it, from a sample of the vertices"
    options = TESTER_OPTIONS
    queries = (
        Query(
            "connectivity_test",
            "accept if connected; reject with a component if far",
            cost=Cost(32, 12, names=1),
        ),
    )

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        share = options["epsilon"]
        needed = rates.witness_rate(share, options["confidence"], vertices)
        return rates.rounded(max(needed, rates.article_rate(share * vertices / 10, share)))

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        census, size = Census(summaries, request.options["seed"]).add(), request.vertices or 0
        found = disconnection(census, size) or shortage(census, summaries, size, size - 1)
        return judged(request, census, found)


class _BoundaryTest(OneLayer):
    """Each sampled vertex can name its outer neighbours, if it has fewer than k."""

    options = (_K, *TESTER_OPTIONS)

    def begin(self, rate: float, promote_at: int | None) -> None:
        super().begin(rate, promote_at)
        setup = self.setup
        sparsity = setup.options["k"] - 1 if self.sample.rate < 1 else 0
        # The most neighbours that a vertex of a witness can have.
        self._degree = int(2 / self.witness_share(setup.options)) + setup.options["k"]
        purpose = f"neighbours/{setup.shard}"
        self._outer = SparseRecovery(sparsity, _UNREADABLE, 1, setup.options["seed"], purpose)

    @staticmethod
    @abc.abstractmethod
    def witness_share(options: Values) -> float:
        """A graph that is far from the property has this many disjoint witnesses per vertex."""

    @staticmethod
    @abc.abstractmethod
    def search(surroundings: Surroundings) -> Rejection | None: ...

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        super().check(options, vertices)
        if options["k"] >= (vertices or 0):
            message = f"k of {cls.queries[0].name} must be below the graph's vertices"
            raise SketchError("bad_settings", message)

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        share, k = cls.witness_share(options), options["k"]
        needed = rates.witness_rate(share, options["confidence"], vertices)
        needed /= 1 - _UNREADABLE if k > 2 else 1
        return rates.rounded(max(needed, rates.article_rate(share * vertices / (4 * k), share)))

    @classmethod
    def bytes_at(cls, options: Values, declared: int, rate: float, size: int, edges: int) -> int:
        each = vector_bytes(options["k"] - 1, _UNREADABLE, 1) if rate < 1 else 0
        return super().bytes_at(options, declared, rate, size, edges) + int(rate * size * each)

    def take(self, batch: Batch) -> None:
        batch, u, v = updates = self.sample.select(batch)
        _, outer = self.add(updates)
        limbs = to_limbs(keys_of(np.where(u > v, batch.u, batch.v)[outer.row], batch.names))
        self._outer.add(outer.vertex, limbs, outer.times.astype(np.int64), len(self.sample.ids))

    @property
    def update_bytes(self) -> int:
        return super().update_bytes + 2 * self._outer.vector_bytes

    def extent(self, request: Request) -> Extent:
        ids, k = self.sample.ids, request.options["k"]
        inner, peak = inner_extent(self.layer.store, len(ids), self._degree)
        outer = (k - 1) * len(ids) if self.sample.rate < 1 else 0
        peak += 32 * len(ids) + 100 * outer + self._outer.nbytes // 2
        return Extent(ids, inner + outer, 12 * inner + 28 * outer + 4 * len(ids), peak)

    def summarize(self, request: Request) -> Summary:
        summary, size = self.sample.summary(self.sketched_vertices), len(self.sample.ids)
        inner, unread, missed = inner_edges(self.layer.store, size, self._degree, request)
        outer, sums = self._outer.recover(), self.layer.fingerprints(size)
        # With k = 1 there are no cells, and the fingerprint alone tells of outer edges.
        unnamed = ~outer.complete | ((sums != 0) & (np.bincount(outer.vector, minlength=size) == 0))
        negative = (inner.times, outer.times, self._outer.cells[unnamed, :, COUNT])
        if any((times < 0).any() for times in negative) or sums[counts_of(sums) <= 0].any():
            summary.warnings.add(UNMATCHED_DELETES)
        if missed:
            summary.warnings.add("sample_partly_read")
        inner = inner.take(inner.times > 0) if (inner.times <= 0).any() else inner
        present = outer.times > 0
        summary.vertices |= {
            "inner_a": inner.a,
            "inner_b": inner.b,
            "outer_a": outer.vector[present],
            "unread": np.concatenate([unread, np.flatnonzero(unnamed)]).astype(np.int32),
        }
        summary.values |= {
            "inner_times": inner.times,
            "outer_times": outer.times[present],
            "outer_keys": outer.limbs[present],
        }
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        found = cls.search(Surroundings(request, summaries))
        census, size = Census(summaries, request.options["seed"]), request.vertices or 0
        needed = max(size - 1, size * request.options["k"] / 2)
        found = found or shortage(census, summaries, size, needed)
        return judged(request, census, found)

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"outer": self._outer}

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._outer.nbytes


class EdgeConnectivityTest(_BoundaryTest):
    """Rejects a graph when its vertex sample holds a set that fewer than k edges leave."""

    doc = "whether the graph is k-edge-connected or far from it, from a sample of the vertices"
    queries = (
        Query(
            "edge_connectivity_test",
            "accept if k-edge-connected; reject with a cut if far",
            cost=Cost(60, 120, names=1),
        ),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._unweighed = Unweighed()

    def update(self, edges: Edges) -> None:
        self._unweighed.note(edges.batch)
        super().update(edges)

    def summarize(self, request: Request) -> Summary:
        return self._unweighed.warn(super().summarize(request))

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"weights": self._unweighed}

    @staticmethod
    def witness_share(options: Values) -> float:
        return float(options["epsilon"])  # Lemma 3

    @staticmethod
    def search(surroundings: Surroundings) -> Rejection | None:
        witness = surroundings.small_cut()
        return None if witness is None else Rejection("cut", witness)


class VertexConnectivityTest(_BoundaryTest):
    """Rejects a graph when its vertex sample holds a set with fewer than k neighbours."""

    doc = "whether the graph is k-vertex-connected or far from it, from a sample of the vertices"
    queries = (
        Query(
            "vertex_connectivity_test",
            "accept if k-connected; reject with a separator if far",
            cost=Cost(120, 100, names=1),
        ),
    )

    @staticmethod
    def witness_share(options: Values) -> float:
        return float(options["epsilon"] / 4)  # Lemma 5

    @staticmethod
    def search(surroundings: Surroundings) -> Rejection | None:
        witness = surroundings.small_separator()
        return None if witness is None else Rejection("separator", witness)
