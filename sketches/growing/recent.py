"""The sketch that answers connectivity since any time, in memory for the vertices alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.agm.answers import describe_components, describe_labels
from sketches.agm.forest import Forest, Histogram
from sketches.core.arrays import Arrays
from sketches.growing.recent_tree import NONE, RecentTree
from sketches.interface import UNKNOWN_VERTEX, Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values

_SINCE = Param("since", "time", "count only the edges of this time or later, and their ends")
_ENDS = (
    Param("u", "vertex", "one vertex", required=True),
    Param("v", "vertex", "a vertex", required=True),
)


class Recent(Sketch):
    """One shard's tree of greatest times. The union of such trees has the graph's components."""

    doc = "connectivity since any time, for every window at once; inserts only"
    options = (SEED,)
    queries = (
        Query(
            "components",
            "count the components, with a histogram of their sizes",
            (_SINCE,),
            cost=Cost(56),
        ),
        Query("connected", "whether a path joins u and v", (*_ENDS, _SINCE), cost=Cost()),
        Query(
            "labels",
            "every vertex with the smallest id in its component",
            (_SINCE,),
            cost=Cost(96, names=2, vertex_rows=1),
        ),
        Query("last_connected", "the greatest since that joins u and v", _ENDS, cost=Cost()),
    )
    inserts_only = timed = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._tree = RecentTree()

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        return 24 * vertices

    def update(self, edges: Edges) -> None:
        assert edges.batch.t is not None
        self._tree.add(edges.ends[0], edges.ends[1], edges.batch.t, len(self.setup.ids))

    @property
    def update_bytes(self) -> int:
        return 2 * 36

    def extent(self, request: Request) -> Extent:
        size = len(self.setup.ids) * (self.setup.shards > 1)
        return Extent(self.setup.ids, size, 28 * size, 48 * size + len(self.setup.ids))

    def summarize(self, request: Request) -> Summary:
        summary = Summary(self.setup.ids, shortcut=self._tree)
        if self.setup.shards > 1:
            a, b, summary.values["t"] = self._tree.links()
            summary.vertices = {"a": a, "b": b, "all": self.setup.ids.present()}
            summary.values["latest"] = self._tree.latest
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        ids, tree, since = summaries[0].ids, _tree_of(summaries), request.arguments.get("since")
        since, result = NONE if since is None else since, dict[str, Any]()
        if "u" in request.arguments:
            u, v = (ids.index(request.arguments[end]) for end in "uv")
            known = min(u, v) >= 0 and min(tree.latest[u], tree.latest[v]) >= since
            last = (tree.latest.item(u) if u == v else tree.last_joined(u, v)) if known else NONE
            if request.name == "last_connected":
                result["since"] = last if last > NONE else None
            else:
                same = request.arguments["u"] == request.arguments["v"]
                result["connected"] = same or (last > NONE and last >= since)
            return Answer(result, {"kind": "exact"}, [UNKNOWN_VERTEX] * (not known))
        forest, seen = Forest(tree.size), np.flatnonzero(tree.latest >= since).astype(np.int32)
        forest.join(*tree.links(since)[:2])
        if request.name == "labels":
            return Answer(describe_labels(ids, seen, forest.labels_of), {"kind": "exact"})
        sizes, counts = forest.histogram()
        counts = counts - (tree.size - len(seen)) * (sizes == 1)
        declared = request.vertices if since == NONE else None
        result = describe_components(Histogram(sizes[counts > 0], counts[counts > 0]), declared, 0)
        return Answer(result | {"edges": None}, {"kind": "exact"})

    def save(self) -> Arrays:
        return self._tree.save()

    def load(self, arrays: Arrays) -> None:
        self._tree.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._tree.nbytes


def _tree_of(summaries: Sequence[Summary]) -> RecentTree:
    """Of several shards, it is made once, and goes with the summaries that the combiner keeps."""
    if summaries[0].shortcut is None:
        tree, size = RecentTree(), len(summaries[0].ids)
        for vertices, values in ((it.vertices, it.values) for it in summaries):
            tree.add(vertices["all"], vertices["all"], values["latest"], size)
            tree.add(vertices["a"], vertices["b"], values["t"], size)
        summaries[0].shortcut = tree
    found: RecentTree = summaries[0].shortcut
    return found
