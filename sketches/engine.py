"""Runs one shard of one graph: feeds batches to its sketches, and summarises them."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sketches.core.arrays import Arrays, Bools, nest, unnest
from sketches.core.batch import Batch
from sketches.core.ids import ID_UPDATE_BYTES
from sketches.core.keys import keys_of
from sketches.core.living_ids import LivingIds
from sketches.core.room import Room
from sketches.core.row_table import RowTable
from sketches.core.table import Counted
from sketches.errors import SketchError
from sketches.interface import Edges, Request, Setup, Sketch, Summary
from sketches.lifetimes import Lifetimes
from sketches.memory import answer_bytes
from sketches.registry import sketch_class
from sketches.screening import Refusal, Screen
from sketches.settings import Settings
from sketches.sharding import shard_of
from sketches.window.window import Window

STATE_VERSION = 2
"""A state that needs nothing of version 2, such as times or keyed rows, is saved as version 1."""
_CHUNK = 1 << 17
_NO_UPDATES = Batch.of([], [])
_ZERO = np.zeros((), np.int32)  # compares faster than a Python integer


class Engine:
    """One shard of one graph, with its dictionary, sketches and counters. Not thread-safe.

    ``analyze``, the worker and :class:`sketches.Graph` all run this.
    """

    def __init__(self, settings: Settings, shard: int = 0, shards: int = 1) -> None:
        self.settings = settings
        self.updates = self.refused = 0
        self.warnings: set[str] = set()
        self._edges = 0
        self.place = (shard, shards)
        self._ids = LivingIds()
        self._room = Room()
        self.rows = RowTable()
        self._sketches = {}
        for name in settings.sketches:
            setup = Setup(
                settings.options_of(name), settings.vertices, self._ids, *self.place, self._room
            )
            self._sketches[name] = sketch_class(name)(setup)
        self.keeps_ids = not all(sketch.sampled for sketch in self._sketches.values())
        self.screen = Screen(settings, self._sketches)
        self._lifetimes = Lifetimes(settings, self._ids, self.weighted)
        self._measure_update()

    @property
    def update_bytes(self) -> int:
        """The most that one more update can add to the state. Any thread may read it.

        It leaves out the bytes of text ids and the optional growth that ``room`` limits. A table
        or a dictionary grows in steps, of which each update is charged only its share.
        """
        return self._update_bytes

    def refusals(self, batch: Batch) -> list[Refusal]:
        """The updates that the graph cannot take. Each is listed once."""
        return self.screen.refusals(batch)

    def apply(self, batch: Batch, room: int | None = None) -> list[Refusal]:
        """Apply every update that all the sketches can take, and return the others.

        ``room`` limits the bytes that optional growth, such as new sketch rows, takes in this
        call. What does not fit stays in the exact tables, until a later call has room for it.
        """
        self.allow(room)
        refusals = self.refusals(batch)
        if refusals:
            rows, own = np.concatenate([it.rows for it in refusals]), self._counted(batch)
            if own is not True:
                refusals = [it._replace(rows=it.rows[own[it.rows]]) for it in refusals]
                refusals = [it for it in refusals if len(it.rows)]
            self.refused += sum(len(it.rows) for it in refusals)
            if self.screen.inserts_only and (batch.sign[rows] < 0).any():
                self.warnings.add("deletes_refused")
            batch = batch.take(np.delete(np.arange(len(batch)), rows))
        for start in range(0, len(batch), _CHUNK):
            self._apply(batch if len(batch) <= _CHUNK else batch.take(slice(start, start + _CHUNK)))
        self._measure_update()
        return refusals

    def advance(self, now: float) -> None:
        """Move a window's clock on, for a time that another shard or the wall has shown."""
        if self.window is not None and now > -math.inf and self.window.advance(now):
            self._lifetimes.is_behind = True

    @property
    def is_behind(self) -> bool:
        """Whether some edges may have expired, and not been deleted yet."""
        return self._lifetimes.is_behind

    def expire(self) -> None:
        """Delete a bounded number of the edges that have expired."""

        def take(gone: Counted) -> None:
            edges = Edges(_NO_UPDATES, self._ids)
            edges.indexed = gone
            self._feed(edges)

        if self.is_behind:
            self._lifetimes.expire(take)

    def settle(self) -> None:
        """Delete all that have. It must come before a query."""
        while self._lifetimes.is_behind:
            self.expire()

    @property
    def window(self) -> Window | None:
        return self._lifetimes.window

    @property
    def horizon(self) -> float | None:
        return None if self.window is None else self.window.horizon

    def allow(self, room: int | None) -> None:
        """Limit optional growth from now on: new sketch rows, and forests that queries keep."""
        self._room.left = math.inf if room is None else max(0, room)

    @property
    def spare_bytes(self) -> int:
        """The part of the state that is kept only to make queries quicker."""
        return sum(sketch.spare_bytes for sketch in self._sketches.values())

    def shed(self) -> None:
        """Free the spare bytes."""
        for sketch in self._sketches.values():
            sketch.shed()

    def exact_edges(self, weighted: bool) -> Counted | None:
        """Every edge with its count, and its weight if ``weighted``; if any part holds them all."""
        self.settle()
        if (table := self._lifetimes.set) is not None:
            return table.edges()
        if self.window is not None:
            return self.window.edges() if self.window.weighted or not weighted else None
        held = (s.exact_edges() for s in self._sketches.values() if s.weighted or not weighted)
        return next((edges for edges in held if edges is not None), None)

    @property
    def weighted(self) -> bool:
        """Whether any of its sketches uses the weights."""
        return any(sketch.weighted for sketch in self._sketches.values())

    def query_bytes(self, sketch: str, request: Request, sent: bool = True) -> tuple[int, int]:
        """From above, the peak memory of ``summarize``, and this shard's share of ``combine``'s.

        The second includes the result's Python objects and their JSON, and on several shards the
        summary's copies, if it is ``sent``.
        """
        held = self._sketches[sketch]
        cost = next(query.cost for query in held.queries if query.name == request.name)
        extent = held.extent(request)
        if self._ids.has_ended and (sketch != "connectivity" or self.shards > 1):
            extent = extent.plus(0, 0, extent.nbytes + self._ids.nbytes)  # a copy without them
        return extent.peak, answer_bytes(cost, extent, self.place[1] if sent else 1)

    def summarize(self, sketch: str, request: Request) -> Summary:
        summary = self._sketches[sketch].summarize(request)
        summary.warnings |= self.warnings
        knows_hidden = sketch == "connectivity" and self.shards == 1
        return _without_ended(summary) if self._ids.has_ended and not knows_hidden else summary

    @property
    def ids(self) -> LivingIds:
        """The dictionary between ids and the indexes that sketches and their followers use."""
        return self._ids

    @property
    def shards(self) -> int:
        return self.place[1]

    def sketch(self, name: str) -> Sketch:
        return self._sketches[name]

    @property
    def nbytes(self) -> int:
        held = self._ids.nbytes + self.rows.nbytes + self._lifetimes.nbytes
        return held + sum(sketch.nbytes for sketch in self._sketches.values())

    def status(self) -> dict[str, int]:
        """Counters that add up over shards."""
        sketches = self._sketches.values()
        return {
            "updates": self.updates,
            "refused": self.refused,
            "edges": max(0, self._edges + max(sketch.debt for sketch in sketches)),
            "state_bytes": self.nbytes,
            "sketched_vertices": max(sketch.sketched_vertices for sketch in sketches),
        } | ({} if self.window is None else {"late": self.window.late})

    def save(self) -> tuple[dict[str, Any], Arrays]:
        """A plain header, and views of the state that are valid until the next update."""
        versions = [sketch.state_version for sketch in self._sketches.values()]
        extended = len(self.settings.as_dict()) > 3 or self.settings.is_timed
        header = {
            "version": 2 if len(self.rows) or self._ids.has_ended or extended else max(versions),
            "settings": self.settings.as_dict(),
            "place": list(self.place),
            "counters": [self.updates, self.refused, self._edges],
            "warnings": sorted(self.warnings),
        }
        arrays = self._lifetimes.save()
        for name, part in self._parts().items():
            arrays |= nest(name, part.save())
        return header, arrays

    @classmethod
    def load(cls, header: dict[str, Any], arrays: Arrays) -> "Engine":
        """The inverse of :meth:`save`. The arrays are adopted, not copied."""
        if header.get("version") not in range(1, STATE_VERSION + 1):
            found = f"the saved graph has format version {header.get('version')!r:.20}"
            raise SketchError("bad_format", f"{found}; this release reads up to {STATE_VERSION}")
        engine = cls(Settings.parse(header["settings"]), *header["place"])
        engine.updates, engine.refused, engine._edges = header["counters"]
        engine.warnings = set(header["warnings"])
        engine._lifetimes.load(arrays)
        for name, part in engine._parts().items():
            part.load(unnest(name, arrays))
        engine._measure_update()
        return engine

    def _measure_update(self) -> None:
        total = (
            ID_UPDATE_BYTES * self.keeps_ids + self.rows.update_bytes + self._lifetimes.update_bytes
        )
        self._update_bytes = total + sum(s.update_bytes for s in self._sketches.values())

    def _parts(self) -> dict[str, Any]:
        return {"ids": self._ids, "rows": self.rows, **self._sketches}

    def _counted(self, batch: Batch) -> Bools | Literal[True]:
        """The updates that count here. Every shard gets a removal, and one that clears a row."""
        shard, shards = self.place
        if batch.key is None and (shards == 1 or batch.sign.all()):
            return True
        return np.asarray(
            ~batch.clears() & ((batch.sign != 0) | (shard_of(batch, shards) == shard))
        )

    def _apply(self, batch: Batch) -> None:
        own = self._counted(batch)
        self.updates += len(batch) if own is True else int(own.sum())
        if batch.key is not None and not self.screen.takes_rows:
            batch, own = replace(batch.take(~batch.clears()), key=None), True
        if self.window is not None and len(batch):
            batch = self.window.timely(batch, own)
        edges = Edges(batch, self._ids)
        if batch.key is not None:
            edges.indexed = self.rows.changes(batch, self._ids)
            edges.batch = batch.take(~batch.clears())
        self._lifetimes.releases = not len(self.rows)  # a row's entries name vertices too
        if len(batch):
            self._lifetimes.filter(edges)
            self._feed(edges)
        self.expire()

    def _feed(self, edges: Edges) -> None:
        if self.keeps_ids:
            times = edges.indexed.times  # each is 1 or -1
            self._edges += len(times) - 2 * int(np.count_nonzero(times < _ZERO))
        else:
            batch = edges.batch
            first, second = (keys_of(ids, batch.names).words for ids in (batch.u, batch.v))
            self._edges += int(batch.sign.sum(where=first != second, dtype=np.int64))
        for sketch in self._sketches.values():
            sketch.update(edges)


def _without_ended(summary: Summary) -> Summary:
    """The summary with a dictionary of just the vertices that exist."""
    present, vertices, values = summary.ids.present(), dict(summary.vertices), dict(summary.values)
    rank = np.full(len(summary.ids), -1, np.int32)
    rank[present] = np.arange(len(present))
    for name, columns in summary.per_vertex.items():
        kept = rank[vertices[name]] >= 0
        vertices[name] = vertices[name][kept]
        values |= {column: values[column][kept] for column in columns}
    vertices = {name: rank[indexes] for name, indexes in vertices.items()}
    assert not any((indexes < 0).any() for indexes in vertices.values())
    return Summary(summary.ids.subset(present), vertices, values, summary.warnings)
