"""The weight of a minimum spanning tree, from counts of components (Huang and Peng, Theorem 4).

Weights are rounded up to classes. With c(i) components among the edges of classes up to i, the
tree has c(i-1) - c(i) edges of class i (Lemma 2). All classes share one sample of vertices.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sketches.agm.hybrid import PROMOTE_AT
from sketches.core.arrays import F64, Arrays, Bools
from sketches.core.batch import Batch
from sketches.core.ids import ID_UPDATE_BYTES
from sketches.core.table import Counted, EdgeTable
from sketches.errors import SketchError
from sketches.interface import Answer, Query, Request, Setup, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values
from sketches.sublinear import rates
from sketches.sublinear.base import (
    CONFIDENCE,
    Forecast,
    Q,
    Sampling,
    epsilon,
    gathered,
    guarantee,
    tally_of,
)
from sketches.sublinear.census import Census, Count
from sketches.sublinear.sample import ID_BYTES, Layer, Sample, layer_bytes
from sketches.worth import FORCE

MAX_CLASSES = 1024
_UNUSED, _EXACT, _ROUNDED = 0, 1, 2  # what a class has seen: no weight, its ceiling, another
_MAX_WEIGHT = Param(
    "max_weight", "number", "weights run from 1 to this", required=True, low=1, high=2**53
)


def ceilings(options: Values) -> F64:
    """The top of each class: each within 1 + ε/2 of the last, and at every small integer."""
    tops, ratio = [1.0], 1 + options["epsilon"] / 2
    while tops[-1] < options["max_weight"] and len(tops) <= MAX_CLASSES:
        top = tops[-1] * ratio
        whole = math.floor(top)
        tops.append(min(whole if whole > tops[-1] else top, options["max_weight"]))
    return np.array(tops, float)


def _count_epsilon(options: Values) -> float:
    return float(options["epsilon"] / max(1, options["max_weight"] - 1))


def _classes_bytes(options: Values, classes: int, rate: float, size: int, edges: int) -> int:
    return int(ID_BYTES * rate * size) + classes * layer_bytes(
        options, rate, size, edges // classes
    )


class MstEstimate(Sampling):
    """Estimates a spanning tree's weight from a count of components at each class of weight."""

    doc = "the weight of a connected graph's minimum spanning tree, from a sample of the vertices"
    weighted = True
    options = (epsilon("the relative error"), _MAX_WEIGHT, Q, CONFIDENCE, SEED, FORCE, PROMOTE_AT)
    queries = (
        Query("mst_estimate", "estimate the weight of a minimum spanning tree", cost=Cost(32, 8)),
    )

    def __init__(self, setup: Setup) -> None:
        self._ceilings = ceilings(setup.options)
        self._seen = np.zeros(len(self._ceilings), np.uint8)
        super().__init__(setup)

    def begin(self, rate: float, promote_at: int | None) -> None:
        self.sample, self._promote_at = Sample(self.setup.options["seed"], rate), promote_at
        self._layers: dict[int, Layer] = {}
        self._unopened = self._layer(0)  # only measured
        self._add_layers()

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        super().check(options, vertices)
        if len(ceilings(options)) > MAX_CLASSES:
            message = f"mst_estimate would need over {MAX_CLASSES:,} weight classes"
            raise SketchError("bad_settings", f"{message}; raise epsilon or lower max_weight")

    @classmethod
    def rate(cls, options: Values, vertices: int) -> float:
        error = _count_epsilon(options)
        return rates.rounded(rates.count_rate(error, options["q"], options["confidence"], vertices))

    @classmethod
    def bytes_at(cls, options: Values, declared: int, rate: float, size: int, edges: int) -> int:
        """For integer weights. Others fill more classes."""
        tops = ceilings(options)
        return _classes_bytes(options, int(np.sum(tops == np.floor(tops))), rate, size, edges)

    def size_at(self, options: Values, rate: float, size: int, edges: int) -> int:
        return _classes_bytes(options, len(self._layers), rate, size, edges)

    @classmethod
    def forecast(cls, options: Values, vertices: int, edges: int) -> Forecast:
        rate = cls.rate_at(options, vertices, edges)
        error = options["epsilon"] / (1 if rate < 1 else 2)  # unsampled, only the rounding is left
        return Forecast(rate, f"± {error:.1%} of the weight")

    def screen(self, batch: Batch) -> Iterable[tuple[Bools, str]]:
        if batch.w is not None:
            top = self.setup.options["max_weight"]
            outside = ~((batch.w >= 1) & (batch.w <= top))
            yield outside, f"mst_estimate takes weights from 1 to {top:g}"

    def take(self, batch: Batch) -> None:
        self._note(batch)
        updates = self.sample.select(batch)
        classes = self._classes(updates.batch).astype(np.int16)
        order = np.argsort(classes, kind="stable")
        found, starts = np.unique(classes[order], return_index=True)
        for index, rows in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
            edges_of_class = self.sample.split(updates.take(rows))
            self._layers[index].add(*edges_of_class, len(self.sample.ids))

    @property
    def update_bytes(self) -> int:
        new = [self._unopened] if len(self._layers) < len(self._ceilings) else []
        layers = [*new, *self._layers.values()]
        most = max(layer.update_bytes + layer.lag_bytes(self.sample) for layer in layers)
        return ID_UPDATE_BYTES + most + sum(layer.nbytes for layer in new)

    def extent(self, request: Request) -> Extent:
        ids = self.sample.ids
        each = [layer.extent(ids) for layer in list(self._layers.values())]
        nbytes = sum(extent.nbytes for extent in each)
        forests = 8 * len(ids) * len(each)  # each class keeps the whole array of its forest's ends
        peak = forests + nbytes + max((extent.peak for extent in each), default=0)
        return Extent(ids, sum(extent.edges for extent in each), nbytes, peak)

    def summarize(self, request: Request) -> Summary:
        summary = self.sample.summary(self.sketched_vertices)
        summary.values["seen"] = self._seen
        for index, layer in self._layers.items():
            layer.describe(summary, request, str(index))
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        options, tops = request.options, ceilings(request.options)
        seen = gathered(summaries, "seen").reshape(-1, len(tops)).max(axis=0)
        used = np.flatnonzero(seen)
        census = Census(summaries, options["seed"])
        size = max(request.vertices or 0, census.sampled)
        limit = rates.size_limit(_count_epsilon(options), options["q"])
        risk = (1 - options["confidence"]) / max(1, len(used))
        counts = [Count(size, size, size)]
        for index in used.tolist():
            request.check_time()
            counts.append(census.add(str(index)).count(size, limit, risk))
        warnings = census.warnings(request.vertices)
        too_few = census.rate < 1 and tally_of(summaries).edges < size - 1
        if too_few or census.falls_short(size) or census.smallest(size) is not None:
            warnings.append("disconnected")
        else:
            counts[-1] = Count(1, 1, 1)
        # Each tree edge pays every step in weight up to its own class.
        estimate, low, high = np.array(counts).T
        floors = tops[used - (seen[used] == _ROUNDED)]
        steps, low_steps = np.diff(tops[used], prepend=0), np.diff(floors, prepend=0)
        least = float(low_steps @ np.maximum(low[:-1] - high[-1], 0))
        most = float(steps @ np.maximum(high[:-1] - low[-1], 0))
        weight = min(max(float(steps @ (estimate[:-1] - estimate[-1])), least), most)
        interval = {"low": least, "high": most, "confidence": options["confidence"]}
        result = {"estimate": weight, "rate": census.rate}
        return Answer(result, guarantee(summaries, "approximate", **interval), warnings)

    def tables(self) -> list[tuple[EdgeTable, float | None]] | None:
        if any(layer.in_rows for layer in self._layers.values()):
            return None
        return [(layer.store.table, self._ceilings[i]) for i, layer in sorted(self._layers.items())]

    def exact_edges(self) -> Counted | None:
        return None if (self._seen == _ROUNDED).any() else super().exact_edges()

    def parts(self) -> dict[str, Any]:
        return {"sample": self.sample} | {f"class{i}": layer for i, layer in self._layers.items()}

    def save(self) -> Arrays:
        return super().save() | {"seen": self._seen}

    def load(self, arrays: Arrays) -> None:
        self._seen = arrays["seen"]
        super().load(arrays)

    @property
    def nbytes(self) -> int:
        return self.sample.ids.nbytes + sum(layer.nbytes for layer in self._layers.values())

    @property
    def sketched_vertices(self) -> int:
        return max((len(layer.store.rows) for layer in self._layers.values()), default=0)

    def _classes(self, batch: Batch) -> np.ndarray:
        if batch.w is None:
            return np.zeros(len(batch), np.int64)
        return np.searchsorted(self._ceilings, batch.w)

    def _note(self, batch: Batch) -> None:
        """Record the classes of all the edges, sampled or not: an unseen class widens nothing."""
        classes = self._classes(batch)
        used = np.bincount(classes, minlength=len(self._seen)) > 0
        self._seen[used & (self._seen == _UNUSED)] = _EXACT
        if batch.w is not None:
            self._seen[classes[self._ceilings[classes] != batch.w]] = _ROUNDED
        self._add_layers()

    def _add_layers(self) -> None:
        for index in set(np.flatnonzero(self._seen).tolist()) - set(self._layers):
            self._layers[index] = self._layer(index)

    def _layer(self, index: int) -> Layer:
        return Layer(self.setup, f"class{index}", self._promote_at, ends_only=True)
