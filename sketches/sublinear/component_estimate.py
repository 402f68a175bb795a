"""The number of components, within εn or within a memory budget (Huang and Peng, Theorem 3)."""

import math
from collections.abc import Sequence
from typing import Any

from sketches.agm.hybrid import NEVER, PROMOTE_AT
from sketches.core.batch import Batch
from sketches.errors import SketchError
from sketches.interface import Answer, Query, Request, Summary
from sketches.memory import Cost
from sketches.params import SEED, Param, Values
from sketches.sublinear import rates
from sketches.sublinear.base import CONFIDENCE, Forecast, OneLayer, Q, epsilon, guarantee
from sketches.sublinear.budget import LEAST_SHARE, Budget, settled_rate
from sketches.sublinear.census import Census
from sketches.sublinear.sample import sample_bytes
from sketches.worth import FORCE

_DEFAULT_EPSILON = 0.25
_MEMORY = Param(
    "memory",
    "integer",
    "in place of epsilon: the bytes that the state may take, over all shards",
    low=2**16,
    high=2**48,
)


class ComponentEstimate(OneLayer):
    """Estimates the number of components from the small ones that a vertex sample holds whole."""

    doc = "the number of components, from a sample of the vertices"
    options = (
        epsilon(f"the error, as a share of the vertices; {_DEFAULT_EPSILON} unless set", None),
        _MEMORY,
        Q,
        CONFIDENCE,
        SEED,
        FORCE,
        PROMOTE_AT,
    )
    queries = (
        Query(
            "component_estimate",
            "estimate the components, and the small ones by size",
            cost=Cost(32, 12),
        ),
    )

    def begin(self, rate: float, promote_at: int | None) -> None:
        setup, memory = self.setup, self.setup.options["memory"]
        super().begin(rate, promote_at if memory is None else NEVER)
        self._budget = None
        if memory is not None:
            if memory < LEAST_SHARE * setup.shards:
                least = f"{LEAST_SHARE * setup.shards:,} bytes for {setup.shards} shards"
                raise SketchError("bad_settings", f"memory of component_estimate must be {least}")
            self._budget = Budget(self.sample, self.layer, memory // setup.shards, setup.vertices)

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        if options["memory"] is None and vertices is None:
            message = "component_estimate needs the graph's vertices, or memory in place of epsilon"
            raise SketchError("bad_settings", message)
        for name, unset in (("epsilon", None), ("promote_at", None), ("q", 1), ("force", False)):
            if options["memory"] is not None and options[name] != unset:
                message = f"component_estimate takes {name} or memory, not both"
                raise SketchError("bad_settings", message)

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        if options["memory"] is not None:
            return 1.0
        rate = rates.count_rate(_epsilon(options), options["q"], options["confidence"], vertices)
        return rates.rounded(rate)

    @classmethod
    def notes(cls, options: Values, vertices: int | None) -> list[str]:
        return super().notes(options, vertices) if options["memory"] is None else []

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        if options["memory"] is None:
            return super().expected_bytes(options, vertices, edges)
        if not edges:
            return int(options["memory"])  # of a graph still to come, only the limit is known
        rate = settled_rate(options["memory"], vertices, edges)
        return sample_bytes({"promote_at": NEVER}, rate, vertices, edges)

    @classmethod
    def forecast(cls, options: Values, vertices: int, edges: int) -> Forecast:
        if options["memory"] is None:
            rate, error = cls.rate_at(options, vertices, edges), _epsilon(options) * vertices
        else:
            rate = settled_rate(options["memory"], vertices, edges)
            error = _worst_error(rate, vertices, options["confidence"])
        return Forecast(rate, f"± {error:,.0f} components" if rate < 1 else "none")

    def take(self, batch: Batch) -> None:
        updates = self.sample.select(batch)
        for piece in [updates] if self._budget is None else self._budget.admit(updates):
            self.add(piece)

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        options, declared = request.options, request.vertices
        census = Census(summaries, options["seed"]).add()
        if options["memory"] is None:
            limit = rates.size_limit(_epsilon(options), options["q"])
        else:
            limit = _steady_limit(census.rate, census.sampled / census.rate)
        count = census.count(declared, limit, 1 - options["confidence"])
        small = census.small(declared, limit, 1 - options["confidence"])
        sizes = {size: round(number) for size, number in census.sizes(declared, limit).items()}
        result = {
            "estimate": round(count.estimate),
            "sizes": {str(size): number for size, number in sizes.items() if number > 0},
            "size_limit": limit if census.rate < 1 else None,
            "small": {"up_to": limit} | dict(zip(small._fields, map(round, small), strict=True)),
            "vertices": declared or round(census.sampled / census.rate),
            "rate": census.rate,
        }
        interval = {"low": int(count.low), "high": int(count.high)}
        claim = guarantee(summaries, "approximate", **interval, confidence=options["confidence"])
        return Answer(result, claim, census.warnings(declared))

    def parts(self) -> dict[str, Any]:
        return super().parts() | ({} if self._budget is None else {"budget": self._budget})


def _epsilon(options: Values) -> float:
    return float(options["epsilon"] or _DEFAULT_EPSILON)


def _steady_limit(rate: float, vertices: float) -> int:
    """The largest size at which one sampled component moves the estimate less than omitting all."""
    limit = 1
    while rate < 1 and vertices * rate ** (limit + 1) >= 4 * (limit + 1) ** 2:
        limit += 1
    return limit


def _worst_error(rate: float, vertices: int, confidence: float) -> float:
    """Components too large to count, and Chebyshev's bound on the others (Theorem 2)."""
    limit = _steady_limit(rate, vertices)
    variance = vertices * max(1 / rate, rate**-limit / limit + 1 / rate)
    return min(vertices, vertices / (limit + 1) + math.sqrt(variance / (1 - confidence)))
