"""The spanner sketch: distances within a known stretch, from a sparse subgraph (section 3)."""

from collections.abc import Iterable, Sequence

import numpy as np

from sketches.core.arrays import Arrays, Bools, nest, unnest
from sketches.core.batch import Batch
from sketches.core.hashing import GOLDEN, mix_all
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable
from sketches.growing.clusters import top_clusters
from sketches.growing.distances import Distances
from sketches.growing.edges import MAX_WEIGHT, merged, single, summary_of
from sketches.growing.pairs import BYTES_PER_PAIR
from sketches.growing.steps import slices
from sketches.growing.thinned import Thinned
from sketches.interface import Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values
from sketches.unweighed import Unweighed
from sketches.worth import FORCE, LEAST_BYTES, SHARE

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
    """One shard's sparse subgraph in which no distance is much longer than in the whole.

    Edges are held exactly, until thinning them is tried and found to save memory. From then on an
    edge is thinned as it comes if both its ends were in that, and is otherwise held in its turn.
    """

    doc = "distances, diameter and girth within a known stretch; inserts only"
    options = (SEED, _T, _EPSILON, FORCE)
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
        self.weighted = setup.options["epsilon"] is not None
        self._thinned = Thinned(setup)
        self._held = None if setup.options["force"] else EdgeTable(self.weighted)
        self._unweighed = Unweighed()
        self._distances: Distances | None = None

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        t: int = options["t"]
        if options["epsilon"] is None:
            kept = t // 2 * vertices ** (1 + 1 / t) + top_clusters(t, vertices) ** 2 / 2
            exact = BYTES_PER_EDGE * edges
            thinned = int(2 * BYTES_PER_PAIR * min(edges, kept)) + (4 * (t // 2) + 16) * vertices
        else:  # the number of weight classes is not known
            exact = BYTES_PER_EDGE * edges * 5 // 3
            thinned = 3 * BYTES_PER_PAIR * edges + (4 * (t // 2) + 32) * vertices
        return thinned if options["force"] or thinned < SHARE * exact else exact

    def screen(self, batch: Batch) -> Iterable[tuple[Bools, str]]:
        if batch.w is not None:
            yield batch.w <= 0, "the spanner sketch takes only positive weights"
            reason = f"the spanner sketch takes weights from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}"
            yield (batch.w < MIN_WEIGHT) | (batch.w > MAX_WEIGHT), reason

    def update(self, edges: Edges) -> None:
        self._unweighed.note(edges.batch)
        self._distances, left = None, edges.indexed
        while self._held is not None and len(left.a):
            known = self._thinned.knows(left)
            if known.all():
                return self._thinned.add(left, 0)
            others = np.flatnonzero(~known)
            waiting = len(self._held.add_until_full(left.take(others)).a)
            done = int(others[-waiting]) if waiting else len(known)
            self._thinned.add(left.take(np.flatnonzero(known[:done])), 0)
            left = left.take(slice(done, None))
            if waiting and not self._thin(self._held):
                self._held.refit()
        if self._held is None:
            self._thinned.add(left, len(self.setup.ids))

    @property
    def update_bytes(self) -> int:
        return max(self._thinned.update_bytes, 0 if self._held is None else self._held.update_bytes)

    def extent(self, request: Request) -> Extent:
        edges = len(self._thinned.clusters) + len(self._held or ())
        each = 0 if self._distances else 100 if self.weighted else 40
        return Extent(self.setup.ids, edges, 20 * edges, each * edges)

    def summarize(self, request: Request) -> Summary:
        dropped, distances = self._thinned.clusters.dropped, self._distances
        if distances is None:
            distances = Distances(self.setup.ids, self._edges(), dropped)
            self._distances = distances if self.setup.room.take(1, distances.nbytes) else None
        summary = summary_of(self.setup.ids, distances.edges, dropped=dropped)
        summary.shortcut = distances
        counts_edges = not self.weighted or request.name == "girth"
        return self._unweighed.warn(summary) if counts_edges else summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        distances = summaries[0].shortcut or Distances.of(summaries)
        answer: Answer = getattr(distances, request.name)(request, **request.arguments)
        return answer

    def exact_edges(self) -> Counted | None:
        return None if self._held is None or len(self._thinned.clusters) else self._held.edges()

    @property
    def spare_bytes(self) -> int:
        return self._distances.nbytes if self._distances else 0

    def shed(self) -> None:
        self._distances = None

    @property
    def state_version(self) -> int:
        return 1 if self._held is None and self.setup.vertices else 2

    def save(self) -> Arrays:
        held = {} if self._held is None else nest("held", self._held.save())
        return self._thinned.save() | held | self._unweighed.save()

    def load(self, arrays: Arrays) -> None:
        self._thinned.load(arrays)
        self._unweighed.load(arrays)
        if self._held is not None and (held := unnest("held", arrays)):
            self._held.load(held)
        else:  # format 1 thinned every edge
            self._held = None

    @property
    def nbytes(self) -> int:
        held = 0 if self._held is None else self._held.nbytes
        return self._thinned.nbytes + held + self.spare_bytes

    def _thin(self, held: EdgeTable) -> bool:
        """Thin the held edges, unless it turns out to save too little."""
        before = self._thinned.nbytes
        if held.nbytes < max(LEAST_BYTES, before // 2):  # a trial copies what is thinned
            return False
        size = 1 + max(int(edges.b.max(initial=0)) for edges in held.pieces())
        # Clusters cost each vertex as much as two or three edges do.
        if len(held) < 3 * (size - (0 if self.weighted else self._thinned.clusters.size)):
            return False
        edges, trial = held.edges(), self._thinned.twin()
        keys = (edges.a.astype(np.uint64) << 32 | edges.b.astype(np.uint64)) + held.tags(edges)
        order = np.argsort(mix_all(keys, GOLDEN))  # the table's own order depends on the batches
        del keys
        for part in slices(len(order)):
            trial.add(edges.take(order[part]), size)
            if trial.nbytes - before > SHARE * held.nbytes:
                return False
        self._thinned, self._held = trial, EdgeTable(self.weighted)
        return True

    def _edges(self) -> Counted:
        edges = self._thinned.edges()
        if not self._held:
            return edges
        a, b, _, w = self._held.edges()
        edges = Counted.joined([edges, single(a, b, w)]) if len(edges.a) else single(a, b, w)
        # The order of the edges decides among equal paths, so it must not depend on the batches.
        del a, b, w
        return merged(edges, 1)
