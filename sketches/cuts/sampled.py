"""The answers of the minimum cut sketch, from all shards' certificates level by level."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sketches.core.arrays import I64, U8, Bools
from sketches.core.table import Counted
from sketches.cuts import results
from sketches.cuts.cells import BANDS
from sketches.cuts.reading import BETWEEN_GROUPS, WHOLE
from sketches.cuts.sparsify import sparsify
from sketches.interface import Answer, Request, Summary
from sketches.static.flows import degrees
from sketches.static.min_cut import Cut, least_cut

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
        self._ends = results.ends_of(request, self._ids)

    def min_cut(self) -> Answer:
        known = self._cut_of(self._edges)
        if self._is_whole(known.side, 0):
            result = results.describe_cut(self._ids, self._edges, known, self._ends)
            return Answer(result, results.certain(self._summaries))
        cut, low, distinct = self.estimate
        lightest = min(self._ends or [int(self._degree.argmin())], key=self._degree.item)
        high = min(self._degree[lightest], self._most_across(cut.side, distinct))
        high = max(known.value, int(high))
        low = min(high, max(known.value, math.ceil(low)))
        side = results.side_of(self._ids, cut.side, self._ends)
        if len(side) == 1 or cut.value >= self._degree[lightest]:
            side = self._ids.names(np.array([lightest]))
        value = min(max(cut.value, low), high)
        assured = (1 - self._epsilon) * high <= value <= (1 + self._epsilon) * low
        result = {"value": value, "side": side, "cut": None}
        return Answer(result, self._approximate(low, high), [] if assured else [WIDE_INTERVAL])

    def sparsifier(self) -> Answer:
        size, edges = len(self._ids), self._edges
        complete = not results.gathered(self._summaries, "layers").any()
        complete = complete or bool((degrees(size, edges) == self._degree).all())
        weights: Any = edges.times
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
        listed = results.listed_sums(self._ids, edges, edges.times)
        return Answer({"edges": listed}, guarantee, warnings)

    @cached_property
    def estimate(self) -> tuple[Cut, float, int]:
        """From sampling alone: the scaled cut, a lower bound, and the distinct edges across."""
        uniform = self._ends is None and (self._edges.times == 1).all()
        return self._first_whole_level() if uniform else self._from_sparsifier()

    def _first_whole_level(self) -> tuple[Cut, float, int]:
        """AGM stop at the first cut below k. A whole cut is as good, and comes no later."""
        level = 0
        while True:  # it ends by the level below the last layer, which is held exactly
            level += 1
            cut = self._cut_of(self._edges.take(self._depth >= level))
            if self._is_whole(cut.side, level):
                value = cut.value << level
                return Cut(value, cut.side), value / (1 + self._epsilon), value

    def _from_sparsifier(self) -> tuple[Cut, float, int]:
        """Cut the sparsifier, which samples neither a cut of a few heavy edges nor a thin path."""
        thinned = sparsify(len(self._ids), self._edges, self._depth, self._k, self._request)
        cut = self._cut_of(self._weighted(thinned.weights))
        low = cut.value * thinned.factors(self._epsilon)[0]
        least, greatest = thinned.sampled_counts
        if least < greatest:
            even = thinned._replace(times=np.where(thinned.whole, thinned.times, least))
            low = max(low, self._cut_of(self._weighted(even.weights)).value / (1 + self._epsilon))
        return cut, low, int(thinned.stands_for[results.crossing(self._edges, cut.side)].sum())

    def _is_whole(self, side: Bools, level: int) -> bool:
        """Whether a cut of a level is known to have all its edges."""
        for summary in self._summaries:
            kinds = summary.values["layers"]
            if not kinds[level:].any():
                continue
            across = np.flatnonzero(results.crossing(results.edges_of([summary]), side))
            depth, deepest = summary.values["depth"][across], len(kinds) + 1
            counts = np.bincount(depth, minlength=deepest)
            below = np.cumsum(counts[::-1])[::-1][1:deepest]
            given = np.bincount(depth[across >= summary.values["exact"][0]], minlength=deepest)
            # Cells give every edge across unless 2k deeper ones cross; forests, unless k do.
            limit = np.where(kinds == BETWEEN_GROUPS, below // 2, given[: len(kinds)])
            if (limit[level:][kinds[level:] != WHOLE] >= self._k).any():
                return False
        return True

    def _most_across(self, side: Bools, distinct: int) -> float:
        """An upper bound on one cut that holds even if no sample met its heaviest edges."""
        squares = exact = 0.0
        for summary in self._summaries:
            squares += _most_squares(summary, side)
            held = results.edges_of([summary]).take(slice(summary.values["exact"][0]))
            exact += int(held.times[results.crossing(held, side)].sum())
        return exact + min(squares, math.sqrt(squares * distinct / (1 - self._epsilon)))  # Cauchy

    @cached_property
    def _depth(self) -> U8:
        return results.gathered(self._summaries, "depth")

    @cached_property
    def _degree(self) -> I64:
        degree = np.zeros(len(self._ids), np.int64)
        for summary in self._summaries:
            held = results.edges_of([summary]).take(slice(summary.values["exact"][0]))
            degree += degrees(len(degree), held)
            degree[summary.vertices["promoted"]] += summary.values["in_rows"]
        return degree

    def _weighted(self, weights: Any) -> Counted:
        edges = self._edges._replace(times=weights)
        return edges if weights.all() else edges.take(weights > 0)

    def _cut_of(self, edges: Counted) -> Cut:
        return least_cut(len(self._ids), edges, self._ends, self._request)

    def _approximate(self, low: float, high: float) -> dict[str, Any]:
        constant = self._request.options["constant"]
        bounds = {"low": np.asarray(low).item(), "high": np.asarray(high).item()}
        stated = {"confidence": _CONFIDENCE[constant], "constant": constant}
        return {"kind": "approximate", **bounds, **stated}


def _most_squares(summary: Summary, side: Bools) -> float:
    """An upper bound on the sum of a cut's squared counts in the rows (Alon, Matias, Szegedy)."""
    inside = side[summary.vertices["promoted"], None]
    cells, columns = (
        summary.values[name].sum(0, dtype=float, where=inside)
        for name in ("cell_counts", "column_counts")
    )
    estimates = []
    if len(cells):  # an edge is in one cell of each band
        variance = cells.reshape(BANDS, -1).var(axis=1, ddof=1).mean()
        estimates.append((variance * len(cells) / BANDS, len(cells) - BANDS))
    if len(columns):  # and in one of the first two buckets of every other column
        estimates.append((2 * np.square(columns).mean(), len(columns)))
    return float(sum(mean / (1 - _DEVIATIONS * math.sqrt(2 / terms)) for mean, terms in estimates))
