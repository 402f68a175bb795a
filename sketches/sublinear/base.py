"""What the sampling sketches have in common."""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.agm.hybrid import NEVER, PROMOTE_AT
from sketches.core.arrays import Arrays, nest, unnest
from sketches.core.batch import Batch
from sketches.core.ids import ID_UPDATE_BYTES
from sketches.core.table import Counted, EdgeTable
from sketches.errors import SketchError
from sketches.interface import Answer, Edges, Request, Setup, Sketch, Summary
from sketches.memory import Extent
from sketches.params import SEED, Param, Values
from sketches.sublinear.replay import replayed
from sketches.sublinear.sample import Hashed, Layer, Outer, Sample, sample_bytes
from sketches.worth import FORCE, LEAST_BYTES, SHARE

CONFIDENCE = Param(
    "confidence",
    "number",
    "the least chance that an answer is right; more takes a higher sampling rate",
    0.9,
    low=0.5,
    high=0.999999,
)
_UNSKETCHED = {"promote_at": NEVER}
ASSUMES_MATCHED_DELETES = "assumes_matched_deletes"
"""The verdict rests on a net count, which a delete that no insert matched would have lowered."""


def epsilon(doc: str, default: float | None = 0.25) -> Param:
    return Param("epsilon", "number", doc, default, low=0.001, high=0.9)


DISTANCE = epsilon("reject a graph that needs more than this share of its edges changed")
TESTER_OPTIONS = (DISTANCE, CONFIDENCE, SEED, FORCE, PROMOTE_AT)
Q = Param(
    "q",
    "integer",
    "Huang and Peng's q: more counts fewer sizes of component, each more closely",
    1,
    low=1,
    high=8,
)


class Forecast(NamedTuple):
    """What ``edgesketch plan`` shows of a sampling sketch, beside its size."""

    rate: float
    error: str


class Sampling(Sketch):
    """A sketch whose sampling rate follows from its options and the declared vertices.

    It starts at the rate 1, which keeps every edge, and goes to its own once that takes less.
    """

    sampled = True
    sample: Sample
    _sample_name = "sample"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._planned = self.rate(setup.options, setup.vertices or 0)
        self._start(self._planned if _forced(setup.options) else 1.0)

    @classmethod
    @abc.abstractmethod
    def rate(cls, options: Values, vertices: int) -> float:
        """The share of the graph that is sampled, once sampling has begun."""

    @classmethod
    @abc.abstractmethod
    def bytes_at(cls, options: Values, declared: int, rate: float, size: int, edges: int) -> int:
        """The likely size at some rate, when ``size`` of the declared vertices are mentioned."""

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        if vertices is None:
            message = f"{cls.queries[0].name} needs the graph's vertices, to set its sampling rate"
            raise SketchError("bad_settings", message)

    @classmethod
    def rate_at(cls, options: Values, vertices: int, edges: int) -> float:
        """The rate in use once the graph has grown to this size."""
        rate = cls.rate(options, vertices)
        exact = cls.bytes_at(options | _UNSKETCHED, vertices, 1, vertices, edges)
        pays = cls.bytes_at(options, vertices, rate, vertices, edges) < SHARE * exact
        return rate if _forced(options) or (pays and exact >= LEAST_BYTES) else 1.0

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        rate = cls.rate_at(options, vertices, edges)
        held = options | (_UNSKETCHED if rate > cls.rate(options, vertices) else {})
        return cls.bytes_at(held, vertices, rate, vertices, edges)

    @classmethod
    def forecast(cls, options: Values, vertices: int, edges: int) -> Forecast:
        rate = cls.rate_at(options, vertices, edges)
        error = f"may accept within {options['epsilon'] * edges:,.0f} edges"
        return Forecast(rate, error if rate < 1 else "none")

    @classmethod
    def notes(cls, options: Values, vertices: int | None) -> list[str]:
        if _forced(options) or vertices is None:
            return []
        name, rate = cls.queries[0].name, cls.rate(options, vertices)
        sizes = (int(1.25**step) for step in range(200))
        paying = (edges for edges in sizes if cls.rate_at(options, vertices, edges) < 1)
        edges = next(paying, None) if rate < 1 else None
        if edges is None or 2 * edges > vertices**2:
            return [
                f"{name} keeps every edge: on {vertices:,} vertices a sample would save nothing"
            ]
        until = f"about {float(f'{edges:.2g}'):,.0f} edges" if edges > 1 else "64 KiB"
        then = f"a sample at the rate {rate:g} then takes less"
        return [f"{name} keeps every edge up to {until}; {then}"]

    @abc.abstractmethod
    def begin(self, rate: float, promote_at: int | None) -> None:
        """Make the parts of an empty state, ``sample`` among them."""

    @abc.abstractmethod
    def take(self, batch: Batch) -> None:
        """Add updates. A sign may be any count."""

    @abc.abstractmethod
    def tables(self) -> list[tuple[EdgeTable, float | None]] | None:
        """The edges between sampled vertices, by their weight; None if rows hold some."""

    @abc.abstractmethod
    def parts(self) -> dict[str, Any]:
        """The state, as parts that each have ``save`` and ``load``."""

    def size_at(self, options: Values, rate: float, size: int, edges: int) -> int:
        """:meth:`bytes_at`, with what the stream has shown."""
        return self.bytes_at(options, self.setup.vertices or 0, rate, size, edges)

    def update(self, edges: Edges) -> None:
        self.take(edges.batch)
        if self.sample.rate > self._planned and self.nbytes >= LEAST_BYTES and self._pays():
            whole, pieces = self.sample, _pieces(self.tables() or [])
            self._start(self._planned)
            for batch in replayed(whole.ids, pieces):
                self.take(batch)
            self.sample.tally = whole.tally

    def exact_edges(self) -> Counted | None:
        """This enters the vertices in the graph's dictionary, which a sampler otherwise avoids."""
        if self.sample.rate < 1 or (tables := self.tables()) is None:
            return None
        index, edges = self.setup.ids.absorb(self.sample.ids), Counted.joined([*_pieces(tables)])
        a, b = index[edges.a], index[edges.b]
        return edges._replace(a=np.minimum(a, b), b=np.maximum(a, b))

    @property
    def state_version(self) -> int:
        return 2 if self.sample.rate > self._planned else 1

    def save(self) -> Arrays:
        saved = (nest(name, part.save()) for name, part in self.parts().items())
        return {name: array for arrays in saved for name, array in arrays.items()}

    def load(self, arrays: Arrays) -> None:
        self._start(float(arrays[f"{self._sample_name}/rate"][0]))
        for name, part in self.parts().items():
            part.load(unnest(name, arrays))

    def _start(self, rate: float) -> None:
        # Rows could not give their edges to the sample.
        self.begin(rate, NEVER if rate > self._planned else self.setup.options.get("promote_at"))

    def _pays(self) -> bool:
        """Whether a sample is smaller now, and would be if every declared vertex were mentioned."""
        options, edges = self.setup.options, sum(len(table) for table, _ in self.tables() or [])
        return all(
            self.size_at(options, self._planned, size, edges)
            < SHARE * self.size_at(options | _UNSKETCHED, 1, size, edges)
            for size in (len(self.sample.ids), self.setup.vertices or 0)
        )


def _forced(options: Values) -> bool:
    return bool(options["force"]) or options.get("promote_at") is not None


def _pieces(tables: list[tuple[EdgeTable, float | None]]) -> Iterator[Counted]:
    for table, weight in tables:
        for edges in table.pieces():
            yield edges if weight is None else edges._replace(w=np.full(len(edges.a), weight))


class OneLayer(Sampling):
    """A sampling sketch of one unweighted graph."""

    def begin(self, rate: float, promote_at: int | None) -> None:
        self.sample = Sample(self.setup.options["seed"], rate)
        self.layer = Layer(self.setup, "sampled", promote_at)

    @classmethod
    def bytes_at(cls, options: Values, declared: int, rate: float, size: int, edges: int) -> int:
        return sample_bytes(options, rate, size, edges)

    def take(self, batch: Batch) -> None:
        self.add(self.sample.select(batch))

    def tables(self) -> list[tuple[EdgeTable, float | None]] | None:
        return None if self.layer.in_rows else [(self.layer.store.table, None)]

    def add(self, updates: Hashed) -> tuple[Counted, Outer]:
        """Add updates that have a sampled end, and return the edges that they were."""
        inner, outer = self.sample.split(updates)
        self.layer.add(inner, outer, len(self.sample.ids))
        return inner, outer

    @property
    def update_bytes(self) -> int:
        return ID_UPDATE_BYTES + self.layer.update_bytes

    def extent(self, request: Request) -> Extent:
        return self.layer.extent(self.sample.ids)

    def summarize(self, request: Request) -> Summary:
        summary = self.sample.summary(self.sketched_vertices)
        self.layer.describe(summary, request)
        return summary

    def parts(self) -> dict[str, Any]:
        return {"sample": self.sample, "layer": self.layer}

    @property
    def nbytes(self) -> int:
        return self.sample.ids.nbytes + self.layer.nbytes

    @property
    def sketched_vertices(self) -> int:
        return len(self.layer.store.rows)

    @property
    def debt(self) -> int:
        return self.layer.store.table.debt


def gathered(summaries: Sequence[Summary], name: str) -> NDArray[Any]:
    """One array of every shard, end to end. A shard that lacks it adds nothing."""
    found = ((summary.vertices | summary.values).get(name) for summary in summaries)
    arrays = [array for array in found if array is not None]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class Tally(NamedTuple):
    """The graph's net count of edges, and the deletes that it has seen."""

    edges: int
    deletes: int


def tally_of(summaries: Sequence[Summary]) -> Tally:
    return Tally(*gathered(summaries, "tally").reshape(-1, 2).sum(axis=0).tolist())


class Rejection(NamedTuple):
    """Why a tester rejects."""

    reason: str
    witness: dict[str, Any] | None = None
    warnings: tuple[str, ...] = ()


def guarantee(summaries: Sequence[Summary], kind: str, **claim: float) -> dict[str, Any]:
    """What an answer may claim. One from every edge is exact, and has the same fields."""
    if gathered(summaries, "whole").all() and claim.get("low") == claim.get("high"):
        return {"kind": "exact", **claim, "confidence": 1.0}
    return {"kind": kind, **claim}


def verdict(request: Request, summaries: Sequence[Summary], rejection: Rejection | None) -> Answer:
    """A tester's answer."""
    reason, witness, warnings = rejection or (None, None, ())
    rate = float(gathered(summaries, "rate").min())
    result = {"accept": rejection is None, "witness": witness, "reason": reason, "rate": rate}
    claim = {name: request.options[name] for name in ("epsilon", "confidence")}
    return Answer(result, guarantee(summaries, "test", **claim), list(warnings))
