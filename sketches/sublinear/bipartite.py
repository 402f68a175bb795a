"""The tester of bipartiteness for planar graphs (Huang and Peng, section 4.4). It samples edges.

The article leaves its constant open. A planar graph that needs εm edges removed has εm/2
edge-disjoint odd cycles (Král' and Voss), so their mean length is at most 2/ε, which sets the rate.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.core.hashing import mix_all
from sketches.core.ids import ID_UPDATE_BYTES, VertexIds
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable
from sketches.interface import UNMATCHED_DELETES, Answer, Edges, Query, Request, Setup, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Values
from sketches.sublinear import rates
from sketches.sublinear.base import CONFIDENCE, DISTANCE, Rejection, gathered, verdict
from sketches.sublinear.cycles import cycle_core, find_cycle
from sketches.sublinear.few_edges import FewEdges, TwoBranches, recovered_cycle
from sketches.sublinear.sample import ID_BYTES, Sample, chosen

_STALE = 4  # ids for each sampled edge, past which those of deleted edges are dropped


class BipartiteTest(TwoBranches):
    """Looks for an odd cycle in a sample of the edges, or in all of them while they are few."""

    doc = "whether a planar graph is bipartite or far from it, from a sample of the edges"
    options = (DISTANCE, CONFIDENCE, SEED)
    queries = (
        Query(
            "bipartite_test",
            "accept if bipartite; reject with an odd cycle if far",
            cost=Cost(60, 60),
        ),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options, vertices = setup.options, setup.vertices or 0
        self._ends = Sample(options["seed"], self.rate(options, vertices))
        self._table = EdgeTable()
        self._few = FewEdges(self.capacity(options, vertices), options["seed"])

    @staticmethod
    def exponent(options: Values) -> float:
        return float(1 / (1 + options["epsilon"] / 2))  # where the two branches cost alike

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        share, surprise = options["epsilon"] / 2, -math.log((1 - options["confidence"]) / 2)
        cycles = share * cls.few(options, vertices)
        return rates.rounded(rates.article_rate(cycles / surprise, share))

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        kept = cls.rate(options, vertices) * edges
        ends = -vertices * math.expm1(-2 * kept / max(1, vertices))
        return int(BYTES_PER_EDGE * kept + ID_BYTES * ends) + cls.recovery_bytes(options, vertices)

    def update(self, edges: Edges) -> None:
        ends = self._ends
        hashed = ends.count(edges.batch)
        self._few.add(hashed)
        low, high = np.minimum(hashed.u, hashed.v), np.maximum(hashed.u, hashed.v)
        kept = chosen(mix_all(mix_all(low, ends.seed) ^ high, ends.seed), ends.rate) & (low != high)
        batch = edges.batch.take(np.flatnonzero(kept))
        a, b = ends.ids.intern_together([batch.u, batch.v], batch.names)
        self._table.add(Counted(a, b, batch.sign.astype(np.int32)))
        if len(ends.ids) > _STALE * len(self._table) + 1024:
            self._forget_stale_ids()

    @property
    def update_bytes(self) -> int:
        return ID_UPDATE_BYTES + self._table.update_bytes + self._few.update_bytes

    def extent(self, request: Request) -> Extent:
        ids, held = self._ends.ids, len(self._table)
        edges = min(len(ids), held)
        core = Extent(ids, edges, 8 * edges, 48 * held + 56 * len(ids))
        return self._few.added_to(core, self._ends.edges)

    def summarize(self, request: Request) -> Summary:
        summary, edges = self._ends.summary(), self._table.edges()
        self._few.describe(summary)
        core = cycle_core(len(summary.ids), edges.take(edges.times > 0), odd=True)
        summary.vertices |= {"a": core.a, "b": core.b}
        if self._table.debt:
            summary.warnings.add(UNMATCHED_DELETES)
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        ids, a, b = summaries[0].ids, gathered(summaries, "a"), gathered(summaries, "b")
        seen = find_cycle(len(ids), Counted(a, b, np.ones_like(a)), odd=True)
        cycle = recovered_cycle(summaries, odd=True) if seen is None else ids.names(seen)
        found = None if cycle is None else Rejection("odd_cycle", {"cycle": cycle})
        return verdict(request, float(summaries[0].values["rate"][0]), found)

    def parts(self) -> dict[str, Any]:
        return {"ends": self._ends, "table": self._table, "few": self._few}

    @property
    def nbytes(self) -> int:
        return self._ends.ids.nbytes + self._table.nbytes + self._few.nbytes

    @property
    def debt(self) -> int:
        return self._table.debt

    def _forget_stale_ids(self) -> None:
        old, edges = self._ends.ids, self._table.edges()
        self._ends.ids, self._table = VertexIds(), EdgeTable()
        a, b = (self._ends.ids.absorb(old, ends) for ends in (edges.a, edges.b))
        self._table.add(Counted(a, b, edges.times))
