"""The sketch of the minimum cut and a cut sparsifier, within 1 ± ε (Ahn, Guha, McGregor 2012)."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sketches.agm import hybrid
from sketches.agm.bucket import GROUP
from sketches.core.arrays import I32, Arrays
from sketches.core.table import Counted
from sketches.cuts import layers, results
from sketches.cuts.forests import Forests, forests_bytes, recovered_edges
from sketches.cuts.sampled import Sample
from sketches.errors import SketchError
from sketches.interface import Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values
from sketches.static.flows import degrees

CONSTANTS = {"measured": 2.0, "proven": 24.0}
_ASSUMED_VERTICES = 1 << 20
_FEWEST_FORESTS, _MOST_FORESTS = 16, 1 << 15
_ABOVE_COUNT = 40  # the bits of a bucket's second word above its count

_EPSILON = Param("epsilon", "number", "the relative error", 0.25, low=0.05, high=0.9)
_CONSTANT = Param(
    "constant",
    "choice",
    "the c in c·ln(n)/ε² forests a level: measured is 2, proven is 24",
    "measured",
    choices=tuple(CONSTANTS),
)
_SAMPLE = Param("sample", "boolean", "thin even a graph that is held exactly", False)


def forest_count(options: Values, vertices: int | None) -> int:
    """The k of each level's certificate."""
    spread = math.log(vertices or _ASSUMED_VERTICES) / options["epsilon"] ** 2
    return max(_FEWEST_FORESTS, math.ceil(CONSTANTS[options["constant"]] * spread))


class MinCut(Sketch):
    """One shard's edges in nested samples, of which a query uses the first with a small cut."""

    doc = "the minimum cut, of any size, within 1 ± ε under inserts and deletes"
    # A forest that runs out of columns borrows from the many others, so few rounds suffice.
    options = (
        _EPSILON,
        _CONSTANT,
        SEED,
        hybrid.PROMOTE_AT,
        replace(hybrid.ROUNDS, default=2 * GROUP),
    )
    queries = (
        Query(
            "min_cut",
            "the fewest edges whose loss splits the graph, and the smaller side",
            cost=Cost(100, 90, names=1),
        ),
        Query(
            "sparsifier",
            "weighted edges that keep every cut within 1 ± ε",
            (_SAMPLE,),
            cost=Cost(80, 100, edge_rows=1),
        ),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options, purpose = setup.options, f"min_cut/{setup.shard}"
        self._k = forest_count(options, setup.vertices)
        self._layers = layers.Layers(
            options["seed"], purpose, self._k, options["rounds"], options["promote_at"], setup.room
        )

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        hybrid.check_rounds(options)
        if (k := forest_count(options, vertices)) > _MOST_FORESTS:
            message = f"min_cut would need {k:,} forests a level, over {_MOST_FORESTS:,}"
            raise SketchError("bad_settings", f"{message}; raise epsilon")

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        k = forest_count(options, vertices)
        columns = k * options["rounds"]
        return layers.expected_bytes(k, columns, options["promote_at"], vertices, edges)

    def update(self, edges: Edges) -> None:
        self._layers.add(edges.indexed, len(self.setup.ids))

    @property
    def update_bytes(self) -> int:
        return self._layers.update_bytes

    def extent(self, request: Request) -> Extent:
        size, rows = len(self.setup.ids), [store.rows for store in self._layers.stores]
        edges = sum(map(len, self._layers.tables)) + sum(recovered_edges(r, self._k) for r in rows)
        sums = 4 * self._layers.columns * min(size, sum(map(len, rows)))
        forests = max((forests_bytes(each, size, self._k, 0) for each in rows), default=0)
        nbytes = 14 * edges + 16 * size + sums
        return Extent(self.setup.ids, edges, nbytes, forests + 3 * nbytes + 4 * sums)

    def summarize(self, request: Request) -> Summary:
        """Every edge held exactly, since the cut has no cap, and each layer's forests."""
        size, stores = len(self.setup.ids), self._layers.stores
        exact = Counted.joined([table.edges() for table in self._layers.tables])
        owing = self.debt > 0
        parts = [exact.take(exact.times > 0) if owing else exact]
        degree = degrees(size, parts[0])
        for store in stores:
            forests = Forests(size, self._k, request)
            found, negative = forests.recover(store.rows, request.options["rounds"])
            parts.append(found)
            owing |= len(negative.a) > 0
            degree[store.rows.vertices] += store.rows.settled().degrees()
            degree -= degrees(size, negative)
        edges, promoted = Counted.joined(parts), results.promoted(stores)
        summary = results.summary_of(self.setup.ids, edges, len(promoted) > 0, owing)
        summary.vertices |= {"all": np.arange(size, dtype=np.int32), "promoted": promoted}
        summary.values |= {
            "degree": degree,
            "depth": self._layers.depths(edges),
            "recovered": np.arange(len(edges.a)) >= len(parts[0].a),
        }
        if request.name == "min_cut":
            summary.values["signed_sums"] = self._signed_sums(promoted)
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        sample = Sample(request, summaries, forest_count(request.options, request.vertices))
        if request.name == "sparsifier":
            return sample.sparsifier()
        return results.nameless_cut(request, summaries) or sample.min_cut()

    def exact_edges(self) -> Counted | None:
        if any(store.rows.settled().totals.any() for store in self._layers.stores):
            return None
        return Counted.joined([table.edges() for table in self._layers.tables])

    def save(self) -> Arrays:
        return self._layers.save()

    def load(self, arrays: Arrays) -> None:
        self._layers.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._layers.nbytes

    @property
    def sketched_vertices(self) -> int:
        return len(results.promoted(self._layers.stores))

    @property
    def debt(self) -> int:
        return sum(table.debt for table in self._layers.tables)

    def _signed_sums(self, promoted: I32) -> I32:
        """For each vertex and column, the count in the first bucket less that in the second.

        Each takes a quarter of the edges. Summed over a side, the difference therefore has a mean
        square of half the cut's sum of squared counts (Alon, Matias, Szegedy).
        """
        sums = np.zeros((len(promoted), self._layers.columns), np.int32)
        for store in self._layers.stores:
            state = store.rows.settled()
            buckets, vertices = state.buckets, state.vertex_of
            words = (buckets[:, 0, :, 1] - buckets[:, 1, :, 1]).view(np.int64)
            sums[np.searchsorted(promoted, vertices)] += words << _ABOVE_COUNT >> _ABOVE_COUNT
        return sums
