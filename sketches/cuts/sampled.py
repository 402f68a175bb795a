"""The answers of the minimum cut sketch, from all shards' certificates level by level."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sketches.core.arrays import I64, Bools
from sketches.core.table import Counted
from sketches.cuts import results
from sketches.cuts.sparsify import sparsify
from sketches.interface import Answer, Request, Summary
from sketches.static.flows import degrees
from sketches.static.min_cut import Cut, min_cut

WIDE_INTERVAL = "wide_interval"
_CONFIDENCE = {"measured": 0.95, "proven": 0.99}
_DEVIATIONS = 3


class Sample:
    """Answers ``min_cut`` and ``sparsifier`` from the edges that the shards hold or recovered."""

    def __init__(self, request: Request, summaries: Sequence[Summary], k: int) -> None:
        self._request, self._summaries, self._k = request, summaries, k
        self._epsilon: float = request.options["epsilon"]
        self._ids = summaries[0].ids
        self._edges = results.edges_of(summaries)
        self._depth = results.gathered(summaries, "depth")
        self._recovered = results.gathered(summaries, "recovered")

    def min_cut(self) -> Answer:
        known = self._cut_of(self._edges)
        if self._is_whole(known.side, 0):
            result = results.describe_cut(self._ids, self._edges, known)
            return Answer(result, results.certain(self._summaries))
        cut, low, distinct = self.estimate
        lightest = int(self._degree.argmin())
        high = min(self._degree[lightest], self._most_across(cut.side, distinct))
        high = max(known.value, int(high))
        low = min(high, max(known.value, math.ceil(low)))
        side = results.smaller_side(self._ids, cut.side)
        if len(side) == 1 or cut.value >= self._degree[lightest]:
            side = self._ids.names(np.array([lightest]))
        value = min(max(cut.value, low), high)
        assured = (1 - self._epsilon) * high <= value <= (1 + self._epsilon) * low
        result = {"value": value, "side": side, "cut": None}
        return Answer(result, self._approximate(low, high), [] if assured else [WIDE_INTERVAL])

    def sparsifier(self) -> Answer:
        size, edges = len(self._ids), self._edges
        complete = bool((degrees(size, edges) == self._degree).all())
        weights = edges.times.astype(np.int64)
        guarantee, warnings = results.certain(self._summaries), []
        if self._request.arguments.get("sample") or not complete:
            thinned = sparsify(size, edges, self._depth, self._k, self._request)
            if not (complete and thinned.whole.all()):
                weights = thinned.weights
                low, high = thinned.factors(self._epsilon)
                # Degrees are known exactly, so they show what the sample alone cannot.
                kept = degrees(size, self._weighted(weights))
                ratios = np.maximum(self._degree, 1) / np.maximum(kept, 1)
                guarantee = self._approximate(min(low, ratios.min()), max(high, ratios.max()))
                promised = 1 / (1 + self._epsilon), 1 / (1 - self._epsilon)
                if guarantee["low"] < promised[0] or guarantee["high"] > promised[1]:
                    warnings.append(WIDE_INTERVAL)
        edges = self._weighted(weights)
        return Answer({"edges": results.listed(self._ids, edges, edges.times)}, guarantee, warnings)

    @cached_property
    def estimate(self) -> tuple[Cut, float, int]:
        """From sampling alone: the scaled cut, a lower bound, and the distinct edges across."""
        simple = (self._edges.times == 1).all()
        return self._first_whole_level() if simple else self._with_parallel_edges()

    def _first_whole_level(self) -> tuple[Cut, float, int]:
        """AGM stop at the first cut below k. A whole cut is as good, and comes no later."""
        level = 0
        while True:  # it ends by the level below the last layer, which is held exactly
            level += 1
            cut = self._cut_of(self._edges.take(self._depth >= level))
            if self._is_whole(cut.side, level):
                value = cut.value << level
                return Cut(value, cut.side), value / (1 + self._epsilon), value

    def _with_parallel_edges(self) -> tuple[Cut, float, int]:
        """Cut the sparsifier, which never samples a cut of a few heavy edges."""
        thinned = sparsify(len(self._ids), self._edges, self._depth, self._k, self._request)
        cut = self._cut_of(self._weighted(thinned.weights))
        low = cut.value * thinned.factors(self._epsilon)[0]
        least, greatest = thinned.sampled_counts
        if least < greatest:
            even = thinned._replace(times=np.where(thinned.whole, thinned.times, least))
            low = max(low, self._cut_of(self._weighted(even.weights)).value / (1 + self._epsilon))
        return cut, low, int(thinned.stands_for[results.crossing(self._edges, cut.side)].sum())

    def _is_whole(self, side: Bools, level: int) -> bool:
        """Whether a cut of a level has all its edges: so it has if no layer gave k of them."""
        counted = results.crossing(self._edges, side) & self._recovered & (self._depth >= level)
        return bool(np.bincount(self._depth[counted]).max(initial=0) < self._k)

    def _most_across(self, side: Bools, distinct: int) -> float:
        """An upper bound on one cut that holds even if no sample met its heaviest edges."""
        sums = sum(
            summary.values["signed_sums"][side[summary.vertices["promoted"]]].sum(0, dtype=float)
            for summary in self._summaries
        )
        noise = _DEVIATIONS * math.sqrt(2 / np.size(sums))
        squares = 2 * float(np.square(sums).mean()) / (1 - noise)
        in_rows = min(squares, math.sqrt(squares * distinct / (1 - self._epsilon)))  # Cauchy
        exact = results.crossing(self._edges, side) & ~self._recovered
        return in_rows + int(self._edges.times[exact].sum())

    @cached_property
    def _degree(self) -> I64:
        vertices, shares = (results.gathered(self._summaries, name) for name in ("all", "degree"))
        return np.bincount(vertices, shares, len(self._ids)).astype(np.int64)

    def _weighted(self, weights: Any) -> Counted:
        return self._edges._replace(times=weights).take(weights > 0)

    def _cut_of(self, edges: Counted) -> Cut:
        cut = min_cut(len(self._ids), edges, self._request)
        assert cut is not None  # there are two vertices, and no cap
        return cut

    def _approximate(self, low: float, high: float) -> dict[str, Any]:
        constant = self._request.options["constant"]
        bounds = {"low": np.asarray(low).item(), "high": np.asarray(high).item()}
        stated = {"confidence": _CONFIDENCE[constant], "constant": constant}
        return {"kind": "approximate", **bounds, **stated}
