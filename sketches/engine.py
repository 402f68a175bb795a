"""Runs one shard of one graph: feeds batches to its sketches, and summarises them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sketches.agm.hybrid import NEVER
from sketches.core.arrays import I64, Arrays, Bools, nest, unnest
from sketches.core.batch import Batch
from sketches.core.edge_set import EdgeSet
from sketches.core.ids import ID_UPDATE_BYTES, VertexIds
from sketches.core.keys import keys_of
from sketches.core.room import Room
from sketches.core.row_table import RowTable
from sketches.core.table import Counted
from sketches.errors import SketchError
from sketches.interface import Edges, Request, Setup, Sketch, Summary
from sketches.memory import answer_bytes
from sketches.registry import sketch_class
from sketches.settings import Settings

STATE_VERSION = 2
"""Version 2 adds keyed rows, and edges of unknown weight to ``mst``. With neither, it is 1."""
_CHUNK = 1 << 17
_NO_ROWS = (
    "rows = true replaces edges, so it needs a graph of counted edges whose sketches take deletes "
    "and do not sample"
)
_ZERO = np.zeros((), np.int32)  # compares faster than a Python integer


class Refusal(NamedTuple):
    """Updates of a batch that changed nothing, and why."""

    rows: I64
    reason: str


class Engine:
    """One shard of one graph, with its dictionary, sketches and counters. Not thread-safe.

    ``analyze``, the worker and :class:`sketches.Graph` all run this.
    """

    def __init__(self, settings: Settings, shard: int = 0, shards: int = 1) -> None:
        self.settings = settings
        self.updates = self.refused = 0
        self.warnings: set[str] = set()
        self._edges = 0
        self._place = (shard, shards)
        self._ids = VertexIds()
        self._room = Room()
        self._set = EdgeSet() if settings.edges == "set" else None
        self.rows = RowTable()
        self._sketches = {}
        for name, options in settings.sketches.items():
            if self._set is not None and "promote_at" in options and options["promote_at"] is None:
                options = options | {"promote_at": NEVER}  # rows would save nothing
            setup = Setup(options, settings.vertices, self._ids, shard, shards, self._room)
            self._sketches[name] = sketch_class(name)(setup)
        self.keeps_ids = not all(sketch.sampled for sketch in self._sketches.values())
        self._inserts_only = [name for name, s in self._sketches.items() if s.inserts_only]
        unfit = any(sketch.sampled or sketch.inserts_only for sketch in self._sketches.values())
        self._takes_rows = self._set is None and not unfit
        self._screening = [
            s for s in self._sketches.values() if type(s).screen is not Sketch.screen
        ]
        self._measure_update()

    @property
    def update_bytes(self) -> int:
        """The most that one more update can add to the state. Any thread may read it.

        It leaves out the bytes of text ids and the optional growth that ``room`` limits. A table
        or a dictionary grows in steps, of which each update is charged only its share.
        """
        return self._update_bytes

    def refusals(self, batch: Batch) -> list[Refusal]:
        """The updates that some sketch cannot take. Each is listed once."""
        found: list[Refusal] = []
        if not (self._inserts_only or self._screening or batch.key is not None):
            return found
        taken: Bools | None = None
        for mask, reason in self._screens(batch):
            fresh = mask if taken is None else mask & ~taken
            if fresh.any():
                found.append(Refusal(np.flatnonzero(fresh), reason))
                taken = fresh if taken is None else taken | fresh
        return found

    def takes_any(self, weighted: bool, deletes: bool) -> bool:
        """Whether no update of this kind can be refused."""
        return not ((weighted and self._screening) or (deletes and self._inserts_only))

    def apply(self, batch: Batch, room: int | None = None) -> list[Refusal]:
        """Apply every update that all the sketches can take, and return the others.

        ``room`` limits the bytes that optional growth, such as new sketch rows, takes in this
        call. What does not fit stays in the exact tables, until a later call has room for it.
        """
        self.allow(room)
        refusals = self.refusals(batch)
        if refusals:
            rows = np.concatenate([refusal.rows for refusal in refusals])
            self.refused += len(rows)
            if self._inserts_only and (batch.sign[rows] < 0).any():
                self.warnings.add("deletes_refused")
            batch = batch.take(np.delete(np.arange(len(batch)), rows))
        for start in range(0, len(batch), _CHUNK):
            self._apply(batch if len(batch) <= _CHUNK else batch.take(slice(start, start + _CHUNK)))
        self.updates += len(batch) if batch.key is None else int((~batch.clears()).sum())
        self._measure_update()
        return refusals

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
        if self._set is not None:
            return self._set.edges()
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
        return extent.peak, answer_bytes(cost, extent, self._place[1] if sent else 1)

    def summarize(self, sketch: str, request: Request) -> Summary:
        summary = self._sketches[sketch].summarize(request)
        summary.warnings |= self.warnings
        return summary

    @property
    def ids(self) -> VertexIds:
        """The dictionary between ids and the indexes that sketches and their followers use."""
        return self._ids

    @property
    def shards(self) -> int:
        return self._place[1]

    def sketch(self, name: str) -> Sketch:
        return self._sketches[name]

    @property
    def nbytes(self) -> int:
        held = self._ids.nbytes + self.rows.nbytes + (0 if self._set is None else self._set.nbytes)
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
        }

    def save(self) -> tuple[dict[str, Any], Arrays]:
        """A plain header, and views of the state that are valid until the next update."""
        versions = [sketch.state_version for sketch in self._sketches.values()]
        header = {
            "version": 2 if len(self.rows) else max(versions),
            "settings": self.settings.as_dict(),
            "place": list(self._place),
            "counters": [self.updates, self.refused, self._edges],
            "warnings": sorted(self.warnings),
        }
        arrays: Arrays = {}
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
        for name, part in engine._parts().items():
            part.load(unnest(name, arrays))
        engine._measure_update()
        return engine

    def _measure_update(self) -> None:
        total = ID_UPDATE_BYTES * self.keeps_ids + self.rows.update_bytes
        if self._set is not None:
            total += self._set.update_bytes
        self._update_bytes = total + sum(s.update_bytes for s in self._sketches.values())

    def _parts(self) -> dict[str, Any]:
        edge_set = {} if self._set is None else {"set": self._set}
        return {"ids": self._ids, "rows": self.rows, **edge_set, **self._sketches}

    def _screens(self, batch: Batch) -> Iterator[tuple[Bools, str]]:
        if batch.key is not None and not self._takes_rows:
            yield batch.keyed() & (batch.sign > 0), _NO_ROWS
        for name in self._inserts_only[:1]:
            yield (
                (batch.sign < 0) & ~batch.keyed(),
                f"the {name} sketch takes inserts only, and this is a delete",
            )
        for sketch in self._screening:
            for mask, reason in sketch.screen(batch):
                # A set's delete needs no weight: the stored one is used.
                mask = mask if batch.key is None else mask & ~batch.clears()
                yield (mask if self._set is None else mask & (batch.sign > 0)), reason

    def _apply(self, batch: Batch) -> None:
        if batch.key is not None and not self._takes_rows:
            batch = replace(batch.take(~batch.clears()), key=None)
        edges = Edges(batch, self._ids)
        if batch.key is not None:
            edges.indexed = self.rows.changes(batch, self._ids)
        if self._set is not None:
            edges.indexed = self._set.changes(edges.indexed)
        if self.keeps_ids:
            times = edges.indexed.times  # each is 1 or -1
            self._edges += len(times) - 2 * int(np.count_nonzero(times < _ZERO))
        else:
            first, second = (keys_of(ids, batch.names).words for ids in (batch.u, batch.v))
            self._edges += int(batch.sign.sum(where=first != second, dtype=np.int64))
        for sketch in self._sketches.values():
            sketch.update(edges)
