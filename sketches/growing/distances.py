"""Answers from a spanner. The union of the shards' spanners is a spanner of the whole graph."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sketches.core.batch import spell
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.growing.clusters import stretch
from sketches.growing.edges import merged, parts_of, total
from sketches.growing.listing import listed_edges
from sketches.interface import UNKNOWN_VERTEX, Answer, Request, Summary
from sketches.static.diameter import diameter
from sketches.static.girth import shortest_cycle
from sketches.static.neighbours import Neighbours, neighbours
from sketches.static.paths import UNIT_LENGTHS, shortest_path

_FEWEST_SEARCHES = 16
_DIAMETER_STEPS = 1 << 26


class Distances:
    """A spanner's distinct edges, ready for searches. Each query is the method of its name."""

    def __init__(self, ids: VertexIds, edges: Counted, dropped: bool) -> None:
        self.edges = edges
        self._ids, self._dropped = ids, dropped
        self._lengths = UNIT_LENGTHS if edges.w is None else edges.w

    @classmethod
    def of(cls, summaries: Sequence[Summary]) -> "Distances":
        parts = parts_of(summaries)
        edges = parts[0] if len(parts) == 1 else merged(Counted.joined(parts), 1)
        return cls(summaries[0].ids, edges, total(summaries, "dropped") > 0)

    @property
    def nbytes(self) -> int:
        """With the lists that searches need."""
        return (28 if self.edges.w is None else 36) * len(self.edges.a) + 8 * len(self._ids)

    def distance(self, request: Request, u: str, v: str) -> Answer:
        source, target = self._ids.find([u, v]).tolist()
        if min(source, target) < 0:
            alone = VertexIds()
            path = alone.names(alone.intern(np.zeros(1, np.int64), spell([u]))) if u == v else None
            result = {"distance": self._length(0) if path else None, "path": path}
            return Answer(result, {"kind": "exact"}, [UNKNOWN_VERTEX])
        found = shortest_path(self._graph, self._lengths, source, target, request)
        if found is None:  # a spanner has the graph's components
            return Answer({"distance": None, "path": None}, {"kind": "exact"})
        far, path_found = found
        length = self._length(far)
        result = {"distance": length, "path": self._ids.names(path_found)}
        return Answer(result, _between(self._at_least(request, length), length))

    def diameter(self, request: Request, searches: int | None) -> Answer:
        size = len(self._ids)
        affordable = max(_FEWEST_SEARCHES, _DIAMETER_STEPS // (1 + size + 2 * len(self.edges.a)))
        found = diameter(self._graph, self._lengths, searches or affordable, request)
        value = self._length(found.low)
        ends = self._ids.sorted_names(np.array([found.u, found.v])) if value else None
        pieces = found.components + max(0, (request.vertices or 0) - size)
        result = {"value": value, "ends": ends, "connected": pieces == 1}
        return Answer(result, _between(self._at_least(request, value), self._length(found.high)))

    def girth(self, request: Request) -> Answer:
        cycle = self._ids.names(shortest_cycle(self._graph, request))
        result: dict[str, Any] = {"value": len(cycle) or None, "cycle": cycle or None}
        return Answer(result, _between(3 if self._dropped else len(cycle), len(cycle)))

    def spanner(self, request: Request) -> Answer:
        edges = listed_edges(self._ids, self.edges)
        return Answer({"edges": edges, "stretch": self._stretch(request)}, {"kind": "exact"})

    @cached_property
    def _graph(self) -> Neighbours:
        return neighbours(len(self._ids), self.edges.a, self.edges.b)

    def _length(self, length: float) -> float:
        return int(length) if self.edges.w is None else float(length)

    def _stretch(self, request: Request) -> float:
        factor = 1 + (request.options["epsilon"] or 0)
        return stretch(request.options["t"]) * factor if self._dropped else 1

    def _at_least(self, request: Request, length: float) -> float:
        """The least that a distance in the spanner can be in the graph."""
        least = length / self._stretch(request)
        return math.ceil(least) if self.edges.w is None else least


def _between(low: float, high: float) -> dict[str, Any]:
    if low == high:
        return {"kind": "exact"}
    return {"kind": "approximate", "low": low, "high": high, "confidence": 1.0}
