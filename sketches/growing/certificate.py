"""The sketch that gives exact k-connectivity and a lightest forest of a graph that only grows.

It answers every row of Table 6.1 of Feigenbaum et al., in O(kn) memory.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sketches.agm.answers import describe_components
from sketches.agm.forest import Forest
from sketches.core.arrays import Arrays, Bools
from sketches.core.batch import Batch
from sketches.core.table import Counted
from sketches.core.unionfind import two_colour
from sketches.errors import SketchError
from sketches.growing.buffered import UPDATE_BYTES, Buffered, buffer_room
from sketches.growing.edges import MAX_WEIGHT, NO_WEIGHTS, parts_of, single, summary_of, total
from sketches.growing.forests import thinned
from sketches.growing.lightest import lightest
from sketches.growing.listing import describe_overlapping, listed_edges
from sketches.growing.steps import finished
from sketches.interface import Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values
from sketches.static.blocks import blocks
from sketches.static.bridges import bridges
from sketches.static.edge_classes import describe_groups, edge_classes
from sketches.static.spanning import lightest_forest
from sketches.static.vertex_components import vertex_components
from sketches.unweighed import Unweighed

_Result = dict[str, Any]
_K = Param("k", "integer", "the connectivity asked for; by default the sketch's k", low=1)
_FROM_TREES = ("mst", "components", "bipartite")


class Certificate(Sketch):
    """One shard's sparse subgraph that has the same small cuts and lightest forest as the whole."""

    doc = "exact k-vertex and k-edge components, bridges and lightest forest; inserts only"
    options = (SEED, Param("k", "integer", "the highest connectivity kept", 3, low=1, high=256))
    queries = (
        Query(
            "vertex_components",
            "sets that fewer than k other vertices never separate",
            (_K,),
            cost=Cost(200, 80, names=2, vertex_rows=2),
        ),
        Query(
            "edge_components",
            "classes joined pairwise by k edge-disjoint paths",
            (_K,),
            cost=Cost(120, 70, names=1, vertex_rows=1),
        ),
        Query(
            "articulation_points",
            "the vertices whose loss would split a component",
            cost=Cost(60, 70, names=1),
        ),
        Query(
            "bridges",
            "the edges whose loss would split a component",
            cost=Cost(60, 40, names=2, vertex_rows=1),
        ),
        Query(
            "mst",
            "a minimum spanning forest and its weight",
            cost=Cost(80, 80, names=2, vertex_rows=1),
        ),
        Query(
            "components", "count the components, with a histogram of their sizes", cost=Cost(32, 24)
        ),
        Query("bipartite", "whether there is no odd cycle", cost=Cost(32, 16)),
    )
    inserts_only = weighted = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._store = Buffered(_forests(setup.options))
        self._unweighed = Unweighed()

    @classmethod
    def check_request(cls, request: Request) -> None:
        if (k := _asked(request)) > _forests(request.options):
            needs = f"{request.name} with k={k} needs a certificate of that k"
            raise SketchError("bad_command", f"{needs}; this one has k={request.options['k']}")

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        """Without weights, and with the buffer half full."""
        if edges < buffer_room(0, vertices):
            return 8 * edges
        kept = min(edges, _forests(options) * vertices)
        return 12 * (vertices + kept) + 8 * min(edges - kept, buffer_room(kept, vertices) // 2)

    def screen(self, batch: Batch) -> Iterable[tuple[Bools, str]]:
        if batch.w is not None:
            reason = f"the certificate sketch takes weights from {-MAX_WEIGHT} to {MAX_WEIGHT}"
            yield np.abs(batch.w) > MAX_WEIGHT, reason

    def update(self, edges: Edges) -> None:
        self._unweighed.note(edges.batch)
        self._store.add(edges.indexed)

    @property
    def update_bytes(self) -> int:
        return UPDATE_BYTES

    def extent(self, request: Request) -> Extent:
        size, held = len(self.setup.ids), self._store.edges
        edges = min(held, size * (1 if request.name in _FROM_TREES else _asked(request)))
        return Extent(self.setup.ids, edges, 20 * edges, 64 * size + 32 * held)

    def summarize(self, request: Request) -> Summary:
        store, ids = self._store, self.setup.ids
        store.shed()  # so that a query and a rebuild do not hold their arrays at once
        if request.name not in _FROM_TREES:
            summary = summary_of(ids, thinned(len(ids), store.for_cuts(), _asked(request)))
            return self._unweighed.warn(summary) if request.name == "edge_components" else summary
        weighs, parts = request.name == "mst", store.for_trees()
        parts = parts if weighs else [part._replace(w=NO_WEIGHTS) for part in parts]
        forest, odd, *_ = finished(lightest(len(ids), parts))
        edges = single(forest.a, forest.b, forest.weights if weighs else None)
        return summary_of(ids, edges, inserts=store.inserts, odd=store.odd or odd)

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        return Answer(getattr(_Union(request, summaries), request.name)(), {"kind": "exact"})

    def exact_edges(self) -> Counted | None:
        return self._store.exact_edges()

    @property
    def spare_bytes(self) -> int:
        return self._store.spare_bytes

    def shed(self) -> None:
        self._store.shed()

    @property
    def state_version(self) -> int:
        return 2

    def save(self) -> Arrays:
        return self._store.save() | self._unweighed.save()

    def load(self, arrays: Arrays) -> None:
        self._store.load(arrays)
        self._unweighed.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._store.nbytes


def _forests(options: Values) -> int:
    return max(2, int(options["k"]))  # bridges and articulation points need two


def _asked(request: Request) -> int:
    """The connectivity that a query needs."""
    if "k" not in request.arguments:
        return 2
    return int(request.arguments["k"] or request.options["k"])


class _Union:
    """The shards' certificates together. Each query is the method of its name."""

    def __init__(self, request: Request, summaries: Sequence[Summary]) -> None:
        self._request, self._summaries = request, summaries
        self._ids = summaries[0].ids
        self._size, parts = len(self._ids), parts_of(summaries)
        if len(parts) == 1:
            self._edges = parts[0]
        elif request.name in _FROM_TREES:
            self._edges = Counted.joined(parts)
        else:
            self._edges = thinned(self._size, parts, _asked(request))

    def vertex_components(self) -> _Result:
        k = _asked(self._request)
        if k == 1:
            return self.edge_components()
        found = vertex_components(self._size, self._edges.a, self._edges.b, k, self._request)
        return describe_overlapping(self._ids, *found)

    def edge_components(self) -> _Result:
        labels = edge_classes(self._size, self._edges, _asked(self._request), self._request)
        return describe_groups(self._ids, labels, self._request.vertices)

    def articulation_points(self) -> _Result:
        points = blocks(self._size, self._edges.a, self._edges.b).articulation_points()
        return {"vertices": self._ids.sorted_names(points)}

    def bridges(self) -> _Result:
        return {
            "edges": listed_edges(self._ids, self._edges.take(bridges(self._size, self._edges)))
        }

    def mst(self) -> _Result:
        edges = listed_edges(self._ids, lightest_forest(self._size, self._edges))
        return {"weight": math.fsum(edge[2] for edge in edges), "edges": edges}

    def components(self) -> _Result:
        forest = Forest(self._size)
        forest.join(self._edges.a, self._edges.b)
        return describe_components(
            forest.histogram(), self._request.vertices, total(self._summaries, "inserts")
        )

    def bipartite(self) -> _Result:
        sides = two_colour(self._size, self._edges.a, self._edges.b)
        return {"holds": sides is not None and not total(self._summaries, "odd")}
