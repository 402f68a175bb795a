"""Dividing a graph among another number of shards, which needs every one of its edges."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sketches.core.arrays import I64
from sketches.core.batch import Batch, Names
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.sharding import shard_of

_CHUNK = 1 << 18


def reshard(engines: Iterable[Engine], shards: int) -> list[Engine]:
    """The same graph on ``shards`` shards. The old ones are read one at a time."""
    made: list[Engine] = []
    updates = 0
    for old in engines:
        made = made or [Engine(old.settings, shard, shards) for shard in range(shards)]
        if (edges := old.exact_edges(old.weighted)) is None or old.settings.is_timed > bool(
            old.window
        ):
            weights = " with their times" if edges else " with their weights" * old.weighted
            raise SketchError(
                "not_exact",
                f"the graph's sketches do not hold all its edges{weights}, so it cannot be divided "
                f"anew; import it into {old.shards} shard(s), or send the edges again",
            )
        for batch in batches_of(old.ids, edges) if old.window is None else _history(old):
            owner = shard_of(batch, shards)
            for shard, engine in enumerate(made):
                engine.apply(batch.take((owner == shard) | (batch.sign == 0)))
        if old.window is not None and old.window.now is not None:
            for engine in made:
                engine.advance(old.window.now)
        for batch in _rows_of(old):  # their edges are in the sketches already
            owner = shard_of(batch, shards)
            for shard, engine in enumerate(made):
                engine.rows.changes(batch.take(owner == shard), engine.ids)
        updates += old.updates
        made[0].refused += old.refused
        made[0].warnings |= old.warnings
    for shard, engine in enumerate(made):
        engine.updates = 0 if shard else updates
    return made


def _history(engine: Engine) -> Iterator[Batch]:
    """A window's updates that still count, with their times."""
    assert engine.window is not None
    column, names = _columns(engine.ids)
    for (a, b, times, w), t in engine.window.history():
        yield Batch(column[a], column[b], times.astype(np.int8), w, names, None, t, t)


def _columns(ids: VertexIds) -> tuple[I64, Names | None]:
    """What stands for each index in a batch, and the names that it needs."""
    names = ids.spelled() if ids.text_bytes else None
    return ids.keys().words.view(np.int64) if names is None else np.arange(len(ids)), names


def _rows_of(engine: Engine) -> Iterator[Batch]:
    """The edges that belong to keyed rows, each with its key."""
    key, edges = engine.rows.held()
    starts = range(0, len(key), _CHUNK)
    for start, batch in zip(starts, batches_of(engine.ids, edges), strict=False):
        yield replace(batch, key=key[start : start + _CHUNK])


def batches_of(ids: VertexIds, edges: Counted) -> Iterator[Batch]:
    """Updates that make these edges, and mention the vertices that none of them meets."""
    alone = ids.are_present(np.arange(len(ids)))
    alone[edges.a] = alone[edges.b] = False
    loops = np.flatnonzero(alone).astype(np.int32)
    column, names = _columns(ids)
    for some in (edges, Counted(loops, loops, np.ones(len(loops), np.int32))):
        ends = np.cumsum(np.abs(some.times, dtype=np.int64))
        for start in range(0, int(ends[-1]) if len(ends) else 0, _CHUNK):
            places = np.arange(start, min(start + _CHUNK, ends[-1]))
            a, b, times, w = some.take(np.searchsorted(ends, places, "right"))
            yield Batch(column[a], column[b], np.sign(times).astype(np.int8), w, names)
