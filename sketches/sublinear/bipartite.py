"""The tester of bipartiteness for planar graphs (Huang and Peng, section 4.4). It samples edges.

The article leaves its constant open. A planar graph that needs εm edges removed has εm/2
edge-disjoint odd cycles (Král' and Voss), so their mean length is at most 2/ε, which sets the rate.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.core.batch import Batch
from sketches.core.hashing import mix_all
from sketches.core.ids import ID_UPDATE_BYTES, VertexIds
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable
from sketches.interface import UNMATCHED_DELETES, Answer, Query, Request, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Values
from sketches.sublinear import rates
from sketches.sublinear.base import CONFIDENCE, DISTANCE, Rejection, verdict
from sketches.sublinear.cycles import cycle_core
from sketches.sublinear.few_edges import FewEdges, TwoBranches, seen_cycle
from sketches.sublinear.sample import ID_BYTES, Sample, chosen
from sketches.worth import FORCE

_STALE = 4  # ids for each sampled edge, past which those of deleted edges are dropped


class BipartiteTest(TwoBranches):
    """Looks for an odd cycle in a sample of the edges, or in all of them while they are few."""

    doc = "whether a planar graph is bipartite or far from it, from a sample of the edges"
    options = (DISTANCE, CONFIDENCE, SEED, FORCE)
    queries = (
        Query(
            "bipartite_test",
            "accept if bipartite; reject with an odd cycle if far",
            cost=Cost(60, 60),
        ),
    )

    _sample_name = "ends"  # its vertices are those of the sampled edges

    def begin(self, rate: float, promote_at: int | None) -> None:
        options, vertices = self.setup.options, self.setup.vertices or 0
        self.sample = Sample(options["seed"], rate)
        self._table = EdgeTable()
        self._few = FewEdges(self.capacity(options, vertices, rate), options["seed"])

    @staticmethod
    def exponent(options: Values) -> float:
        return float(1 / (1 + options["epsilon"] / 2))  # where the two branches cost alike

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        share, surprise = options["epsilon"] / 2, -math.log((1 - options["confidence"]) / 2)
        cycles = share * cls.few(options, vertices)
        return rates.rounded(rates.article_rate(cycles / surprise, share))

    @classmethod
    def bytes_at(cls, options: Values, declared: int, rate: float, size: int, edges: int) -> int:
        kept = rate * edges
        ends = size if rate == 1 else -size * math.expm1(-2 * kept / max(1, size))
        sampled = int(BYTES_PER_EDGE * kept + ID_BYTES * ends)
        return sampled + cls.recovery_bytes(options, declared, rate)

    def take(self, batch: Batch) -> None:
        ends = self.sample
        hashed = ends.count(batch)
        self._few.add(hashed)
        low, high = np.minimum(hashed.u, hashed.v), np.maximum(hashed.u, hashed.v)
        if ends.rate < 1:
            kept = chosen(mix_all(mix_all(low, ends.seed) ^ high, ends.seed), ends.rate)
            batch = batch.take(np.flatnonzero(kept & (low != high)))
        a, b = ends.ids.intern_together([batch.u, batch.v], batch.names)
        self._table.add(Counted(a, b, batch.sign.astype(np.int32)).take(a != b))
        if ends.rate < 1 and len(ends.ids) > _STALE * len(self._table) + 1024:
            self._forget_stale_ids()

    @property
    def update_bytes(self) -> int:
        return ID_UPDATE_BYTES + self._table.update_bytes + self._few.update_bytes

    def extent(self, request: Request) -> Extent:
        ids, held = self.sample.ids, len(self._table)
        edges = min(len(ids), held)
        core = Extent(ids, edges, 8 * edges, 48 * held + 56 * len(ids))
        return self._few.added_to(core, self.sample.edges)

    def summarize(self, request: Request) -> Summary:
        summary, edges = self.sample.summary(), self._table.edges()
        self._few.describe(summary)
        core = cycle_core(len(summary.ids), edges.take(edges.times > 0), odd=True)
        summary.vertices |= {"core_a": core.a, "core_b": core.b}
        if self._table.debt:
            summary.warnings.add(UNMATCHED_DELETES)
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        cycle = seen_cycle(summaries, odd=True)
        found = None if cycle is None else Rejection("odd_cycle", {"cycle": cycle})
        return verdict(request, summaries, found)

    def tables(self) -> list[tuple[EdgeTable, float | None]]:
        return [(self._table, None)]

    def parts(self) -> dict[str, Any]:
        return {"ends": self.sample, "table": self._table, "few": self._few}

    @property
    def nbytes(self) -> int:
        return self.sample.ids.nbytes + self._table.nbytes + self._few.nbytes

    @property
    def debt(self) -> int:
        return self._table.debt

    def _forget_stale_ids(self) -> None:
        old, edges = self.sample.ids, self._table.edges()
        self.sample.ids, self._table = VertexIds(), EdgeTable()
        a, b = (self.sample.ids.absorb(old, ends) for ends in (edges.a, edges.b))
        self._table.add(Counted(a, b, edges.times))
