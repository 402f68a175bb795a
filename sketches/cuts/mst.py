"""The sketch of a minimum spanning forest, within 1 + ε under inserts and deletes."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sketches.agm import hybrid
from sketches.agm.recovery import recover, recovery_bytes
from sketches.core.arrays import F64, Arrays, Bools
from sketches.core.batch import Batch
from sketches.core.table import BYTES_PER_EDGE, Counted
from sketches.core.unionfind import singletons, span
from sketches.cuts import results
from sketches.cuts.weight_classes import GREATEST, LEAST, WEIGHTED_BYTES, WeightClasses
from sketches.interface import Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values
from sketches.static.spanning import lightest_forest, lightest_joins

_EPSILON = Param(
    "epsilon", "number", "the relative error of a sketched weight", 0.1, low=0.01, high=1
)


class SpanningTree(Sketch):
    """One shard's edges in classes of nearly equal weight, which a query spans lightest first."""

    doc = "a minimum spanning forest, within 1 + ε under inserts and deletes"
    weighted = True
    options = (_EPSILON, SEED, hybrid.PROMOTE_AT, hybrid.ROUNDS)
    queries = (
        Query(
            "mst", "a spanning forest of least weight", cost=Cost(40, 50, names=2, vertex_rows=1)
        ),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = setup.options
        shape = options["epsilon"], options["rounds"], options["promote_at"], setup.room
        self._classes = WeightClasses(options["seed"], f"mst/{setup.shard}", *shape)

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        hybrid.check_rounds(options)

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        """Weights are not known yet. This takes them to fill the classes of one power of two."""
        classes = math.ceil(1 / options["epsilon"])
        shape = options["rounds"], options["promote_at"]
        each = hybrid.expected_bytes(*shape, vertices, edges // classes)
        exact = each == edges // classes * BYTES_PER_EDGE
        return edges * WEIGHTED_BYTES if exact else classes * each

    def screen(self, batch: Batch) -> Iterable[tuple[Bools, str]]:
        if batch.w is not None:
            size = np.abs(batch.w)
            within = (size <= GREATEST) & ((size >= LEAST) | (size == 0))
            yield ~within, f"mst takes a weight of 0, or of magnitude {LEAST:g} to {GREATEST:g}"

    def update(self, edges: Edges) -> None:
        self._classes.add(edges.indexed, len(self.setup.ids))

    @property
    def update_bytes(self) -> int:
        return self._classes.update_bytes(len(self.setup.ids))

    def extent(self, request: Request) -> Extent:
        size, rows = len(self.setup.ids), [s.rows for s in list(self._classes.stores.values())]
        exact = sum(map(len, self._classes.tables))
        # The exact edges give one forest, and a second if some have come back from rows.
        spanning = exact if self.state_version > 1 else min(size, exact)
        edges = min(2 * size, spanning + sum(map(len, rows)))
        recovery = max((recovery_bytes(each, size) for each in rows), default=0)
        return Extent(self.setup.ids, edges, 28 * edges, recovery + 72 * exact + 48 * edges)

    def summarize(self, request: Request) -> Summary:
        """Every edge that is in the lightest forest for some weights within their classes."""
        size, owing = len(self.setup.ids), self.debt > 0
        exact = Counted.joined([table.edges() for table in self._classes.tables])
        request.check_time()
        if owing or self.state_version > 1:
            exact = exact.take((exact.times > 0) & ~np.isnan(np.asarray(exact.w)))
        exact = lightest_forest(size, exact)
        assert exact.w is not None
        parts, lows, highs = [exact], [exact.w], [exact.w]
        parent, joined = singletons(size), 0
        for _, store in sorted(self._classes.stores.items()):
            returned = store.unweighed()
            if len(store.rows) or len(returned.a):
                least, greatest = store.range
                lighter = slice(joined, int(np.searchsorted(exact.w, least, "right")))
                span(parent, exact.a[lighter], exact.b[lighter])
                joined = lighter.stop
                forest = returned.take(span(parent, returned.a, returned.b))
                if len(store.rows):
                    found = recover(store.rows, parent, request)
                    owing |= len(found.negative.a) > 0
                    forest = Counted.joined([forest, found.forest])
                parts.append(forest)
                lows.append(np.full(len(forest.a), least))
                highs.append(np.full(len(forest.a), greatest))
        summary = results.summary_of(self.setup.ids, Counted.joined(parts), len(parts) > 1, owing)
        summary.values |= {"low": np.concatenate(lows), "high": np.concatenate(highs)}
        return summary

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        ids, edges = summaries[0].ids, results.edges_of(summaries)
        low, high = results.gathered(summaries, "low"), results.gathered(summaries, "high")
        # Choosing by the upper ends makes ``high`` a bound on this forest as well as on the best.
        tree = lightest_joins(singletons(len(ids)), edges._replace(w=high))
        weights = (low[tree] + high[tree]) / 2
        result = {
            "weight": _total(weights),
            "edges": results.listed(ids, edges.take(tree), weights),
            "components": max(len(ids), request.vertices or 0) - len(tree),
            "estimated": int(np.count_nonzero(low[tree] < high[tree])),
        }
        guarantee = results.certain(summaries)
        if (low < high).any():
            least = _total(low[lightest_joins(singletons(len(ids)), edges._replace(w=low))])
            if least < (most := _total(high[tree])):
                guarantee = {"kind": "approximate", "low": least, "high": most, "confidence": 1.0}
        return Answer(result, guarantee)

    @property
    def state_version(self) -> int:
        return 2 if any(store.has_unknown for store in self._classes.stores.values()) else 1

    def exact_edges(self) -> Counted | None:
        if any(store.rows.settled().totals.any() for store in self._classes.stores.values()):
            return None
        edges = Counted.joined([table.edges() for table in self._classes.tables])
        return None if np.isnan(np.asarray(edges.w)).any() else edges

    def save(self) -> Arrays:
        return self._classes.save()

    def load(self, arrays: Arrays) -> None:
        self._classes.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._classes.nbytes

    @property
    def sketched_vertices(self) -> int:
        return len(results.promoted(self._classes.stores.values()))

    @property
    def debt(self) -> int:
        return sum(table.debt for table in self._classes.tables)


def _total(weights: F64) -> float:
    """Correctly rounded, so that it does not depend on the order of the edges."""
    return math.fsum(weights.tolist())
