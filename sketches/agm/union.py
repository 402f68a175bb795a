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
from sketches.agm.live.keeper import Follower, ForestKeeper
from sketches.core.arrays import I32, distinct, extended
from sketches.core.living_ids import LivingIds
from sketches.core.table import Counted
from sketches.engine import Engine
from sketches.interface import Request, Summary
from sketches.unweighed import WEIGHTS_IGNORED

QUERIES = frozenset({"components", "connected", "component", "path", "lookup", "groups"})
QUERIES |= {"labels", "forest", "cycle_free", "cut_edge"}
"""The queries of ``connectivity`` that the union answers."""

_VERTEX_BYTES = 80  # of a shard's vertex: its share of the dictionary, the table and the forest
_PIECE = 1 << 16


@dataclass
class _Shard:
    mirror: ForestMirror = field(default_factory=ForestMirror)
    indexes: I32 = field(default_factory=lambda: np.zeros(0, np.int32))  # in the union, + 1
    size: int = 0


def answers(sketch: str, request: Request) -> bool:
    return sketch == "connectivity" and request.name in QUERIES


def query_bytes(engine: Engine, request: Request, touched: Follower | None) -> tuple[int, int]:
    """Like ``Engine.query_bytes``, for :func:`change_of` and the union's following it."""
    touched = touched or Follower()
    change = connectivity_of(engine).change_extent(touched, request.name in COUNT_EDGES)
    growth = _VERTEX_BYTES * (len(change.ids) - touched.size) + 24 * change.edges
    answering = engine.query_bytes("connectivity", request, sent=False)[1]
    return change.peak, 3 * change.nbytes + growth + answering


def change_of(
    engine: Engine, touched: Follower | None, requests: Sequence[Request]
) -> tuple[Follower, Summary]:
    """How a shard's forest has changed for a follower, or all of it for a new one.

    Later requests use the forest too, so no time limit stops its building.
    """
    sketch, counts = connectivity_of(engine), any(it.name in COUNT_EDGES for it in requests)
    if touched is None:
        engine.ids.listeners.add(touched := sketch.keeper.follower())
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
        return (
            copies
            + self._holders.nbytes
            + self.ids.nbytes
            + self._store.nbytes
            + self.keeper.nbytes
        )

    def restart(self, shards: Sequence[int]) -> None:
        """Forget what some shards have said, since their next changes begin from nothing."""
        if any(self._shards[number].size for number in shards):
            earlier = self.ids
            for number in shards:
                self._shards[number] = _Shard()
            self._clear()
            for shard in self._shards:
                held = np.flatnonzero(shard.indexes).astype(np.int32)
                self._hold(shard, held, self.ids.absorb(earlier, shard.indexes[held] - 1))
                self._add(self._moved(shard, shard.mirror.edges()))

    def follow(self, changes: dict[int, Summary]) -> None:
        """Take the next ``forest_change`` of some shards."""
        parts, let_go = [], []
        for number, change in changes.items():
            shard, values = self._shards[number], change.values
            lives, born, moved, parents = (values[n] for n in ("lives", "born", "moved", "parents"))
            shard.size = int(values["numbers"][2])
            shard.indexes = extended(shard.indexes, shard.size)
            if len(reborn := born[shard.indexes[born] > 0]):
                # Such an index may stand for another vertex now, under the same parent by chance.
                children, above = shard.mirror.around(reborn)
                cut = shard.mirror.step(shard.size, children, np.full_like(children, -1))
                parts.append(self._moved(shard, cut))
                kept = ~np.isin(children, moved)
                moved, parents = np.append(moved, children[kept]), np.append(parents, above[kept])
            edges = shard.mirror.step(shard.size, moved, parents)
            if len(lives):
                parts.append(self._moved(shard, edges.take(edges.times < 0)))
                edges, earlier = edges.take(edges.times > 0), shard.indexes[lives] - 1
                let_go.append(earlier[earlier >= 0])
                self._holders[let_go[-1]] -= 1
                shard.indexes[lives] = 0
            if len(born):
                self._hold(shard, born, self.ids.absorb(change.ids))
            parts.append(self._moved(shard, edges))
            if len(moved) > _PIECE:
                self._add(Counted.joined(parts))
                parts = []
        self._add(Counted.joined(parts))
        if let_go:
            ended = distinct(np.concatenate(let_go))
            self.ids.release(ended[self._holders[ended] == 0])

    def summary(self, changes: Sequence[Summary], request: Request) -> Summary:
        """The whole graph's summary, once every shard's latest change has been followed."""
        rows, edges, _ = sum((it.values["numbers"] for it in changes), np.zeros(3, np.int64))
        values = {"sketched": np.array([rows > 0]), "edges": np.array([edges]), "union": np.ones(1)}
        warnings = set[str]().union(*(change.warnings for change in changes))
        if request.name != "path":
            warnings.discard(WEIGHTS_IGNORED)
        forest = self.keeper.get_live(len(self.ids), request)
        return Summary(self.ids, {}, values, warnings, forest)

    def _clear(self) -> None:
        self._holders = np.zeros(0, np.int16)  # the shards that have each vertex
        self.ids, self._store = LivingIds(), Hybrid(0, "union", 8, NEVER)
        self.keeper = ForestKeeper(self._store)

    def _hold(self, shard: _Shard, own: I32, indexes: I32) -> None:
        self._holders = extended(self._holders, len(self.ids))
        self._holders[indexes] += 1
        shard.indexes[own] = indexes + 1

    def _add(self, edges: Counted) -> None:
        if len(edges.a):
            self._store.table.add(edges)
            self.keeper.note(edges)

    @staticmethod
    def _moved(shard: _Shard, edges: Counted) -> Counted:
        return Counted(shard.indexes[edges.a] - 1, shard.indexes[edges.b] - 1, edges.times)
