"""The spanner sketch: distances within a known stretch, from a sparse subgraph (section 3)."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sketches.core.arrays import F64, I32, I64, Arrays, Bools, nest, unnest
from sketches.core.batch import Batch
from sketches.core.hashing import derive
from sketches.core.ids import ID_UPDATE_BYTES, VertexIds
from sketches.core.table import Counted
from sketches.errors import SketchError
from sketches.growing.clusters import Clusters, top_clusters
from sketches.growing.distances import Distances
from sketches.growing.edges import MAX_WEIGHT, merged, summary_of
from sketches.growing.pairs import BYTES_PER_PAIR
from sketches.interface import Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values

MIN_WEIGHT = 1 / MAX_WEIGHT
_T = Param("t", "integer", "distances stretch by at most 2t+1", 3, low=1, high=32)
_EPSILON = Param(
    "epsilon", "number", "use weights, with a further stretch of 1+epsilon", low=0.001, high=100
)
_ENDS = tuple(Param(end, "vertex", "one end of the path", required=True) for end in "uv")
_SEARCHES = Param(
    "searches", "integer", "the most searches in one component", low=1, high=2**31 - 1
)


class Spanner(Sketch):
    """One shard's sparse subgraph in which no distance is much longer than in the whole."""

    doc = "distances, diameter and girth within a known stretch; inserts only"
    options = (SEED, _T, _EPSILON)
    queries = (
        Query(
            "distance",
            "a short path from u to v, and bounds on the shortest",
            _ENDS,
            cost=Cost(32, 32),
        ),
        Query(
            "diameter",
            "the largest distance between connected vertices",
            (_SEARCHES,),
            cost=Cost(64, 32),
        ),
        Query(
            "girth", "the fewest edges on a cycle, not counting parallel ones", cost=Cost(48, 20)
        ),
        Query("spanner", "the edges that are kept", cost=Cost(40, 60, edge_rows=1)),
    )
    inserts_only = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        t, self._epsilon = setup.options["t"], setup.options["epsilon"]
        self.weighted = self._epsilon is not None
        self._seed = derive(setup.options["seed"], "spanner")[0]
        self._clusters = Clusters(t, setup.vertices or 1, weighted=self._epsilon is not None)
        # Theorem 3.4: a vertex has a copy in each weight class in which it has an edge.
        self._copies = VertexIds()
        self._weights_ignored = False
        self._distances: Distances | None = None

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        if vertices is None:
            message = (
                "spanner needs the graph's vertices: their number sets how clusters are chosen"
            )
            raise SketchError("bad_settings", message)

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        t: int = options["t"]
        kept = t // 2 * vertices ** (1 + 1 / t) + top_clusters(t, vertices) ** 2 / 2
        if options["epsilon"] is not None:  # the number of weight classes is not known
            return int(3 * BYTES_PER_PAIR * edges) + (4 * (t // 2) + 32) * vertices
        return int(2 * BYTES_PER_PAIR * min(edges, kept)) + (4 * (t // 2) + 16) * vertices

    def screen(self, batch: Batch) -> Iterable[tuple[Bools, str]]:
        if batch.w is not None:
            yield batch.w <= 0, "the spanner sketch takes only positive weights"
            reason = f"the spanner sketch takes weights from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}"
            yield (batch.w < MIN_WEIGHT) | (batch.w > MAX_WEIGHT), reason

    def update(self, edges: Edges) -> None:
        a, b, w = edges.indexed.a, edges.indexed.b, edges.indexed.w
        self._distances = None
        if self._epsilon is None:
            self._weights_ignored |= w is not None and bool((w != 1).any())
            self._enter(np.arange(self._clusters.size, len(self.setup.ids), dtype=np.int32))
            self._clusters.add(a, b)
            return
        w = np.ones(len(a)) if w is None else np.require(w, None, ["C", "W"])
        classes = weight_classes(w, self._epsilon) << 32
        a, b = self._copies.intern_together([classes | a, classes | b], None)
        self._enter(self._originals(np.arange(self._clusters.size, len(self._copies))))
        self._clusters.add(a, b, w)

    @property
    def update_bytes(self) -> int:
        return self._clusters.update_bytes + (0 if self._epsilon is None else ID_UPDATE_BYTES)

    def extent(self, request: Request) -> Extent:
        edges = len(self._clusters)
        each = 0 if self._distances else 40 if self._epsilon is None else 100
        return Extent(self.setup.ids, edges, 20 * edges, each * edges)

    def summarize(self, request: Request) -> Summary:
        if self._distances is None:
            self._distances = Distances(self.setup.ids, self._edges(), self._clusters.dropped)
        summary = summary_of(self.setup.ids, self._distances.edges, dropped=self._clusters.dropped)
        summary.shortcut = self._distances
        if self._weights_ignored:
            summary.warnings.add("weights_ignored")
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        distances = summaries[0].shortcut or Distances.of(summaries)
        answer: Answer = getattr(distances, request.name)(request, **request.arguments)
        return answer

    def save(self) -> Arrays:
        arrays = nest("clusters", self._clusters.save()) | nest("copies", self._copies.save())
        return arrays | {"weights_ignored": np.array([self._weights_ignored], np.uint8)}

    def load(self, arrays: Arrays) -> None:
        self._clusters.load(unnest("clusters", arrays))
        self._copies.load(unnest("copies", arrays))
        self._weights_ignored = bool(arrays["weights_ignored"][0])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.save().values())

    def _enter(self, vertices: I32) -> None:
        if len(vertices):
            self._clusters.enter(self.setup.ids.keys(vertices).hashes(self._seed))

    def _originals(self, copies: I32 | I64) -> I32:
        return self._copies.keys(copies).words.astype(np.int32)

    def _edges(self) -> Counted:
        edges = self._clusters.edges()
        if self._epsilon is None:
            return edges
        return merged(edges._replace(a=self._originals(edges.a), b=self._originals(edges.b)), 1)


def weight_classes(w: F64, epsilon: float) -> I64:
    """A class for each weight. Within one, no weight is more than 1 + epsilon times another.

    Logarithms are avoided: they round differently from one machine to the next.
    """
    fraction, exponent = np.frexp(w)
    if epsilon >= 1:
        return exponent.astype(np.int64) // (math.frexp(1 + epsilon)[1] - 1)
    bounds = np.cumprod(np.full(math.ceil(1 / epsilon), 1 + epsilon))
    bounds = bounds[bounds < 2] / 2
    return exponent.astype(np.int64) * (len(bounds) + 1) + np.searchsorted(
        bounds, fraction, "right"
    )
