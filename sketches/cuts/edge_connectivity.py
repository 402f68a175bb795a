"""The sketch that finds bridges and cuts of fewer than k edges, under inserts and deletes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.agm import hybrid
from sketches.core.arrays import Arrays
from sketches.core.table import Counted
from sketches.cuts import results
from sketches.cuts.forests import Forests, forests_bytes, recovered_edges
from sketches.errors import SketchError
from sketches.growing.edges import merged
from sketches.interface import Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values
from sketches.static.bridges import bridges
from sketches.static.edge_classes import describe_groups, edge_classes
from sketches.static.min_cut import min_cut
from sketches.unweighed import Unweighed

_K = Param("k", "integer", "cuts of fewer than k edges are found exactly", 2, low=1, high=1024)
_PATHS = Param(
    "k", "integer", "edge-disjoint paths; at most, and by default, the sketch's k", low=1
)


class EdgeConnectivity(Sketch):
    """One shard's edges, with rows wide enough to give up k edge-disjoint spanning forests."""

    doc = "bridges and cuts of fewer than k edges, under inserts and deletes"
    options = (_K, SEED, hybrid.PROMOTE_AT, hybrid.ROUNDS)
    queries = (
        Query(
            "edge_connectivity",
            "the fewest edges whose loss splits the graph, capped at k",
            cost=Cost(100, 70, names=1),
        ),
        Query(
            "bridges",
            "the edges whose loss alone splits a component",
            cost=Cost(60, 40, names=2, vertex_rows=1),
        ),
        Query(
            "certificate",
            "at most k forests that keep every cut, up to k edges",
            cost=Cost(40, 70, edge_rows=1),
        ),
        Query(
            "edge_components",
            "groups joined pairwise by k edge-disjoint paths",
            (_PATHS,),
            cost=Cost(120, 70, names=1, vertex_rows=1),
        ),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = setup.options
        purpose, columns = f"edge_connectivity/{setup.shard}", options["k"] * options["rounds"]
        self._store = hybrid.Hybrid(
            options["seed"], purpose, columns, options["promote_at"], setup.room
        )
        self._unweighed = Unweighed()

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        hybrid.check_rounds(options)

    @classmethod
    def check_request(cls, request: Request) -> None:
        needed, held = _forests_needed(request), request.options["k"]
        if needed > held:
            message = f"{request.name} needs k={needed}, but the sketch was created with k={held}"
            raise SketchError("bad_command", message)

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        columns = options["k"] * options["rounds"]
        return hybrid.expected_bytes(columns, options["promote_at"], vertices, edges)

    def update(self, edges: Edges) -> None:
        self._unweighed.note(edges.batch)
        self._store.add(edges.indexed, len(self.setup.ids))

    @property
    def update_bytes(self) -> int:
        return self._store.update_bytes

    def extent(self, request: Request) -> Extent:
        table, rows, size = self._store.table, self._store.rows, len(self.setup.ids)
        k = _forests_needed(request)
        edges = min(k * size, len(table) + recovered_edges(rows, k))
        forests = forests_bytes(rows, size, len(table))
        return Extent(self.setup.ids, edges, 12 * edges, forests + table.piece_bytes + 40 * edges)

    def summarize(self, request: Request) -> Summary:
        table, rows, ids = self._store.table, self._store.rows, self.setup.ids
        forests = Forests(len(ids), _forests_needed(request), request)
        kept = forests.keep(
            edges.take(edges.times > 0) if table.debt else edges for edges in table.pieces()
        )
        found, negative = forests.recover(rows, request.options["rounds"])
        owing = table.debt > 0 or len(negative.a) > 0
        edges = Counted.joined([kept, found]) if len(found.a) else kept
        summary = results.summary_of(ids, edges, len(rows) > 0, owing)
        return summary if request.name == "bridges" else self._unweighed.warn(summary)

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        ids, edges, k = summaries[0].ids, results.edges_of(summaries), _forests_needed(request)
        result: dict[str, Any]
        if request.name == "bridges":
            result = {"edges": results.listed(ids, edges.take(bridges(len(ids), edges)))}
        elif request.name == "certificate":
            if len(summaries) > 1:
                edges = Forests(len(ids), k, request).keep([merged(edges, k)])
            result = {"edges": results.listed(ids, edges, np.minimum(edges.times, k))}
        elif request.name == "edge_components":
            labels = edge_classes(len(ids), edges, k, request)
            result = describe_groups(ids, labels, request.vertices)
        elif nameless := results.nameless_cut(request, summaries):
            return nameless
        elif cut := min_cut(len(ids), edges, request, below=k):
            result = results.describe_cut(ids, edges, cut)
        else:
            result = {"value": k, "side": None, "cut": None}
        return Answer(result, results.certain(summaries))

    def exact_edges(self) -> Counted | None:
        return self._store.exact_edges()

    def save(self) -> Arrays:
        return self._store.save() | self._unweighed.save()

    def load(self, arrays: Arrays) -> None:
        self._store.load(arrays)
        self._unweighed.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._store.nbytes

    @property
    def sketched_vertices(self) -> int:
        return len(self._store.rows)

    @property
    def debt(self) -> int:
        return self._store.table.debt


def _forests_needed(request: Request) -> int:
    if request.name == "bridges":
        return 2
    return int(request.arguments.get("k") or request.options["k"])
