"""The sketch of the minimum cut and a cut sparsifier, within 1 ± ε (Ahn, Guha, McGregor 2012)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sketches.agm import hybrid
from sketches.agm.bucket import GROUP
from sketches.core.arrays import Arrays, Bools
from sketches.core.batch import Batch
from sketches.core.table import Counted, EdgeTable
from sketches.cuts import results, weighted
from sketches.cuts.layers import Layer, Layers, Shape
from sketches.cuts.reading import Reading
from sketches.cuts.sampled import Sample
from sketches.cuts.weight_classes import GREATEST, LEAST, WEIGHTED_BYTES
from sketches.errors import SketchError
from sketches.interface import Answer, Edges, Query, Request, Setup, Sketch, Summary
from sketches.memory import Cost, Extent
from sketches.params import SEED, Param, Values
from sketches.unweighed import Unweighed

CONSTANTS = {"measured": 2.0, "proven": 24.0}
_ASSUMED_VERTICES = 1 << 20
_FEWEST_PATHS, _MOST_PATHS = 16, 1 << 15

_EPSILON = Param("epsilon", "number", "the relative error", 0.25, low=0.05, high=0.9)
_CONSTANT = Param(
    "constant",
    "choice",
    "the c in k = c·ln(n)/ε², the connectivity that a level keeps: measured is 2, proven is 24",
    "measured",
    choices=tuple(CONSTANTS),
)
_WEIGHTED = Param("weighted", "boolean", "take weights as capacities, and keep every edge", False)
_ROUNDS = replace(
    hybrid.ROUNDS,
    default=2 * GROUP,
    doc=f"widens the rows, as a multiple of {GROUP}; more make 'undetermined' rarer",
)
_SAMPLE = Param("sample", "boolean", "thin even a graph that is held exactly", False)
_ENDS = (
    Param("u", "vertex", "with v: find the least cut that parts these two"),
    Param("v", "vertex", "with u: the other vertex"),
)


def path_count(options: Values, vertices: int | None) -> int:
    """The k of each level: a cut of fewer than 2k edges is kept whole."""
    spread = math.log(vertices or _ASSUMED_VERTICES) / options["epsilon"] ** 2
    return max(_FEWEST_PATHS, math.ceil(CONSTANTS[options["constant"]] * spread))


def _shape(options: Values, vertices: int | None) -> Shape:
    return Shape(path_count(options, vertices), options["rounds"], options["promote_at"])


class MinCut(Sketch):
    """One shard's edges in nested samples, of which a query uses the first with a small cut.

    With ``weighted``, all of them lie exactly in the deepest one.
    """

    doc = "the minimum cut, of any size, within 1 ± ε under inserts and deletes"
    options = (_EPSILON, _CONSTANT, _WEIGHTED, SEED, hybrid.PROMOTE_AT, _ROUNDS)
    queries = (
        Query(
            "min_cut",
            "the fewest or lightest edges whose loss splits the graph, or parts u from v",
            _ENDS,
            cost=Cost(100, 90, names=1),
        ),
        Query(
            "sparsifier",
            "weighted edges that keep every cut within 1 ± ε",
            (_SAMPLE,),
            cost=Cost(80, 80, edge_rows=1),
        ),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options, self.weighted = setup.options, setup.options["weighted"]
        self._shape = _shape(options, setup.vertices)
        self._layers = Layers(options["seed"], f"min_cut/{setup.shard}", self._shape, setup.room)
        self._unweighed = Unweighed()
        if self.weighted:
            self._layers.tail = EdgeTable(weighted=True, salt=1)

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        hybrid.check_rounds(options)
        if (k := path_count(options, vertices)) > _MOST_PATHS:
            message = f"min_cut would keep {k:,} paths a level, over {_MOST_PATHS:,}"
            raise SketchError("bad_settings", f"{message}; raise epsilon")

    @classmethod
    def check_request(cls, request: Request) -> None:
        u, v = request.arguments.get("u"), request.arguments.get("v")
        if (u is None) != (v is None):
            raise SketchError("bad_command", "min_cut takes both u and v, or neither")
        if u is not None and u == v:
            raise SketchError("bad_command", "no cut parts a vertex from itself: u and v are one")
        if request.arguments.get("sample") and request.options["weighted"]:
            raise SketchError("bad_command", "a weighted min_cut sketch has no sample to give")

    @classmethod
    def notes(cls, options: Values, vertices: int | None) -> list[str]:
        if options["weighted"]:
            return ["min_cut with weighted keeps every edge, so its answers are exact"]
        return []

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        if options["weighted"]:
            return edges * WEIGHTED_BYTES
        return _shape(options, vertices).expected_bytes(vertices, edges)

    def screen(self, batch: Batch) -> Iterable[tuple[Bools, str]]:
        if self.weighted and batch.w is not None:
            within = (batch.w <= GREATEST) & ((batch.w >= LEAST) | (batch.w == 0))
            yield ~within, f"min_cut takes a weight of 0, or from {LEAST:g} to {GREATEST:g}"

    def update(self, edges: Edges) -> None:
        if self.weighted:
            self._layers.tail.add(edges.indexed)
        else:
            self._unweighed.note(edges.batch)
            self._layers.add(edges.indexed, len(self.setup.ids))

    @property
    def update_bytes(self) -> int:
        return (self._layers.tail if self.weighted else self._layers).update_bytes

    def extent(self, request: Request) -> Extent:
        size, rows = len(self.setup.ids), [store.rows for store in self._layers.stores]
        exact, k = sum(map(len, self._layers.tables)), self._shape.k
        edges = exact + sum(len(each) * min(4 * k + 80, len(each) // 2) for each in rows)
        widest = max((each.nbytes for each in rows if len(each)), default=0)
        nbytes = (20 if self.weighted else 13) * edges + widest // 4
        merging = 2 * widest + 80 * edges + 100 * size if widest else 0
        return Extent(self.setup.ids, edges, nbytes, 2 * nbytes + 16 * size + merging)

    def summarize(self, request: Request) -> Summary:
        ids = self.setup.ids
        if self.weighted:
            edges = results.present(self._layers.tail)
            summary = results.summary_of(ids, edges, False, self.debt > 0)
            summary.values["w"] = np.asarray(edges.w) * edges.times
            return summary
        reading = Reading(self._layers, len(ids), self._shape.k, request)
        summary = results.summary_of(ids, reading.edges, reading.sketched, reading.owing)
        vertices, values = reading.arrays(with_sums=request.name == "min_cut")
        summary.vertices |= vertices
        summary.values |= values
        return self._unweighed.warn(summary)

    @classmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        if request.name == "min_cut" and (trivial := results.nameless_cut(request, summaries)):
            return trivial
        if request.options["weighted"]:
            return weighted.answer(request, summaries)
        sample = Sample(request, summaries, path_count(request.options, request.vertices))
        return sample.sparsifier() if request.name == "sparsifier" else sample.min_cut()

    def exact_edges(self) -> Counted | None:
        parts = [store.exact_edges() for store in self._layers.stores]
        held = [part for part in parts if part is not None]
        if len(held) < len(parts):
            return None
        return Counted.joined([*held, self._layers.tail.edges()])

    @property
    def state_version(self) -> int:
        cells = any(isinstance(store, Layer) for store in self._layers.stores)
        return 2 if self.weighted or cells else 1

    def save(self) -> Arrays:
        return self._layers.save() | self._unweighed.save()

    def load(self, arrays: Arrays) -> None:
        self._layers.load(arrays)
        self._unweighed.load(arrays)

    @property
    def nbytes(self) -> int:
        return self._layers.nbytes

    @property
    def sketched_vertices(self) -> int:
        return len(results.promoted(self._layers.stores))

    @property
    def debt(self) -> int:
        return sum(table.debt for table in self._layers.tables)
