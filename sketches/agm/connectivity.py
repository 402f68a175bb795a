"""The default sketch, which says what is connected to what (Ahn, Guha, McGregor 2012)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sketches.agm import hybrid
from sketches.agm.answers import SORTED_MEMBERS, answer
from sketches.agm.live.keeper import UPDATE_BYTES, Follower, ForestKeeper
from sketches.agm.recovery import recovery_bytes
from sketches.agm.sampling import first_edge
from sketches.agm.totals import Totals
from sketches.core.arrays import Arrays
from sketches.core.table import Counted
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
from sketches.unweighed import Unweighed

_U = Param("u", "vertex", "one vertex", required=True)
_V = Param("v", "vertex", "a vertex", required=True)
_SIDE = Param("side", "vertices", "the vertices on one side of the cut", required=True)
_VERTICES = Param("vertices", "vertices", "the vertices to look up", required=True)
_MEMBERS = Param("limit", "integer", "the most members to list", low=0, high=2**62)
_GROUPS = (
    Param("min_size", "integer", "the least size of a group", 1, low=1, high=2**62),
    Param("max_size", "integer", "the greatest size of a group", low=1, high=2**62),
    replace(_MEMBERS, doc="the most groups to list"),
)
_HUBS = replace(_MEMBERS, doc="the vertices to list", default=10)
_ROUNDS = replace(
    hybrid.ROUNDS, default=None, doc=f"{hybrid.ROUNDS.doc}; unset, 8, or 12 with promote_at"
)
COUNT_EDGES = ("components", "cycle_free", "bipartite", "eulerian")
_FLAGS = (np.array([False]), np.array([True]))
_WITHOUT_FOREST = ("hubs", "sample_edge")
_SMALL_IF_LIVE = ("components", "component")  # otherwise they pass over all vertices
_SCANS = {"bipartite": 48, "eulerian": 28, "hubs": 12, "sample_edge": 0}
"""The queries that read the whole table, and the bytes that they take for each vertex."""


def _rounds(options: Values) -> int:
    # Recovery fails at small cuts. Left to itself, the store keeps nearly all of those exactly.
    return int(options["rounds"] or (8 if options["promote_at"] is None else 12))


class Connectivity(Sketch):
    """One shard's edges, held so that components and a spanning forest can be read from them."""

    doc = "components and spanning forest under inserts and deletes"
    options = (SEED, hybrid.PROMOTE_AT, _ROUNDS)
    queries = (
        Query("components", "count the components, with a histogram of their sizes", cost=Cost()),
        Query("connected", "whether a path joins u and v", (_U, _V), cost=Cost()),
        Query("component", "the members of v's component", (_V, _MEMBERS), cost=Cost(names=1)),
        Query(
            "path",
            "a path from u to v, a shortest if one shard is exact",
            (_U, _V),
            cost=Cost(names=1),
        ),
        Query(
            "lookup",
            "each vertex's component and its size",
            (_VERTICES,),
            cost=Cost(names=3, vertex_rows=1),
        ),
        Query(
            "groups",
            "the components within a range of sizes, largest first",
            _GROUPS,
            cost=Cost(60, names=1, vertex_rows=1),
        ),
        Query(
            "hubs",
            "the vertices of highest degree",
            (_HUBS,),
            cost=Cost(56, names=2, vertex_rows=1),
        ),
        Query(
            "labels",
            "every vertex with the smallest id in its component",
            cost=Cost(40, names=2, vertex_rows=1),
        ),
        Query("forest", "a spanning forest", cost=Cost(16, names=2, vertex_rows=1)),
        Query("bipartite", "whether there is no odd cycle", cost=Cost(44)),
        Query("cycle_free", "whether there is no cycle", cost=Cost()),
        Query("eulerian", "whether one trail uses every edge once", cost=Cost(28)),
        Query("cut_edge", "an edge that leaves a set of vertices", (_SIDE,), cost=Cost(28)),
        Query("sample_edge", "a near-uniform choice among the distinct edges", cost=Cost()),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = setup.options
        purpose = f"connectivity/{setup.shard}"  # shards number their vertices alike
        self._store = hybrid.Hybrid(
            options["seed"], purpose, _rounds(options), options["promote_at"], setup.room
        )
        self.keeper = ForestKeeper(self._store, setup.room)
        self._totals = Totals(self._store, setup.ids)
        self._unweighed = Unweighed()

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        hybrid.check_rounds({"rounds": _rounds(options)})

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        return hybrid.expected_bytes(_rounds(options), options["promote_at"], vertices, edges)

    def update(self, edges: Edges) -> None:
        indexed = edges.indexed
        self._unweighed.note(edges.batch)
        returned = self._store.add(indexed, len(self.setup.ids))
        self.keeper.note(indexed if indexed.w is None else indexed._replace(w=None))
        if returned is not None:
            self.keeper.note(returned)
        self._totals.changed()

    @property
    def update_bytes(self) -> int:
        return self._store.update_bytes + UPDATE_BYTES

    def extent(self, request: Request) -> Extent:
        store, ids, name = self._store, self.setup.ids, request.name
        size, shared = len(ids), self.setup.shards > 1
        peak = _SCANS.get(name, 0) * size + store.table.piece_bytes * (name in _SCANS)
        if name not in _WITHOUT_FOREST:
            peak += self.keeper.peak_bytes(size, lists := self._needs_lists(request))
            if shared and (lists or self.keeper.gives_live(size)):
                peak += 20 * size  # a live forest must list its edges, which another has as arrays
        if name in (*COUNT_EDGES, *_WITHOUT_FOREST):
            peak += recovery_bytes(store.rows, size)
        if name in _SMALL_IF_LIVE and not shared and not self.keeper.is_live:
            peak += 12 * size
        return Extent(ids, size, 12 * size, peak, self._listed(request))

    def summarize(self, request: Request) -> Summary:
        store, ids = self._store, self.setup.ids
        summary = Summary(ids, values={"sketched": _FLAGS[len(store.rows) > 0]})
        if request.name in _WITHOUT_FOREST:
            negative = self._totals.negative(Counted.joined([]))
            if request.name == "hubs":
                summary.vertices["all"] = np.arange(len(ids), dtype=np.int32)
                summary.values["degrees"] = self._totals.degrees(negative)
                summary.per_vertex["all"] = ("degrees",)
            else:
                summary.vertices["edge"], rank, times = first_edge(
                    store, ids, request.options["seed"]
                )
                summary.values |= {"rank": rank, "times": times}
        else:
            negative = self._describe_forest(summary, request)
        if store.table.debt or len(negative.a):
            summary.warnings.add(UNMATCHED_DELETES)
        return self._unweighed.warn(summary) if request.name == "path" else summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        return answer(request, summaries)

    def change_extent(self, touched: Follower, counts: bool) -> Extent:
        """How large :meth:`forest_change` could get."""
        store, ids = self._store, self.setup.ids
        size, waiting, lives = len(ids), touched.most, touched.lives.most
        lives = touched.size if lives is None else lives
        listed = size
        if waiting is not None and self.keeper.is_live:
            listed = min(size, waiting + self.keeper.backlog)
        born = min(size, size - touched.size + lives)
        nbytes = 8 * listed + born * (20 + ids.text_bytes // max(1, size))
        peak = self.keeper.peak_bytes(size, True) + recovery_bytes(store.rows, size) * counts
        return Extent(ids, listed, nbytes, peak + 3 * nbytes)

    def forest_change(self, touched: Follower, counts: bool, request: Request) -> Summary:
        """What a :class:`ForestUnion` needs to catch up, with the number of edges if ``counts``.

        ``lives`` are the older indexes whose vertices have ended or begun. Its dictionary has only
        the vertices that are ``born``: those of them that exist, and those that are new.
        """
        store, size = self._store, len(self.setup.ids)
        forest = self.keeper.get_live(size, request)
        negative = self._totals.negative(forest.negative) if counts else forest.negative
        ids, lives = self.setup.ids, touched.lives.take(touched.size)
        lives = lives[lives < touched.size]
        born = np.append(lives, np.arange(touched.size, size, dtype=np.int32))
        born, moved = born[ids.are_present(born)], touched.take(size)
        edges = self._totals.edge_count(negative) if counts else 0
        numbers = np.array([len(store.rows), edges, size])
        summary = Summary(ids.subset(born), {}, {"lives": lives, "born": born, "numbers": numbers})
        summary.values |= {"moved": moved, "parents": forest.parents()[moved]}
        if store.table.debt or len(negative.a):
            summary.warnings.add(UNMATCHED_DELETES)
        return self._unweighed.warn(summary)

    def exact_edges(self) -> Counted | None:
        return self._store.exact_edges()

    @property
    def spare_bytes(self) -> int:
        return self.keeper.nbytes

    def shed(self) -> None:
        self.keeper.shed()

    def save(self) -> Arrays:
        return self._store.save() | self._unweighed.save()

    def load(self, arrays: Arrays) -> None:
        self._store.load(arrays)
        self._unweighed.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._store.nbytes + self.keeper.nbytes

    @property
    def sketched_vertices(self) -> int:
        return len(self._store.rows)

    @property
    def debt(self) -> int:
        return self._store.table.debt

    def _needs_lists(self, request: Request) -> bool:
        return request.name == "path"

    def _listed(self, request: Request) -> int | None:
        """The most vertices that the result can name, where that is known without any work."""
        arguments, size = request.arguments, len(self.setup.ids)
        if request.name == "lookup":
            return len(arguments["vertices"])
        if request.name == "hubs" and not self.setup.ids.text_bytes:
            # Texts of equal degree must all be put in order.
            return min(size, int(arguments["limit"]))
        if request.name == "component" and arguments["limit"] is not None:
            return min(size, max(SORTED_MEMBERS, int(arguments["limit"])))
        return None

    def _describe_forest(self, summary: Summary, request: Request) -> Counted:
        """Add the forest, and what else the query needs. Returns the negative edges in the rows."""
        size, name = len(summary.ids), request.name
        get = self.keeper.get_live if self._needs_lists(request) else self.keeper.get
        forest = summary.shortcut = get(size, request)
        if self.setup.shards > 1:
            summary.vertices["a"], summary.vertices["b"] = forest.edges()
        elif name in _SMALL_IF_LIVE:
            self.keeper.charge_scan(size)
        negative = forest.negative
        if name in COUNT_EDGES:
            negative = self._totals.negative(negative)
            summary.values["edges"] = np.array([self._totals.edge_count(negative)])
        if name == "bipartite":
            summary.values["bipartite"] = np.array([self._totals.is_bipartite(forest, negative)])
        if name == "eulerian":
            odd = self._totals.degrees(negative) & 1
            summary.vertices["odd"] = np.flatnonzero(odd).astype(np.int32)
        return negative
