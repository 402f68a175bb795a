"""From a fetched and decoded batch to each partition's range of offsets, with source positions."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processor.kafka.messages import Messages
from processor.routing.compaction import INPUT_COMPACTED
from processor.routing.framing import OffsetRange
from topics.frames import DELTA_REACH, Source
from topics.updates import Decoded


def within_reach(
    messages: Messages, least_ends: Mapping[int, int], starts: Mapping[int, int]
) -> Iterator[tuple[Messages, dict[int, int]]]:
    """The messages in pieces, each with the offset that it takes its partitions to.

    There is more than one piece only where compaction has left a gap too wide for a frame. The
    caller moves ``starts`` on after each.
    """
    partitions, offsets, ends = messages.partitions, messages.offsets, dict(least_ends)
    for last in np.flatnonzero(np.diff(partitions, append=-1)).tolist():
        partition = int(partitions[last])
        ends[partition] = max(ends.get(partition, 0), int(offsets[last]) + 1)
        if offsets[last] - starts[partition] >= DELTA_REACH:
            far = (partitions == partition) & (offsets - starts[partition] >= DELTA_REACH)
            at = int(far.argmax())
            yield from within_reach(messages.cut(0, at), {partition: int(offsets[at])}, starts)
            yield from within_reach(messages.cut(at, len(offsets)), least_ends, starts)
            return
    if ends:
        yield messages, ends


def range_of(
    source: Source, span: range, messages: Messages, decoded: Decoded, thinned: Collection[str]
) -> OffsetRange:
    """One partition's share. Offsets that are missing from it put a warning on ``thinned``."""
    mine = messages.partitions == source.partition
    bases = messages.offsets - span.start << 32
    rows = _rows_of(decoded, mine)
    counts = np.diff(np.searchsorted(decoded.message, np.arange(len(mine) + 1, dtype=np.int32)))
    deltas = np.repeat(bases[mine], counts[mine])
    deltas += decoded.item[rows]
    warnings = [
        (int(bases[at]), graph, warning) for at, graph, warning in decoded.warnings if mine[at]
    ]
    if thinned and np.count_nonzero(mine) < span.stop - span.start:
        delta = min(_last_missing(span, messages.offsets[mine]) - span.start, DELTA_REACH - 1) << 32
        warnings += [(delta, graph, INPUT_COMPACTED) for graph in thinned]
    refused = defaultdict(list)
    for refusal in decoded.refused:
        for graph in refusal.graphs if mine[refusal.message] else ():
            refused[graph].append(refusal.message)
    return OffsetRange(
        source,
        (span.start, 0),
        (span.stop, 0),
        decoded.updates.take(rows),
        deltas,
        decoded.graph[rows],
        decoded.graphs,
        warnings,
        refused={graph: bases[places] for graph, places in refused.items()},
        timestamps=(bases[mine] >> 32, messages.timestamps[mine]),
    )


def _last_missing(span: range, offsets: NDArray[np.int64]) -> int:
    edges = np.concatenate([[span.start - 1], offsets, [span.stop]])
    return int(edges[np.flatnonzero(np.diff(edges) > 1)[-1] + 1]) - 1


def _rows_of(decoded: Decoded, messages: NDArray[Any]) -> slice | NDArray[np.intp]:
    """The updates of some messages: a slice when they lie together, as they mostly do."""
    chosen = np.flatnonzero(messages).astype(np.int32)
    if not len(chosen):
        return slice(0)
    if chosen[-1] - chosen[0] + 1 > len(chosen):
        return np.flatnonzero(messages[decoded.message])
    return slice(*np.searchsorted(decoded.message, chosen[[0, -1]] + np.arange(2, dtype=np.int32)))
