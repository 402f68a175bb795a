"""Cutting one source partition's decoded updates into frames for every shard."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from processor.columns import batch_of
from processor.routing.timing import Timing
from sketches.sharding import shard_of
from topics.decoding import to_packed
from topics.frames import (
    LOG_VERSION,
    Deltas,
    Frame,
    GraphBatch,
    Position,
    Source,
    delta_of,
    encode_record,
    pack_deltas,
    position_of,
)
from topics.limits import MAX_RECORD_BYTES
from topics.updates import Updates

_NONE = np.zeros(0, np.int64)
_MOST_ROWS = 1 << 18
_MOST_GRAPHS = 4096  # in one frame, since each costs objects on every shard


@dataclass(frozen=True)
class OffsetRange:
    """All that a source partition held from ``start`` up to ``end``, in order of delta."""

    source: Source
    start: Position
    end: Position
    updates: Updates
    deltas: Deltas
    graph: NDArray[np.int32]
    graphs: list[str]
    warnings: list[tuple[int, str, str]] = field(default_factory=list)  # delta, graph, warning
    lossy: bool = False
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by graph, where declared
    refused: dict[str, Deltas] = field(default_factory=dict)  # by graph, a delta for each message
    timestamps: tuple[Deltas, Deltas] = (_NONE, _NONE)  # offsets from start, and theirs


class Framer:
    """Cuts ranges into frames. They join end to end, so a shard can tell when one is missing."""

    def __init__(self, shards: int, creates: bool = True) -> None:
        self._shards, self._creates = shards, creates
        self._rows = _MOST_ROWS  # as many as last fitted one record

    def frames(self, covered: OffsetRange) -> Iterator[list[bytes]]:
        """For each frame of the range, one record per shard."""
        cuts = covered.deltas
        if covered.refused:
            cuts = np.unique(np.concatenate([cuts, *covered.refused.values()]))
        most = _MOST_ROWS if len(covered.graphs) <= _MOST_GRAPHS else _MOST_GRAPHS
        total, done, start = len(cuts), 0, covered.start
        while True:
            stop = min(total, done + min(self._rows, most))
            full = stop - done == self._rows
            if covered.updates.key is not None and stop < total:
                # A query between two frames should not see a row cleared and not yet filled.
                whole = int(np.searchsorted(cuts, cuts[stop] >> 32 << 32))
                stop = whole if whole > done else stop
            end = position_of(int(cuts[stop]), covered.start[0]) if stop < total else covered.end
            records = self._encode(covered, start, end)
            largest = max(map(len, records))
            if full or largest > MAX_RECORD_BYTES:
                fitting = (stop - done) * MAX_RECORD_BYTES * 9 // (10 * largest)
                self._rows = max(1, min(fitting, _MOST_ROWS))
            if largest <= MAX_RECORD_BYTES or stop - done <= 1:
                yield records
                if stop == total:
                    return
                done, start = stop, end

    def _encode(self, covered: OffsetRange, start: Position, end: Position) -> list[bytes]:
        shift = delta_of((start[0], 0), covered.start[0])
        span = range(delta_of(start, covered.start[0]), delta_of(end, covered.start[0]))
        rows = _within(covered.deltas, span)
        updates, deltas = covered.updates.take(rows), covered.deltas[rows]
        deltas = deltas - shift if shift else deltas
        offsets, milliseconds = covered.timestamps
        own = _within(offsets, range(shift >> 32, (span.stop - 1 >> 32) + 1))
        timing = Timing(offsets[own] - (shift >> 32), milliseconds[own])
        batches: list[list[GraphBatch]] = [[] for _ in range(self._shards)]
        for code, chosen in _groups(covered.graph[rows], len(covered.graphs)):
            graph = covered.graphs[code]
            some, places = updates.take(chosen), deltas[chosen]
            latest = timing.latest(some.t, places)
            lead = GraphBatch(graph, int(places[-1]), covered.settings.get(graph), latest=latest)
            self._add_batches(batches, lead, some, places)
        shared = list(_notices(covered, span, shift))
        frame = Frame(LOG_VERSION, covered.source, start, end, [], covered.lossy, self._creates)
        if len(deltas):
            frame.arrived, frame.timestamps = timing.arrived, timing.timestamps
        return [encode_record(replace(frame, batches=own + shared)) for own in batches]

    def _add_batches(
        self, batches: list[list[GraphBatch]], empty: GraphBatch, updates: Updates, deltas: Deltas
    ) -> None:
        columns, graph = batch_of(updates), empty.graph
        clears = () if updates.key is None else np.flatnonzero(columns.clears())
        for of_shard in batches:
            of_shard.append(replace(empty, taken=len(deltas) - len(clears)))
        owner = shard_of(columns, self._shards) if self._shards > 1 else deltas
        shares = _groups(owner, self._shards)
        if self._shards > 1 and (len(clears) or not updates.sign.all()):
            # Any shard may hold edges of a row that is cleared, or of a vertex that is removed.
            owner[columns.clears() | (updates.sign == 0)] = -1
            shares = ((s, np.flatnonzero((owner == s) | (owner < 0))) for s in range(self._shards))
        for shard, chosen in shares:
            batch, some = batches[shard][-1], updates.take(chosen)
            if not len(some):
                continue
            batch.updates, batch.deltas = to_packed(some, graph), pack_deltas(deltas[chosen])
            if some.key is not None and some.key.any():
                batch.keys = some.key.astype("<u8", copy=False).tobytes()


def _notices(covered: OffsetRange, span: range, shift: int) -> Iterator[GraphBatch]:
    """The batches that every shard gets alike: warnings, and the deltas of refused messages."""
    warnings = {
        (graph, warning): delta for delta, graph, warning in covered.warnings if delta in span
    }
    for (graph, warning), delta in warnings.items():
        yield GraphBatch(graph, delta - shift, covered.settings.get(graph), [warning])
    for graph, deltas in covered.refused.items():
        if len(deltas := deltas[_within(deltas, span)] - shift):
            settings = covered.settings.get(graph)
            yield GraphBatch(graph, int(deltas[-1]), settings, refused=pack_deltas(deltas))


def _within(deltas: Deltas, span: range) -> slice:
    return slice(*np.searchsorted(deltas, [span.start, min(span.stop, 2**63 - 1)]).tolist())


def _groups(codes: NDArray[Any], kinds: int) -> Iterator[tuple[int, slice | NDArray[np.intp]]]:
    """Each code below ``kinds`` that occurs, with its rows in order."""
    if kinds == 1 and len(codes):
        yield 0, slice(None)
    elif len(codes):
        order = np.argsort(codes.astype(np.min_scalar_type(kinds)), kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            yield int(codes[rows[0]]), rows
