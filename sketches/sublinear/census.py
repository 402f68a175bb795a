"""Estimates a graph's components from those that its sample holds whole (Algorithm 1)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, I64, Bools
from sketches.core.unionfind import all_roots, singletons, span
from sketches.interface import Summary
from sketches.sublinear import binomial
from sketches.sublinear.base import gathered
from sketches.sublinear.rates import FALSE_ALARM
from sketches.sublinear.sample import in_every_sample

_LARGEST_BOUNDED = 512


class Count(NamedTuple):
    """An estimated number of components, and the interval that holds the true one."""

    estimate: float
    low: float
    high: float


class _Closed(NamedTuple):
    roots: I32
    sizes: I64


class Census:
    """Joins the shards' samples at the lowest of their rates, and counts their whole components."""

    def __init__(self, summaries: Sequence[Summary], seed: int) -> None:
        self.ids = summaries[0].ids
        self.rate = float(gathered(summaries, "rate").min())
        self.summaries = summaries
        self._parent = singletons(len(self.ids))
        self._doubt = np.zeros(len(self.ids), np.bool_)
        # A vertex that only some shards sampled opens its component, as an outer edge would.
        self.chosen = in_every_sample(summaries, seed)
        self._open = ~self.chosen
        self.sampled = len(self.ids) - int(self._open.sum())

    def add(self, name: str = "") -> "Census":
        """Add the edges of the layer that was described under this name."""
        a, b, is_open, doubt = (
            gathered(self.summaries, part + name) for part in ("a", "b", "open", "doubt")
        )
        span(self._parent, a, b)
        self._open[is_open] = self._doubt[doubt] = True
        return self

    def closed(self, surely: bool = True) -> _Closed:
        """The root and size of each whole component; unless ``surely``, of the doubtful too."""
        whole: Bools = self._parent < 0
        whole[all_roots(self._parent)[self._open | (self._doubt & surely)]] = False
        return _Closed(
            np.flatnonzero(whole).astype(np.int32), -self._parent[whole].astype(np.int64)
        )

    def smallest(self, declared: int) -> I64 | None:
        """The members of the smallest whole component, unless it is the entire graph."""
        roots, sizes = self.closed()
        if not len(sizes) or sizes.min() >= max(declared, len(self.ids)):
            return None
        root_of = all_roots(self._parent)
        tied = np.flatnonzero(np.isin(root_of, roots[sizes == sizes.min()]))
        return np.flatnonzero(root_of == root_of[tied[self.ids.order(tied)[0]]])

    def falls_short(self, declared: int) -> bool:
        """Whether the sample is clearly too small for every declared vertex to be mentioned."""
        return bool(binomial.at_most(self.sampled, declared, self.rate) < FALSE_ALARM)

    def warnings(self, declared: int | None) -> list[str]:
        fewer = 0 if declared is None else binomial.at_most(self.sampled - 1, declared, self.rate)
        return ["more_vertices_than_declared"] if fewer > 1 - FALSE_ALARM else []

    def sizes(self, declared: int | None, limit: int) -> dict[int, float]:
        """The estimated number of components of each size up to ``limit``, and all if exact."""
        sizes, counts = np.unique(self.closed(surely=False).sizes, return_counts=True)
        found = {
            size: count / self.rate**size
            for size, count in zip(sizes.tolist(), counts.tolist(), strict=True)
            if size <= limit or self.rate == 1
        }
        if declared is not None and not self.warnings(declared):
            # This may be negative: clamping it would bias the sum.
            found[1] = found.get(1, 0) + declared - self.sampled / self.rate
        return dict(sorted(found.items()))

    def count(self, declared: int | None, limit: int, risk: float) -> Count:
        """The number of components, in an interval that misses with probability ``risk``."""
        estimate = sum(self.sizes(declared, limit).values())
        if self.rate == 1:
            return Count(estimate, estimate, estimate)
        declared = None if self.warnings(declared) else declared
        low, high = self._at_least(declared, risk / 2), self._at_most(declared, risk / 2)
        high = max(low, high)
        return Count(min(max(estimate, low), high), low, high)

    def small(self, declared: int | None, limit: int, risk: float) -> Count:
        """The components of up to ``limit`` vertices (Theorem 2).

        The interval rests on the same bounds as that of :meth:`count`, so both hold at once.
        """
        estimate = sum(n for size, n in self.sizes(declared, limit).items() if size <= limit)
        if self.rate == 1:
            return Count(estimate, estimate, estimate)
        _, sure, chance, risks = self._by_size(True, risk / 2)
        seen = self._by_size(False, risk / 2)[1]
        fewest, most = binomial.fewest(sure, chance, risks), binomial.most(seen, chance, risks)
        if declared is not None and not self.warnings(declared):
            joined = binomial.most(self.sampled - sure[0], self.rate, 0.1 * risk)
            fewest[0] = max(sure[0], declared - joined)
            most[0] = declared - binomial.fewest(self.sampled - seen[0], self.rate, 0.1 * risk)
        low, high = float(fewest[:limit].sum()), self.count(declared, limit, risk).high
        if limit <= len(most):
            high = min(high, float(most[:limit].sum()))
        high = max(low, high)
        return Count(min(max(estimate, low), high), low, high)

    def _by_size(self, surely: bool, risk: float) -> tuple[F64, F64, F64, F64]:
        """Sizes from 1, whole components of each, their chance of being so, and a risk for each.

        The risks add up to less than 0.8 of ``risk``, so that all the bounds hold at once.
        """
        visible = math.log(100 * (self.sampled + 1) / self.rate) / -math.log(self.rate)
        size = np.arange(1.0, min(math.ceil(visible), _LARGEST_BOUNDED) + 1)
        sizes = self.closed(surely).sizes
        seen = np.bincount(sizes[sizes <= len(size)], minlength=len(size) + 1)[1:]
        return size, seen.astype(float), self.rate**size, 2.4 * risk / ((size + 2) * (size + 3))

    def _at_least(self, declared: int | None, risk: float) -> float:
        size, seen, chance, risks = self._by_size(True, risk)
        fewest = binomial.fewest(seen, chance, risks)
        larger = max(
            fewest[1:].sum() + (self.closed().sizes > len(size)).sum(), self.sampled > seen[0]
        )
        if declared is None:
            return float(fewest[0] + larger)
        joined = binomial.most(self.sampled - seen[0], self.rate, 0.2 * risk)
        return float(min(declared, max(1, max(seen[0], declared - joined) + larger)))

    def _at_most(self, declared: int | None, risk: float) -> float:
        """For each limit: the components up to it, and the other vertices in ones just larger."""
        size, seen, chance, risks = self._by_size(False, risk)
        most = binomial.most(seen, chance, risks)
        isolated, most[0] = most[0], 0
        # The bound for a limit is linear in the counts, and rises with each of them.
        small = np.cumsum(most) - np.cumsum(most * size) / (size + 1)
        if declared is None:
            joined = binomial.most(self.sampled - seen[0], self.rate, 0.2 * risk)
            return float(isolated + np.floor((small + joined / (size + 1)).min()))
        joined = binomial.fewest(self.sampled - seen[0], self.rate, 0.2 * risk)
        return float(max(1, np.floor((declared - joined + small + joined / (size + 1)).min())))
