"""What the sampling sketches have in common."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.agm.hybrid import PROMOTE_AT
from sketches.core.arrays import Arrays, nest, unnest
from sketches.core.ids import ID_UPDATE_BYTES
from sketches.core.table import Counted
from sketches.errors import SketchError
from sketches.interface import Answer, Edges, Request, Setup, Sketch, Summary
from sketches.memory import Extent
from sketches.params import SEED, Param, Values
from sketches.sublinear.sample import Hashed, Layer, Outer, Sample, sample_bytes

CONFIDENCE = Param(
    "confidence",
    "number",
    "the least chance that an answer is right; more takes a higher sampling rate",
    0.9,
    low=0.5,
    high=0.999999,
)
ASSUMES_MATCHED_DELETES = "assumes_matched_deletes"
"""The verdict rests on a net count, which a delete that no insert matched would have lowered."""


def epsilon(doc: str, default: float | None = 0.25) -> Param:
    return Param("epsilon", "number", doc, default, low=0.001, high=0.9)


DISTANCE = epsilon("reject a graph that needs more than this share of its edges changed")
TESTER_OPTIONS = (DISTANCE, CONFIDENCE, SEED, PROMOTE_AT)


class Forecast(NamedTuple):
    """What ``edgesketch plan`` shows of a sampling sketch, beside its size."""

    rate: float
    error: str


class Sampling(Sketch):
    """A sketch whose sampling rate follows from its options and the declared vertices."""

    sampled = True

    @classmethod
    @abc.abstractmethod
    def rate(cls, options: Values, vertices: int) -> float:
        """The share of the graph that is sampled."""

    @classmethod
    def check(cls, options: Values, vertices: int | None) -> None:
        if vertices is None:
            message = f"{cls.queries[0].name} needs the graph's vertices, to set its sampling rate"
            raise SketchError("bad_settings", message)

    @classmethod
    def forecast(cls, options: Values, vertices: int, edges: int) -> Forecast:
        rate = cls.rate(options, vertices)
        error = f"may accept within {options['epsilon'] * edges:,.0f} edges"
        return Forecast(rate, error if rate < 1 else "none")

    @abc.abstractmethod
    def parts(self) -> dict[str, Any]:
        """The state, as parts that each have ``save`` and ``load``."""

    def save(self) -> Arrays:
        saved = (nest(name, part.save()) for name, part in self.parts().items())
        return {name: array for arrays in saved for name, array in arrays.items()}

    def load(self, arrays: Arrays) -> None:
        for name, part in self.parts().items():
            part.load(unnest(name, arrays))


class OneLayer(Sampling):
    """A sampling sketch of one unweighted graph."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.sample = Sample(setup.options["seed"], self.rate(setup.options, setup.vertices or 0))
        self.layer = Layer(setup, "sampled", setup.options["promote_at"])

    @classmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        return sample_bytes(options, cls.rate(options, vertices), vertices, edges)

    def update(self, edges: Edges) -> None:
        self.add(self.sample.select(edges.batch))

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
        summary = self.sample.summary()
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
    return np.concatenate([array for array in found if array is not None])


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


def verdict(request: Request, rate: float, rejection: Rejection | None) -> Answer:
    """A tester's answer."""
    reason, witness, warnings = rejection or (None, None, ())
    result = {"accept": rejection is None, "witness": witness, "reason": reason, "rate": rate}
    claim = {name: request.options[name] for name in ("epsilon", "confidence")}
    return Answer(result, {"kind": "test", **claim}, list(warnings))
