"""The library's public class: a graph that takes updates and answers queries, with no broker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketches.combine import combine, time_limit
from sketches.core.arrays import Arrays
from sketches.core.batch import Batch
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.interface import Answer
from sketches.settings import Settings


class Graph:
    """An undirected multigraph, held in sketches. Use it from one thread at a time.

    The arguments are those of the ``create`` command.

    >>> graph = Graph()
    >>> graph.insert(["a", "b", "c"], ["b", "c", "d"])
    >>> graph.delete("b", "c")
    >>> graph.query("components").result["count"]
    2
    """

    def __init__(
        self,
        sketches: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        vertices: int | None = None,
        edges: str = "counted",
    ) -> None:
        given = {"sketches": sketches, "vertices": vertices, "edges": edges}
        self._engine = Engine(Settings.parse(given))

    def insert(self, u: ArrayLike, v: ArrayLike, w: ArrayLike | None = None) -> None:
        """Insert one edge, or one for each row of the columns."""
        self.update(u, v, w)

    def delete(self, u: ArrayLike, v: ArrayLike, w: ArrayLike | None = None) -> None:
        """Delete edges. Where a sketch uses weights, give each the weight of its insert."""
        self.update(u, v, w, delete=True)

    def update(
        self, u: ArrayLike, v: ArrayLike, w: ArrayLike | None = None, *, delete: ArrayLike = False
    ) -> None:
        """Apply inserts, and deletes where ``delete`` is true. If one is refused, none applies."""
        batch = Batch.of(u, v, w, delete)
        for rows, reason in self._engine.refusals(batch):
            raise SketchError("bad_update", f"update {rows[0]}: {reason}")
        self._engine.apply(batch)

    def query(self, command: str, /, *, timeout: float | None = None, **arguments: Any) -> Answer:
        """Answer one query, or raise :class:`SketchError`."""
        sketch, request = self._engine.settings.request(command, arguments)
        with time_limit(request, timeout):
            return combine(sketch, request, [self._engine.summarize(sketch, request)])

    def status(self) -> dict[str, int]:
        """The counters of the ``status`` command."""
        return self._engine.status()

    def save(self) -> tuple[dict[str, Any], Arrays]:
        """A copy of the state: a header fit for JSON, and named arrays."""
        header, arrays = self._engine.save()
        return header, {name: np.array(array) for name, array in arrays.items()}

    @classmethod
    def load(cls, header: Mapping[str, Any], arrays: Mapping[str, ArrayLike]) -> "Graph":
        """A graph from what :meth:`save` returned, in this release or an earlier one."""
        graph = cls.__new__(cls)
        graph._engine = Engine.load(dict(header), {n: np.array(a) for n, a in arrays.items()})
        return graph
