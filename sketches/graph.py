"""The library's public class: a graph that takes updates and answers queries, with no broker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketches.agm.answers import look_up
from sketches.combine import combine, time_limit
from sketches.core.arrays import I64, Arrays
from sketches.core.batch import Batch, Singles, id_column
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.interface import Answer
from sketches.settings import Settings

_MOST_SINGLES = 4096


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
        self._held = Engine(Settings.parse(given))
        self._singles = Singles()

    def __repr__(self) -> str:
        engine, status = self._engine, self.status()
        counts = {"vertices": len(engine.ids)} if engine.keeps_ids else {}
        counts |= {"edges": status["edges"], "bytes": status["state_bytes"]}
        shown = ", ".join(f"{name}={count:_}" for name, count in counts.items())
        return f"<Graph of {', '.join(engine.settings.sketches)}: {shown}>"

    def __getstate__(self) -> tuple[dict[str, Any], Arrays]:
        return self._engine.save()

    def __setstate__(self, state: tuple[Mapping[str, Any], Mapping[str, ArrayLike]]) -> None:
        header, arrays = state
        self._held = Engine.load(dict(header), {name: np.array(a) for name, a in arrays.items()})
        self._singles = Singles()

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
        if self._held.takes_any(w is not None, delete is not False) and self._singles.add(
            u, v, w, delete
        ):
            if len(self._singles) >= _MOST_SINGLES:
                self._held.apply(self._singles.take())
            return
        engine, batch = self._engine, Batch.of(u, v, w, delete)
        for rows, reason in engine.refusals(batch):
            raise SketchError("bad_update", f"update {rows[0]}: {reason}")
        engine.apply(batch)

    def query(self, command: str, /, *, timeout: float | None = None, **arguments: Any) -> Answer:
        """Answer one query, or raise :class:`SketchError`."""
        engine = self._engine
        sketch, request = engine.settings.request(command, arguments)
        if timeout is None:  # which spares a quick query the cost of a context
            return combine(sketch, request, [engine.summarize(sketch, request)])
        with time_limit(request, timeout):
            return combine(sketch, request, [engine.summarize(sketch, request)])

    def lookup(self, vertices: ArrayLike) -> tuple[I64, I64]:
        """The query ``lookup`` on arrays: each vertex's component, and that component's size.

        Within one call, equal numbers mean connected. A vertex never mentioned has -1 and 0.

        >>> graph = Graph()
        >>> graph.insert([1, 2, 7], [2, 3, 8])
        >>> component, size = graph.lookup(np.array([1, 3, 8, 99]))
        >>> (component == component[0]).tolist(), size.tolist()
        ([True, True, False, False], [3, 3, 2, 0])
        """
        engine = self._engine
        sketch, request = engine.settings.request("lookup", {"vertices": []})
        found = engine.ids.find_column(*id_column(vertices))
        return look_up(engine.summarize(sketch, request).shortcut, found)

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
        graph.__setstate__((header, arrays))
        return graph

    @property
    def _engine(self) -> Engine:
        """The engine, once it has taken the single updates that were waiting."""
        if len(self._singles):
            self._held.apply(self._singles.take())
        return self._held
