"""The tester of cycle-freeness (Huang and Peng, Theorem 8).

With m edges on n' vertices in c' components, isolated vertices left out, m - n' + c' edges must go
to leave a forest. n' and the components of up to L vertices are estimated; at most m/L are larger.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from sketches.core.batch import Batch
from sketches.interface import Answer, Query, Request, Summary
from sketches.memory import Cost, Extent
from sketches.params import Values
from sketches.sublinear import rates
from sketches.sublinear.base import TESTER_OPTIONS, OneLayer, Rejection, gathered, tally_of
from sketches.sublinear.census import Census
from sketches.sublinear.connectivity import judged
from sketches.sublinear.cycles import cycle_core
from sketches.sublinear.few_edges import FewEdges, TwoBranches, seen_cycle
from sketches.sublinear.neighbours import inner_edges, inner_extent


@cache
def _plan(epsilon: float, confidence: float, edges: int) -> tuple[float, int]:
    """The lowest rate, with its L, at which Chebyshev's bound parts forests from far graphs."""

    def rate_for(limit: int) -> float:
        allowed = (1 - confidence) * ((epsilon - 1 / limit) / 2) ** 2 * edges

        def enough(rate: float) -> bool:
            # The variance for each edge is greatest in components of 2 vertices or of L.
            chances = {size: max(math.pow(rate, size), 1e-300) for size in (2, limit)}
            whole = max((1 / chance - 1) / (size - 1) for size, chance in chances.items())
            return whole + 2 * (1 / rate - 1) <= allowed

        return rates.least_rate(enough)

    least = int(1 / epsilon + 1e-9) + 1
    return min((rate_for(limit), limit) for limit in range(least, 2 * least + 1, 1 + least // 16))


class CycleFreeTest(OneLayer, TwoBranches):
    """Rejects a graph in which it sees a cycle, or counts more edges than a forest could have."""

    doc = "whether the graph is a forest or far from one, from a sample of the vertices"
    options = TESTER_OPTIONS
    queries = (
        Query(
            "cycle_free_test",
            "accept a forest; reject, with a cycle if one is seen",
            cost=Cost(40, 60),
        ),
    )

    def begin(self, rate: float, promote_at: int | None) -> None:
        super().begin(rate, promote_at)
        options, vertices = self.setup.options, self.setup.vertices or 0
        self._few = FewEdges(self.capacity(options, vertices, rate), options["seed"])

    @staticmethod
    def exponent(options: Values) -> float:
        return float(1 - options["epsilon"] / (1 + options["epsilon"] + options["epsilon"] ** 2))

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        return _plan(options["epsilon"], options["confidence"], cls.few(options, vertices))[0]

    @classmethod
    def bytes_at(cls, options: Values, declared: int, rate: float, size: int, edges: int) -> int:
        sampled = super().bytes_at(options, declared, rate, size, edges)
        return sampled + cls.recovery_bytes(options, declared, rate)

    def take(self, batch: Batch) -> None:
        hashed = self.sample.count(batch)
        self._few.add(hashed)
        self.add(hashed.touching(self.sample.rate))

    @property
    def update_bytes(self) -> int:
        return super().update_bytes + self._few.update_bytes

    def extent(self, request: Request) -> Extent:
        forest, size = super().extent(request), len(self.sample.ids)
        _, peak = inner_extent(self.layer.store, size, 2)
        with_core = forest.plus(0, 8 * forest.edges, peak + 32 * forest.edges)
        return self._few.added_to(with_core, self.sample.edges)

    def summarize(self, request: Request) -> Summary:
        summary, size = self.sample.summary(self.sketched_vertices), len(self.sample.ids)
        self.layer.describe(summary, request)
        self._few.describe(summary)
        known = inner_edges(self.layer.store, size, 2, request).edges
        core = cycle_core(size, known.take(known.times > 0), odd=False)
        summary.vertices |= {"core_a": core.a, "core_b": core.b}
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        census = Census(summaries, request.options["seed"]).add()
        return judged(request, census, cls._rejection(request, summaries, census))

    @classmethod
    def _rejection(
        cls, request: Request, summaries: Sequence[Summary], census: Census
    ) -> Rejection | None:
        if (cycle := seen_cycle(summaries, odd=False)) is not None:
            return Rejection("cycle", {"cycle": cycle})
        if gathered(summaries, "recovered").all():
            return None
        options, declared, (edges, _) = request.options, request.vertices or 0, tally_of(summaries)
        if edges >= declared and not census.warnings(declared):
            return Rejection("too_many_edges")
        few = cls.few(options, declared)
        _, limit = _plan(options["epsilon"], options["confidence"], few)
        sizes = census.sizes(None, limit)
        excess = edges - census.sampled / census.rate + sum(sizes.values())
        noise = (options["epsilon"] - 1 / limit) / 2 * max(edges, few) if census.rate < 1 else 0
        return Rejection("excess_edges") if excess > noise else None

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"few": self._few}

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._few.nbytes
