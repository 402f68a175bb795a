"""Turns edges that were held exactly back into updates, for a sample to choose from."""

from collections.abc import Iterator

import numpy as np

from sketches.core.batch import Batch
from sketches.core.ids import VertexIds
from sketches.core.table import Counted

_PIECE = 1 << 15
_MOST = 127  # copies that the sign of one update can stand for


def replayed(ids: VertexIds, pieces: Iterator[Counted]) -> Iterator[Batch]:
    """A mention of every vertex, and then the edges. Here a sign is a count, of either sign."""
    every = np.arange(len(ids))
    names = ids.spelled() if ids.text_bytes else None
    column = every if names else ids.keys().words.view(np.int64)
    for start in range(0, len(ids), _PIECE):
        some = column[start : start + _PIECE]
        yield Batch(some, some, np.ones(len(some), np.int8), None, names)
    for edges in pieces:
        rows = -(-np.abs(edges.times) // _MOST)
        counts = np.repeat(np.sign(edges.times) * _MOST, rows)
        counts[np.cumsum(rows) - 1] = edges.times - np.sign(edges.times) * _MOST * (rows - 1)
        a, b, _, w = edges.take(np.repeat(np.arange(len(rows)), rows))
        yield Batch(column[a], column[b], counts.astype(np.int8), w, names)
