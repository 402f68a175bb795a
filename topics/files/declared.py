"""Vertices that a header declares. One that no row mentions gets a self loop, to make it exist."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from topics.errors import TopicsError
from topics.files.pieces import BATCH, Items, Piece, inserts

MAX_DECLARED = 2**31 - 2
MAX_ISOLATED = 10_000_000
"""Beyond those that the declared rows could mention. A few bytes must not cost gigabytes."""


def with_declared(items: Items, ids: range, rows: int) -> Items:
    """The items, whose ids all lie in ``ids``, and then a mention of each id that they left out."""
    size = ids.stop - ids.start
    if size > min(MAX_DECLARED, 2 * rows + MAX_ISOLATED):
        raise TopicsError(
            f"the header declares {size:,} vertices, too many to create for {rows:,} rows: pass "
            "--no-isolated, and count them with --vertices on the graph"
        )
    seen = np.zeros(ids.stop, np.bool_)
    known = ids.start  # every id below this has been seen
    for item in items:
        if known < ids.stop and isinstance(item, Piece):
            seen[item.updates.u] = seen[item.updates.v] = True
            known += int(seen[known:].argmin())
            known = ids.stop if seen[known] else known
        yield item
    for start in range(known, ids.stop, BATCH):
        missing = start + np.flatnonzero(~seen[start : start + BATCH])
        if len(missing):
            yield Piece(inserts(missing, missing), mentions=True)


def numbered_on(items: Items, left: int) -> Items:
    """Number the right side of a bipartite graph on from the ``left`` ids of the left side."""
    for item in items:
        if isinstance(item, Piece):
            item = item._replace(updates=replace(item.updates, v=item.updates.v + left))
        yield item


def with_sides(items: Items, left: int) -> Items:
    """Undo :func:`numbered_on`, giving the ids ``L1``, ``L2``… and ``R1``, ``R2``…"""
    import pyarrow as pa
    import pyarrow.compute as pc

    from topics.mapping.arrow import text_of

    def spelled(piece: Piece) -> Iterator[Piece]:
        size = len(piece.updates)
        ids = np.concatenate([piece.updates.u, piece.updates.v])
        right = ids > left
        numbers = pa.array(ids - left * right).cast(pa.string())
        texts = pc.binary_join_element_wise(pc.if_else(right, "R", "L"), numbers, "")
        names, places = text_of(texts.cast(pa.large_string())), np.arange(2 * size)
        yield piece._replace(
            updates=replace(piece.updates, u=places[:size], v=places[size:], names=names)
        )

    for item in items:
        yield from spelled(item) if isinstance(item, Piece) else [item]
