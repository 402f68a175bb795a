"""Answers the queries of the connectivity sketch, from the spanning forests of its shards."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sketches.agm.forest import Forest, Histogram
from sketches.agm.live.forest import LiveForest
from sketches.core.arrays import I32, I64
from sketches.core.batch import as_shown
from sketches.core.ids import VertexIds
from sketches.core.listing import listed_groups
from sketches.core.unionfind import two_colour
from sketches.interface import UNKNOWN_VERTEX, Answer, Request, Summary

SORTED_MEMBERS = 1024
"""Up to this size, a component that is cut short by a limit gives its first members by id."""
_Result = dict[str, Any]


def answer(request: Request, summaries: Sequence[Summary]) -> Answer:
    """Any query of the connectivity sketch."""
    answers = _Answers(request, summaries)
    result = getattr(answers, request.name)(**request.arguments)
    kind = "verified" if _is_sketched(summaries) else "exact"
    return Answer(result, {"kind": kind}, answers.warnings)


def _is_sketched(summaries: Sequence[Summary]) -> bool:
    return True in [summary.values["sketched"].item() for summary in summaries]


def describe_components(found: Histogram, declared: int | None, edges: int) -> _Result:
    """The result of ``components``, from the components of the mentioned vertices."""
    mentioned = int(found.sizes @ found.counts)
    unmentioned = max(0, (declared or 0) - mentioned)
    histogram = dict(zip(found.sizes.tolist(), found.counts.tolist(), strict=True))
    if unmentioned:
        histogram = {1: histogram.pop(1, 0) + unmentioned} | histogram
    return {
        "count": sum(histogram.values()),
        "isolated": histogram.get(1, 0),
        "largest": max(histogram, default=0),
        "vertices": mentioned + unmentioned,
        "edges": edges,
        "sizes": {str(size): count for size, count in histogram.items()},
    }


def describe_labels(ids: VertexIds, vertices: I32, labels_of: Callable[[I32], I32]) -> _Result:
    """The result of ``labels``."""
    ordered = vertices[ids.order(vertices)]
    _, first, group = np.unique(labels_of(ordered), return_index=True, return_inverse=True)
    return {"count": len(first), "labels": ids.edges(ordered, ordered[first][group])}


def look_up(forest: Forest | LiveForest, vertices: I32) -> tuple[I64, I64]:
    """The label and the size of each vertex's component; -1 and 0 for the index -1."""
    labels, sizes = np.full(len(vertices), -1), np.zeros(len(vertices), np.int64)
    known = vertices >= 0
    labels[known] = found = forest.labels_of(vertices[known])
    sizes[known] = forest.sizes_of(found)
    return labels, sizes


class _Answers:
    """The graph that the summaries describe together. Each query is the method of its name."""

    def __init__(self, request: Request, summaries: Sequence[Summary]) -> None:
        self.warnings: list[str] = []
        self._declared = request.vertices
        self._summaries = summaries
        self._ids = summaries[0].ids
        self._joined: Forest | LiveForest | None = summaries[0].shortcut

    def components(self) -> _Result:
        return describe_components(self._histogram, self._declared, self._edge_count)

    def connected(self, u: str, v: str) -> _Result:
        return {"connected": self._ends_if_joined(u, v) is not None or u == v}

    def component(self, v: str, limit: int | None) -> _Result:
        forest = self._forest
        for label in forest.labels_of(self._known([v])).tolist():
            size = int(forest.sizes_of(np.array([label], np.int32))[0])
            members = forest.members(label, size if limit is None else max(limit, SORTED_MEMBERS))
            members = members[self._ids.order(members)[:limit]]
            return {"size": size, "members": self._ids.names(members)}
        return {"size": 0, "members": []}

    def path(self, u: str, v: str) -> _Result:
        forest, ends = self._forest, self._ends_if_joined(u, v)
        if u == v:
            return {"path": [as_shown(u)], "shortest": True}
        if ends is None:
            return {"path": None, "shortest": False}
        assert isinstance(forest, LiveForest)  # whose lists are searched
        path = forest.path(*ends)
        whole = "union" not in self._summaries[0].values and not _is_sketched(self._summaries)
        return {"path": self._ids.names(path), "shortest": whole or len(path) == 2}

    def lookup(self, vertices: list[str]) -> _Result:
        labels, sizes = look_up(self._forest, found := self._find(vertices))
        # Numbered as they come, so that equal graphs give equal answers, and a watch stays quiet.
        numbers: dict[int, int] = {}
        if (ids_of := self._summaries[0].component_ids) is not None:
            numbers = dict(zip(labels.tolist(), ids_of(found).tolist(), strict=True))
        rows = zip(map(as_shown, vertices), labels.tolist(), sizes.tolist(), strict=True)
        return {
            "rows": [
                [vertex, numbers.setdefault(label, len(numbers)) if size else None, size]
                for vertex, label, size in rows
            ]
        }

    def groups(self, min_size: int, max_size: int | None, limit: int | None) -> _Result:
        forest, (sizes, counts) = self._forest, self._histogram
        wanted = (sizes >= min_size) & (sizes <= (max_size or forest.size))
        sizes, counts = sizes[wanted][::-1], counts[wanted][::-1]
        nameless = (
            max(0, (self._declared or 0) - forest.size + self._ids.hidden_count)
            if min_size == 1
            else 0
        )
        if limit is not None:  # the sizes that the list can reach
            sizes = sizes[np.cumsum(counts) - counts < limit]
        groups = []
        if len(sizes):
            labels = forest.labels()
            size_of = forest.sizes_of(labels)
            members = np.flatnonzero((size_of >= sizes[-1]) & (size_of <= sizes[0]))
            members = members[self._ids.are_present(members)]
            groups = listed_groups(self._ids, members, labels[members], limit)
        return {"count": int(counts.sum()) + nameless, "groups": groups}

    def hubs(self, limit: int) -> _Result:
        degrees = np.zeros(len(self._ids), np.int64)
        for summary in self._summaries:
            degrees[summary.vertices["all"]] += summary.values["degrees"]
        degrees[~self._ids.are_present(np.arange(len(degrees)))] = -1
        limit = min(limit, len(degrees) - self._ids.hidden_count)
        if not limit:
            return {"rows": []}
        hubs = np.flatnonzero(degrees >= np.partition(degrees, -limit)[-limit])
        hubs = hubs[self._ids.order(hubs)]
        hubs = hubs[np.argsort(-degrees[hubs], kind="stable")[:limit]]
        rows = zip(self._ids.names(hubs), degrees[hubs].tolist(), strict=True)
        return {"rows": list(map(list, rows))}

    def labels(self) -> _Result:
        return describe_labels(self._ids, self._ids.present(), self._forest.labels_of)

    def forest(self) -> _Result:
        return {"edges": self._ids.edges(*self._forest.edges())}

    def bipartite(self) -> _Result:
        # A bipartite shard constrains the colours exactly as its forest does.
        each = all(summary.values["bipartite"][0] for summary in self._summaries)
        alone = len(self._summaries) == 1
        holds = each and (
            alone or two_colour(len(self._ids), self._all("a"), self._all("b")) is not None
        )
        return {"holds": holds}

    def cycle_free(self) -> _Result:
        return {"holds": self._edge_count == self._forest.edge_count}

    def eulerian(self) -> _Result:
        odd = int(np.count_nonzero(np.bincount(self._all("odd")) & 1))
        sizes, counts = self._forest.histogram()
        one_piece = bool(counts[sizes > 1].sum() <= 1)
        return {"holds": one_piece and odd <= 2, "circuit": one_piece and not odd, "odd": odd}

    def cut_edge(self, side: list[str]) -> _Result:
        # Some edge leaves a set exactly when an edge of a spanning forest does.
        inside = np.zeros(len(self._ids), np.bool_)
        inside[self._known(side)] = True
        a, b = self._forest.edges()
        for at in np.flatnonzero(inside[a] != inside[b])[:1]:
            ends = [a[at], b[at]] if inside[a[at]] else [b[at], a[at]]
            return {"edge": self._ids.names(np.array(ends))}
        return {"edge": None}

    def sample_edge(self) -> _Result:
        first = max(self._summaries, key=lambda summary: summary.values["rank"].tolist())
        ends = sorted(first.vertices["edge"])
        copies = (s.values["times"] for s in self._summaries if sorted(s.vertices["edge"]) == ends)
        count = sum(int(times.sum()) for times in copies)
        return {"edge": self._ids.names(first.vertices["edge"]) or None, "count": count}

    @property
    def _forest(self) -> Forest | LiveForest:
        if self._joined is None:
            self._joined = Forest(len(self._ids))
            self._joined.join(self._all("a"), self._all("b"))
        return self._joined

    @property
    def _histogram(self) -> Histogram:
        """An index whose vertex has ended is isolated in the forest."""
        sizes, counts = found = self._forest.histogram()
        if not self._ids.hidden_count:
            return found
        counts = counts - self._ids.hidden_count * (sizes == 1)
        return Histogram(sizes[counts > 0], counts[counts > 0])

    def _ends_if_joined(self, u: str, v: str) -> tuple[int, int] | None:
        forest, source, target = self._forest, self._ids.index(u), self._ids.index(v)
        if source < 0 or target < 0:
            self.warnings.append(UNKNOWN_VERTEX)
            return None
        return (source, target) if forest.joins(source, target) else None

    @property
    def _edge_count(self) -> int:
        return sum(int(summary.values["edges"][0]) for summary in self._summaries)

    def _all(self, name: str) -> I32:
        return np.concatenate([summary.vertices[name] for summary in self._summaries])

    def _find(self, vertices: list[str]) -> I32:
        found = self._ids.find(vertices)
        if (found < 0).any():
            self.warnings.append(UNKNOWN_VERTEX)
        return found

    def _known(self, vertices: list[str]) -> I32:
        found = self._find(vertices)
        return found[found >= 0]
