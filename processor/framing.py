"""Cutting one source partition's decoded updates into frames for every shard."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processor.columns import batch_of
from sketches.sharding import shard_of
from topics.decoding import to_packed
from topics.frames import (
    LOG_VERSION,
    Frame,
    Marks,
    Part,
    Position,
    Source,
    encode_record,
    mark_of,
    pack_marks,
    position_of,
)
from topics.limits import MAX_RECORD_BYTES
from topics.updates import Updates

_MOST_ROWS = 1 << 18
_MOST_GRAPHS = 4096  # in one frame, since each costs objects on every shard


@dataclass(frozen=True)
class Stretch:
    """All that a source partition held from ``start`` up to ``end``, in order of mark."""

    source: Source
    start: Position
    end: Position
    updates: Updates
    marks: Marks
    graph: NDArray[np.int32]
    graphs: list[str]
    taints: list[tuple[int, str, str]] = field(default_factory=list)  # mark, graph, warning
    lossy: bool = False
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by graph, where declared
    refused: dict[str, Marks] = field(default_factory=dict)  # by graph, a mark for each message


class Framer:
    """Frames of one stretch join end to end, so that a shard can tell when one is missing."""

    def __init__(self, shards: int, creates: bool = True) -> None:
        self._shards, self._creates = shards, creates
        self._rows = _MOST_ROWS  # as many as last fitted one record

    def frames(self, stretch: Stretch) -> Iterator[list[bytes]]:
        """For each piece of the stretch, one record per shard."""
        cuts = stretch.marks
        if stretch.refused:
            cuts = np.unique(np.concatenate([cuts, *stretch.refused.values()]))
        most = _MOST_ROWS if len(stretch.graphs) <= _MOST_GRAPHS else _MOST_GRAPHS
        total, done, start = len(cuts), 0, stretch.start
        while True:
            stop = min(total, done + min(self._rows, most))
            end = position_of(int(cuts[stop]), stretch.start[0]) if stop < total else stretch.end
            records = self._encode(stretch, start, end)
            largest = max(map(len, records))
            if stop - done == self._rows or largest > MAX_RECORD_BYTES:
                fitting = (stop - done) * MAX_RECORD_BYTES * 9 // (10 * largest)
                self._rows = max(1, min(fitting, _MOST_ROWS))
            if largest <= MAX_RECORD_BYTES or stop - done <= 1:
                yield records
                if stop == total:
                    return
                done, start = stop, end

    def _encode(self, stretch: Stretch, start: Position, end: Position) -> list[bytes]:
        shift = mark_of((start[0], 0), stretch.start[0])
        span = range(mark_of(start, stretch.start[0]), mark_of(end, stretch.start[0]))
        rows = _within(stretch.marks, span)
        updates, marks = stretch.updates.take(rows), stretch.marks[rows]
        marks = marks - shift if shift else marks
        parts: list[list[Part]] = [[] for _ in range(self._shards)]
        for code, chosen in _groups(stretch.graph[rows], len(stretch.graphs)):
            graph = stretch.graphs[code]
            self._add_parts(
                parts, graph, stretch.settings.get(graph), updates.take(chosen), marks[chosen]
            )
        shared = list(_notices(stretch, span, shift))
        frames = (
            Frame(LOG_VERSION, stretch.source, start, end, p + shared, stretch.lossy, self._creates)
            for p in parts
        )
        return list(map(encode_record, frames))

    def _add_parts(
        self,
        parts: list[list[Part]],
        graph: str,
        settings: dict[str, Any] | None,
        updates: Updates,
        marks: Marks,
    ) -> None:
        for of_shard in parts:
            of_shard.append(Part(graph, int(marks[-1]), settings, taken=len(marks)))
        owner = shard_of(batch_of(updates), self._shards) if self._shards > 1 else marks
        for shard, chosen in _groups(owner, self._shards):
            part = parts[shard][-1]
            part.updates, part.marks = (
                to_packed(updates.take(chosen), graph),
                pack_marks(marks[chosen]),
            )


def _notices(stretch: Stretch, span: range, shift: int) -> Iterator[Part]:
    """The parts that every shard gets alike: warnings, and the marks of refused messages."""
    taints = {(graph, warning): mark for mark, graph, warning in stretch.taints if mark in span}
    for (graph, warning), mark in taints.items():
        yield Part(graph, mark - shift, stretch.settings.get(graph), [warning])
    for graph, marks in stretch.refused.items():
        if len(marks := marks[_within(marks, span)] - shift):
            settings = stretch.settings.get(graph)
            yield Part(graph, int(marks[-1]), settings, refused=pack_marks(marks))


def _within(marks: Marks, span: range) -> slice:
    return slice(*np.searchsorted(marks, [span.start, min(span.stop, 2**63 - 1)]).tolist())


def _groups(codes: NDArray[Any], kinds: int) -> Iterator[tuple[int, slice | NDArray[np.intp]]]:
    """Each code below ``kinds`` that occurs, with its rows in order."""
    if kinds == 1 and len(codes):
        yield 0, slice(None)
    elif len(codes):
        order = np.argsort(codes.astype(np.min_scalar_type(kinds)), kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            yield int(codes[rows[0]]), rows
