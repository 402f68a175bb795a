"""The library's public class: a graph that takes updates and answers queries, with no broker."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketches.agm.answers import look_up
from sketches.agm.union import connectivity_of
from sketches.altering import altered
from sketches.combine import combine, time_limit
from sketches.core.arrays import I64, Arrays, nest, unnest
from sketches.core.batch import Batch, Singles, id_column
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.feed import Labels, Step, Tracker
from sketches.interface import Answer, Request, Summary
from sketches.settings import Settings
from sketches.times import instants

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
        feed: bool = False,
        window: float | str | timedelta | None = None,
        clock: str = "event",
        forget_isolated: bool = False,
    ) -> None:
        given: dict[str, Any] = {"sketches": sketches, "vertices": vertices, "edges": edges}
        given |= {
            "feed": feed,
            "window": window,
            "clock": clock,
            "forget_isolated": forget_isolated,
        }
        self._adopt(Engine(Settings.parse(given)), Tracker())

    def _adopt(self, engine: Engine, tracker: Tracker) -> None:
        self._held, self._singles, self._tracker = engine, Singles(), tracker
        self._steps: list[Step] = []
        self._listening = False

    def __repr__(self) -> str:
        engine, status = self._engine, self.status()
        counts = {"vertices": len(engine.ids) - engine.ids.hidden_count} if engine.keeps_ids else {}
        counts |= {"edges": status["edges"], "bytes": status["state_bytes"]}
        shown = ", ".join(f"{name}={count:_}" for name, count in counts.items())
        return f"<Graph of {', '.join(engine.settings.sketches)}: {shown}>"

    def __getstate__(self) -> tuple[dict[str, Any], Arrays]:
        header, arrays = self._engine.save()
        if (tracker := self._tracker).number:
            header["feed"] = {"number": tracker.number, "next_id": tracker.next_id}
            header["feed"]["told"] = tracker.told and not self._steps
            arrays |= nest("feed", tracker.labels().save())
        return header, arrays

    def __setstate__(self, state: tuple[Mapping[str, Any], Mapping[str, ArrayLike]]) -> None:
        header, arrays = dict(state[0]), {name: np.array(a) for name, a in state[1].items()}
        labels = Labels.load(unnest("feed", arrays)) if "feed" in header else None
        self._adopt(Engine.load(header, arrays), Tracker(labels, **header.get("feed", {})))

    def insert(
        self, u: ArrayLike, v: ArrayLike, w: ArrayLike | None = None, *, t: Any = None
    ) -> None:
        """Insert one edge, or one for each row of the columns."""
        self.update(u, v, w, t=t)

    def delete(
        self, u: ArrayLike, v: ArrayLike, w: ArrayLike | None = None, *, t: Any = None
    ) -> None:
        """Delete edges. Where a sketch uses weights, give each the weight of its insert."""
        self.update(u, v, w, delete=True, t=t)

    def remove(self, vertices: ArrayLike, *, t: Any = None) -> None:
        """End one vertex or several, with all their edges. It needs a set or a window."""
        batch = Batch.of(vertices, vertices)
        self._apply(replace(batch, sign=np.zeros(len(batch), np.int8)), t)

    def update(
        self,
        u: ArrayLike,
        v: ArrayLike,
        w: ArrayLike | None = None,
        *,
        delete: ArrayLike = False,
        t: Any = None,
    ) -> None:
        """Apply inserts, and deletes where ``delete`` is true. If one is refused, none applies.

        ``t`` is one time or one for each, and the present if left out. Most graphs ignore it.
        """
        is_plain = self._held.screen.takes_any(w is not None, delete is not False)
        if not (is_plain and self._singles.add(u, v, w, delete)):
            self._apply(Batch.of(u, v, w, delete), t)
        elif len(self._singles) >= _MOST_SINGLES:
            self._held.apply(self._singles.take())

    def query(self, command: str, /, *, timeout: float | None = None, **arguments: Any) -> Answer:
        """Answer one query, or raise :class:`SketchError`."""
        engine = self._engine
        sketch, request = engine.settings.request(command, arguments)
        if timeout is None:  # which spares a quick query the cost of a context
            answer = combine(sketch, request, [self._summarize(sketch, request)])
        else:
            with time_limit(request, timeout):
                answer = combine(sketch, request, [self._summarize(sketch, request)])
        answer.horizon = engine.horizon
        return answer

    def lookup(self, vertices: ArrayLike) -> tuple[I64, I64]:
        """The query ``lookup`` on arrays: each vertex's component, and that component's size.

        Within one call, equal numbers mean connected, and with a feed they are its ids. A vertex
        never mentioned has -1 and 0.

        >>> graph = Graph()
        >>> graph.insert([1, 2, 7], [2, 3, 8])
        >>> component, size = graph.lookup(np.array([1, 3, 8, 99]))
        >>> (component == component[0]).tolist(), size.tolist()
        ([True, True, False, False], [3, 3, 2, 0])
        """
        engine = self._engine
        sketch, request = engine.settings.request("lookup", {"vertices": []})
        found = engine.ids.find_column(*id_column(vertices))
        summary = self._summarize(sketch, request)
        labels, sizes = look_up(summary.shortcut, found)
        return labels if summary.component_ids is None else summary.component_ids(found), sizes

    def changes(self) -> list[Step]:
        """The steps of the feed since the last call. The first call has every vertex's label.

        This takes a step, as each ``lookup`` does, unless the components are as they were.

        >>> graph = Graph(feed=True)
        >>> graph.insert([1, 2, 7], [2, 3, 8])
        >>> graph.changes()[0].labels
        {1: 0, 2: 0, 3: 0, 7: 1, 8: 1}
        >>> graph.insert(3, 7)
        >>> graph.changes()[0].events
        [{'step': 2, 'event': 'merge', 'component': 0, 'other': 1, 'size': 3, 'other_size': 2}]
        """
        if not self._engine.settings.feed:
            raise SketchError("no_feed", "the graph has no feed; pass feed=True, or alter it")
        self._listening = True
        self._step()
        steps, self._steps = self._steps, []
        return steps

    def alter(
        self,
        *,
        feed: bool | None = None,
        add: Mapping[str, Mapping[str, Any]] | None = None,
        remove: Sequence[str] = (),
    ) -> None:
        """Turn the feed on or off, add sketches if the edges are held exactly, or remove some."""
        given = {"feed": feed, "add": add, "remove": remove}
        self._held = altered(self._engine, self._held.settings.altered(given))
        if not self._held.settings.feed:
            self._adopt(self._held, Tracker(None, self._tracker.number, self._tracker.next_id))

    def status(self) -> dict[str, int]:
        """The counters of the ``status`` command."""
        return self._engine.status()

    def save(self) -> tuple[dict[str, Any], Arrays]:
        """A copy of the state: a header fit for JSON, and named arrays."""
        header, arrays = self.__getstate__()
        return header, {name: np.array(array) for name, array in arrays.items()}

    @classmethod
    def load(cls, header: Mapping[str, Any], arrays: Mapping[str, ArrayLike]) -> "Graph":
        """A graph from what :meth:`save` returned, in this release or an earlier one."""
        graph = cls.__new__(cls)
        graph.__setstate__((header, arrays))
        return graph

    def _apply(self, batch: Batch, t: Any) -> None:
        engine = self._held
        if len(self._singles):
            engine.apply(self._singles.take())
        if engine.screen.lead:
            now = time.time()
            try:
                times = instants(now if t is None else t, len(batch))
            except (TypeError, ValueError):
                expected = "seconds since 1970, dates with a zone, or RFC 3339 texts"
                raise SketchError(
                    "bad_update", f"t takes {expected}: one, or one for each"
                ) from None
            batch = replace(batch, t=times, arrived=np.broadcast_to(now, len(batch)))
            if engine.settings.clock == "wall":
                engine.advance(now)
        for rows, reason in engine.refusals(batch):
            raise SketchError("bad_update", f"update {rows[0]}: {reason}")
        engine.apply(batch)

    def _summarize(self, sketch: str, request: Request) -> Summary:
        if request.name != "lookup" or not self._held.settings.feed:
            return self._held.summarize(sketch, request)
        self._step()
        return replace(self._held.summarize(sketch, request), component_ids=self._tracker.ids_of)

    def _step(self) -> None:
        engine, tracker = self._held, self._tracker
        untold, tracker.told = not tracker.told, tracker.told or not self._listening
        step = tracker.step(engine.ids, connectivity_of(engine).keeper)
        if not self._listening:  # steps that nobody may ever ask for must not pile up
            tracker.told = not (untold or step)
        elif step is not None:
            self._steps.append(step)

    @property
    def _engine(self) -> Engine:
        """The engine, once it has taken the single updates that were waiting, and expired edges."""
        engine = self._held
        if len(self._singles):
            engine.apply(self._singles.take())
        if engine.settings.window is not None:
            if engine.settings.clock == "wall":
                engine.advance(time.time())
            engine.settle()
        return engine
