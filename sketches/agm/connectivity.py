"""The default sketch, which says what is connected to what (Ahn, Guha, McGregor 2012)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from sketches.agm import hybrid
from sketches.agm.answers import answer
from sketches.agm.bucket import CHECK
from sketches.agm.forest import Forest, ForestCache
from sketches.agm.ingest import DEGREE, UNSIGNED
from sketches.agm.recovery import check_words, find_negative, recovery_bytes
from sketches.agm.sampling import first_edge
from sketches.core.arrays import I32, Arrays
from sketches.core.table import Counted
from sketches.core.unionfind import two_colour
from sketches.interface import (
    UNMATCHED_DELETES,
    Answer,
    Edges,
    Query,
    Request,
    Setup,
    Sketch,
    Summary,
)
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values

_U = Param("u", "vertex", "one vertex", required=True)
_V = Param("v", "vertex", "a vertex", required=True)
_SIDE = Param("side", "vertices", "the vertices on one side of the cut", required=True)
_ROUNDS = replace(
    hybrid.ROUNDS, default=None, doc=f"{hybrid.ROUNDS.doc}; unset, 8, or 12 with promote_at"
)
_COUNT_EDGES = ("components", "cycle_free", "bipartite", "eulerian")
_SCANS = {"bipartite": 36, "eulerian": 20, "sample_edge": 0}  # bytes a vertex, to read the table
_FOREST_UPDATE_BYTES = 12 + 2 * 12


def _rounds(options: Values) -> int:
    # Recovery fails at small cuts. Left to itself, the store keeps nearly all of those exactly.
    return int(options["rounds"] or (8 if options["promote_at"] is None else 12))


class Connectivity(Sketch):
    """One shard's edges, held so that components and a spanning forest can be read from them."""

    doc = "components and spanning forest under inserts and deletes"
    options = (SEED, hybrid.PROMOTE_AT, _ROUNDS)
    queries = (
        Query("components", "count the components, with a histogram of their sizes", cost=Cost(12)),
        Query("connected", "whether a path joins u and v", (_U, _V), cost=Cost()),
        Query("component", "the members of v's component", (_V,), cost=Cost(40, names=1)),
        Query(
            "labels",
            "every vertex with the smallest id in its component",
            cost=Cost(40, names=2, vertex_rows=1),
        ),
        Query("forest", "a spanning forest", cost=Cost(names=2, vertex_rows=1)),
        Query("bipartite", "whether there is no odd cycle", cost=Cost(44)),
        Query("cycle_free", "whether there is no cycle", cost=Cost()),
        Query("eulerian", "whether one trail uses every edge once", cost=Cost(28)),
        Query("cut_edge", "an edge that leaves a set of vertices", (_SIDE,), cost=Cost(12)),
        Query("sample_edge", "a near-uniform choice among the distinct edges", cost=Cost()),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = setup.options
        purpose = f"connectivity/{setup.shard}"  # shards number their vertices alike
        self._store = hybrid.Hybrid(
            options["seed"], purpose, _rounds(options), options["promote_at"], setup.room
        )
        self._cache = ForestCache(self._store)
        self._negative: Counted | None = None

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        hybrid.check_rounds({"rounds": _rounds(options)})

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        return hybrid.expected_bytes(_rounds(options), options["promote_at"], vertices, edges)

    def update(self, edges: Edges) -> None:
        indexed = edges.indexed
        self._store.add(indexed, len(self.setup.ids))
        self._cache.note(indexed)
        self._negative = None

    @property
    def update_bytes(self) -> int:
        return self._store.update_bytes + _FOREST_UPDATE_BYTES

    def extent(self, request: Request) -> Extent:
        store, ids = self._store, self.setup.ids
        size = len(ids)
        peak = 0 if self._cache.is_current(size) else Forest.peak_bytes(store, size)
        if request.name in (*_COUNT_EDGES, "sample_edge"):
            peak += recovery_bytes(store.rows, size)
        if request.name in _SCANS:
            peak += store.table.piece_bytes + _SCANS[request.name] * size
        return Extent(ids, size, 12 * size, peak)

    def summarize(self, request: Request) -> Summary:
        store, ids = self._store, self.setup.ids
        summary = Summary(ids, values={"sketched": np.array([len(store.rows) > 0])})
        if request.name == "sample_edge":
            summary.vertices["edge"], summary.values["rank"] = first_edge(store, len(ids))
            negative = self._search_negative(Counted.joined([]))
        else:
            forest = summary.shortcut = self._cache.get(len(ids), request)
            summary.vertices |= {"a": forest.a, "b": forest.b}
            negative = forest.negative
            if request.name in _COUNT_EDGES:
                negative = self._search_negative(negative)
                summary.values["edges"] = np.array([self._edge_count(negative)])
            if request.name == "bipartite":
                summary.values["bipartite"] = np.array([self._is_bipartite(forest, negative)])
            if request.name == "eulerian":
                summary.vertices["odd"] = self._odd_vertices(negative)
        if store.table.debt or len(negative.a):
            summary.warnings.add(UNMATCHED_DELETES)
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        return answer(request, summaries)

    def save(self) -> Arrays:
        return self._store.save()

    def load(self, arrays: Arrays) -> None:
        self._store.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._store.nbytes + self._cache.nbytes

    @property
    def sketched_vertices(self) -> int:
        return len(self._store.rows)

    @property
    def debt(self) -> int:
        return self._store.table.debt

    def _search_negative(self, known: Counted) -> Counted:
        if self._negative is None or len(known.a):
            self._negative = find_negative(self._store.rows, len(self.setup.ids), known)
        return self._negative

    def _edge_count(self, negative: Counted) -> int:
        ends = int(self._store.rows.settled().degrees().sum())
        return self._store.table.total + ends // 2 - int(negative.times.sum())

    def _is_bipartite(self, forest: Forest, negative: Counted) -> bool:
        colour = two_colour(len(forest.parent), forest.a, forest.b)
        assert colour is not None  # a forest has no cycle
        for edges in self._store.table.pieces():
            if ((colour[edges.a] == colour[edges.b]) & (edges.times > 0)).any():
                return False
        # An edge adds its hash to both ends, so only those within one colour fail to cancel.
        state = self._store.rows.settled()
        totals, vertex_of, seeds = state.totals, state.vertex_of, state.seeds
        turn = np.where(colour, 1, -1)
        words = check_words(negative.a, negative.b, seeds[CHECK]).view(np.int64)
        owed = words * negative.times * (turn[negative.a] + turn[negative.b])
        return bool((totals[:, UNSIGNED].view(np.int64) * turn[vertex_of]).sum() == owed.sum())

    def _odd_vertices(self, negative: Counted) -> I32:
        state = self._store.rows.settled()
        totals, vertex_of = state.totals, state.vertex_of
        degrees = np.zeros(len(self.setup.ids), np.int32)
        degrees[vertex_of] = totals[:, DEGREE] & 1
        present = (edges.take(edges.times > 0) for edges in self._store.table.pieces())
        for edges in chain([negative], present):
            np.add.at(degrees, edges.a, edges.times & 1)
            np.add.at(degrees, edges.b, edges.times & 1)
        return np.flatnonzero(degrees & 1).astype(np.int32)
