"""Connectivity answers from the spanning forests of edge-disjoint shards."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sketches.agm.forest import Forest
from sketches.core.arrays import I32
from sketches.core.unionfind import all_roots, roots, two_colour
from sketches.interface import UNKNOWN_VERTEX, Answer, Request, Summary

_Result = dict[str, Any]


def answer(request: Request, summaries: Sequence[Summary]) -> Answer:
    """Any query of the connectivity sketch."""
    union = _Union(request, summaries)
    result = getattr(union, request.name)(**request.arguments)
    sketched = any(summary.values["sketched"][0] for summary in summaries)
    return Answer(result, {"kind": "verified" if sketched else "exact"}, union.warnings)


def describe_components(parent: I32, declared: int | None, edges: int) -> _Result:
    """The result of ``components``, from a union-find over the mentioned vertices."""
    unmentioned = max(0, (declared or 0) - len(parent))
    sizes, counts = np.unique(-parent[parent < -1], return_counts=True)
    isolated = len(parent) - int(sizes @ counts) + unmentioned
    histogram = {1: isolated} if isolated else {}
    histogram |= dict(zip(sizes.tolist(), counts.tolist(), strict=True))
    return {
        "count": sum(histogram.values()),
        "isolated": isolated,
        "largest": max(histogram, default=0),
        "vertices": len(parent) + unmentioned,
        "edges": edges,
        "sizes": {str(size): count for size, count in histogram.items()},
    }


class _Union:
    """The graph that the summaries describe together. Each query is the method of its name."""

    def __init__(self, request: Request, summaries: Sequence[Summary]) -> None:
        self.warnings: list[str] = []
        self._declared = request.vertices
        self._summaries = summaries
        self._ids = summaries[0].ids

    def components(self) -> _Result:
        return describe_components(self._forest.parent, self._declared, self._edge_count)

    def connected(self, u: str, v: str) -> _Result:
        ends = roots(self._forest.parent, self._known([u, v]))
        return {"connected": u == v or (len(ends) == 2 and bool(ends[0] == ends[1]))}

    def component(self, v: str) -> _Result:
        parent = self._forest.parent
        members = np.flatnonzero(np.isin(all_roots(parent), roots(parent, self._known([v]))))
        return {"size": len(members), "members": self._ids.sorted_names(members)}

    def labels(self) -> _Result:
        ordered = self._ids.order(np.arange(len(self._ids))).astype(np.int32)
        root = roots(self._forest.parent, ordered)
        _, first, group = np.unique(root, return_index=True, return_inverse=True)
        return {"count": len(first), "labels": self._ids.edges(ordered, ordered[first][group])}

    def forest(self) -> _Result:
        return {"edges": self._ids.edges(self._forest.a, self._forest.b)}

    def bipartite(self) -> _Result:
        # A bipartite shard constrains the colours exactly as its forest does.
        each = all(summary.values["bipartite"][0] for summary in self._summaries)
        holds = each and two_colour(len(self._ids), self._all("a"), self._all("b")) is not None
        return {"holds": holds}

    def cycle_free(self) -> _Result:
        return {"holds": self._edge_count == len(self._forest.a)}

    def eulerian(self) -> _Result:
        odd = int(np.count_nonzero(np.bincount(self._all("odd")) & 1))
        one_piece = bool(np.count_nonzero(self._forest.parent < -1) <= 1)
        return {"holds": one_piece and odd <= 2, "circuit": one_piece and not odd, "odd": odd}

    def cut_edge(self, side: list[str]) -> _Result:
        # Some edge leaves a set exactly when an edge of a spanning forest does.
        inside = np.zeros(len(self._ids), np.bool_)
        inside[self._known(side)] = True
        a, b = self._forest.a, self._forest.b
        for at in np.flatnonzero(inside[a] != inside[b])[:1]:
            ends = [a[at], b[at]] if inside[a[at]] else [b[at], a[at]]
            return {"edge": self._ids.names(np.array(ends))}
        return {"edge": None}

    def sample_edge(self) -> _Result:
        first = max(self._summaries, key=lambda summary: summary.values["rank"].tolist())
        return {"edge": self._ids.names(first.vertices["edge"]) or None}

    @cached_property
    def _forest(self) -> Forest:
        forest: Forest | None = self._summaries[0].shortcut
        if forest is None:
            forest = Forest(len(self._ids))
            forest.join(self._all("a"), self._all("b"))
        return forest

    @property
    def _edge_count(self) -> int:
        return sum(int(summary.values["edges"][0]) for summary in self._summaries)

    def _all(self, name: str) -> I32:
        return np.concatenate([summary.vertices[name] for summary in self._summaries])

    def _known(self, vertices: list[str]) -> I32:
        found = self._ids.find(vertices)
        if (found < 0).any():
            self.warnings.append(UNKNOWN_VERTEX)
        return found[found >= 0]
