"""The tester of Eulerianity (Huang and Peng, section 4.5).

The graph must be connected, with two odd vertices at most. As in the article, an isolated vertex
disconnects it.
"""

import math
from collections.abc import Sequence

import numpy as np

from sketches.core.arrays import Arrays, blank, extended
from sketches.core.batch import Batch
from sketches.core.table import Counted
from sketches.interface import Answer, Query, Request, Summary
from sketches.memory import Cost, Extent
from sketches.params import Values
from sketches.sublinear import rates
from sketches.sublinear.base import (
    ASSUMES_MATCHED_DELETES,
    TESTER_OPTIONS,
    OneLayer,
    Rejection,
    gathered,
)
from sketches.sublinear.census import Census
from sketches.sublinear.connectivity import disconnection, judged, shortage

# One edge mends a component or two odd vertices. So a graph that needs εn edges has this share of
# εn components, or twice the rest in odd vertices.
_BY_COMPONENTS = 0.9


class EulerianTest(OneLayer):
    """Rejects a graph when its vertex sample shows it in pieces, or has three odd vertices."""

    doc = "whether the graph is connected with an Euler trail or far from it, from a sample"
    options = TESTER_OPTIONS
    queries = (
        Query(
            "eulerian_test",
            "accept if one trail covers every edge and vertex",
            cost=Cost(48, 12, names=1),
        ),
    )

    def begin(self, rate: float, promote_at: int | None) -> None:
        super().begin(rate, promote_at)
        self._degrees = blank(0, np.uint8)  # only the lowest bit is read

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        share, confidence = options["epsilon"], options["confidence"]
        odd = 2 * (1 - _BY_COMPONENTS) * share * vertices
        three_odd = (8 - 2 * math.log(1 - confidence)) / odd
        apart = rates.witness_rate(_BY_COMPONENTS * share, confidence, vertices)
        return rates.rounded(max(apart, three_odd))

    @classmethod
    def bytes_at(cls, options: Values, declared: int, rate: float, size: int, edges: int) -> int:
        return super().bytes_at(options, declared, rate, size, edges) + int(rate * size)

    def take(self, batch: Batch) -> None:
        inner, outer = self.add(self.sample.select(batch))
        self._degrees = extended(self._degrees, len(self.sample.ids))
        times = np.concatenate([inner.times, inner.times, outer.times]).astype(np.uint8)
        np.add.at(self._degrees, np.concatenate([inner.a, inner.b, outer.vertex]), times)

    @property
    def update_bytes(self) -> int:
        return super().update_bytes + 2

    def extent(self, request: Request) -> Extent:
        size = len(self.sample.ids)
        return super().extent(request).plus(0, 4 * size, 14 * size)

    def summarize(self, request: Request) -> Summary:
        summary, store = self.sample.summary(self.sketched_vertices), self.layer.store
        forest = self.layer.describe(summary, request)
        degrees = self._degrees[: len(self.sample.ids)].copy()
        negative = [edges.take(edges.times < 0) for edges in store.table.pieces()]
        absent = Counted.joined([*negative, forest.negative])
        for ends in (absent.a, absent.b):
            np.add.at(degrees, ends, absent.times.astype(np.uint8))
        summary.vertices["odd"] = np.flatnonzero(degrees & 1).astype(np.int32)
        unlisted = self.sample.rate < 1 or len(store.rows) > 0
        summary.values["unchecked"] = np.array([unlisted and self.sample.deletes > 0])
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        census, size = Census(summaries, request.options["seed"]).add(), request.vertices or 0
        found = disconnection(census, size)
        odd = np.flatnonzero(np.bincount(gathered(summaries, "odd")) & 1)
        odd = odd[census.chosen[odd]]
        if found is None and len(odd) > 2:
            three = census.ids.names(odd[census.ids.order(odd)[:3]])
            warnings = (ASSUMES_MATCHED_DELETES,) if gathered(summaries, "unchecked").any() else ()
            found = Rejection("odd_vertices", {"odd_vertices": three}, warnings)
        return judged(request, census, found or shortage(census, summaries, size, size - 1))

    def save(self) -> Arrays:
        return super().save() | {"degrees": self._degrees[: len(self.sample.ids)]}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self._degrees = arrays["degrees"]

    @property
    def nbytes(self) -> int:
        return super().nbytes + len(self.sample.ids)
