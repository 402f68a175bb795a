"""The live forest of a graph on several shards, fed by the changes of their own forests.

A spanning forest of the union of the shards' forests spans the graph (Eppstein, Galil, Italiano
and Nissenzweig 1997).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sketches.agm.connectivity import COUNT_EDGES, Connectivity
from sketches.agm.hybrid import NEVER, Hybrid
from sketches.agm.live.changes import ForestMirror
from sketches.agm.live.keeper import ForestKeeper, Touched
from sketches.core.arrays import I32, extended
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.engine import Engine
from sketches.interface import Request, Summary

QUERIES = frozenset({"components", "connected", "component", "path", "lookup", "groups"})
QUERIES |= {"labels", "forest", "cycle_free", "cut_edge"}
"""The queries of ``connectivity`` that the union answers."""

_VERTEX_BYTES = 80  # of a shard's vertex: its share of the dictionary, the table and the forest
_PIECE = 1 << 18


@dataclass
class _Shard:
    mirror: ForestMirror = field(default_factory=ForestMirror)
    indexes: I32 = field(default_factory=lambda: np.zeros(0, np.int32))  # in the union
    size: int = 0


def answers(sketch: str, request: Request) -> bool:
    return sketch == "connectivity" and request.name in QUERIES


def query_bytes(engine: Engine, request: Request, touched: Touched | None) -> tuple[int, int]:
    """Like ``Engine.query_bytes``, for :func:`change_of` and the union's following it."""
    touched = touched or Touched()
    change = connectivity_of(engine).change_extent(touched, request.name in COUNT_EDGES)
    growth = _VERTEX_BYTES * (len(change.ids) - touched.size) + 24 * change.edges
    answering = engine.query_bytes("connectivity", request, sent=False)[1]
    return change.peak, 3 * change.nbytes + growth + answering


def change_of(
    engine: Engine, touched: Touched | None, requests: Sequence[Request]
) -> tuple[Touched, Summary]:
    """How a shard's forest has changed for a follower, or all of it for a new one.

    Later requests use the forest too, so no time limit stops its building.
    """
    sketch, counts = connectivity_of(engine), any(it.name in COUNT_EDGES for it in requests)
    touched = touched or sketch.keeper.follower()
    change = sketch.forest_change(touched, counts, replace(requests[0], stop=np.zeros(1, np.uint8)))
    change.warnings |= engine.warnings
    return touched, change


def connectivity_of(engine: Engine) -> Connectivity:
    sketch = engine.sketch("connectivity")
    assert isinstance(sketch, Connectivity)
    return sketch


class ForestUnion:
    """The shards' forests as one graph. ``ids`` and ``keeper`` are new after a shard's restart."""

    def __init__(self, shards: int) -> None:
        self._shards = [_Shard() for _ in range(shards)]
        self._clear()

    @property
    def nbytes(self) -> int:
        copies = sum(shard.mirror.nbytes + shard.indexes.nbytes for shard in self._shards)
        return copies + self.ids.nbytes + self._store.nbytes + self.keeper.nbytes

    def restart(self, shards: Sequence[int]) -> None:
        """Forget what some shards have said, since their next changes begin from nothing."""
        if any(self._shards[number].size for number in shards):
            earlier = self.ids
            for number in shards:
                self._shards[number] = _Shard()
            self._clear()
            for shard in self._shards:
                shard.indexes = self.ids.absorb(earlier, shard.indexes[: shard.size])
                self._add(self._moved(shard, shard.mirror.edges()))

    def follow(self, changes: dict[int, Summary]) -> None:
        """Take the next ``forest_change`` of some shards."""
        parts = []
        for number, change in changes.items():
            shard = self._shards[number]
            if len(change.ids):
                known, shard.size = shard.size, shard.size + len(change.ids)
                shard.indexes = extended(shard.indexes, shard.size)
                shard.indexes[known : shard.size] = self.ids.absorb(change.ids)
            if len(moved := change.values["moved"]):
                edges = shard.mirror.step(shard.size, moved, change.values["parents"])
                parts.append(self._moved(shard, edges))
                if len(moved) > _PIECE:
                    self._add(parts.pop())
        if parts:
            self._add(Counted.joined(parts))

    def summary(self, changes: Sequence[Summary], request: Request) -> Summary:
        """The whole graph's summary, once every shard's latest change has been followed."""
        rows, edges = sum((change.values["numbers"] for change in changes), np.zeros(2, np.int64))
        values = {"sketched": np.array([rows > 0]), "edges": np.array([edges]), "union": np.ones(1)}
        warnings = set[str]().union(*(change.warnings for change in changes))
        forest = self.keeper.get_live(len(self.ids), request)
        return Summary(self.ids, {}, values, warnings, forest)

    def _clear(self) -> None:
        self.ids, self._store = VertexIds(), Hybrid(0, "union", 8, NEVER)
        self.keeper = ForestKeeper(self._store)

    def _add(self, edges: Counted) -> None:
        self._store.table.add(edges)
        self.keeper.note(edges)

    @staticmethod
    def _moved(shard: _Shard, edges: Counted) -> Counted:
        return Counted(shard.indexes[edges.a], shard.indexes[edges.b], edges.times)
