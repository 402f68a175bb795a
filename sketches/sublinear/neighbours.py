"""Reads back the edges of the sampled vertices that have few, from which witnesses are made."""

from typing import NamedTuple

import numpy as np

from sketches.agm.bucket import CHECK
from sketches.agm.hybrid import Hybrid
from sketches.agm.ingest import DEGREE, UNSIGNED
from sketches.agm.recovery import check_words, peel, recovery_bytes
from sketches.core.arrays import I32, I64, Bools
from sketches.core.batch import VertexId
from sketches.core.keys import Keys
from sketches.core.table import Counted
from sketches.interface import Request
from sketches.sublinear.sparse import from_limbs


class Inner(NamedTuple):
    """What could be read of the edges between sampled vertices."""

    edges: Counted
    unread: I32  # the vertices that have more
    missed: bool  # whether one of those has few enough to be part of a witness


def inner_extent(store: Hybrid, size: int, degree: int) -> tuple[int, int]:
    """The most edges that :func:`inner_edges` gives, and the bytes that it takes."""
    rows = store.rows
    edges = len(store.table) + len(rows) * min(len(rows) // 2, degree + rows.columns * rows.levels)
    return edges, 48 * edges + recovery_bytes(rows, size) + (16 * size if len(rows) else 0)


def inner_edges(store: Hybrid, size: int, degree: int, request: Request) -> Inner:
    """The inner edges that can be read, and the vertices that have more than those.

    Rows are read for as long as that helps a vertex with up to ``degree`` neighbours.
    """
    rows, known = store.rows, Counted.joined([])
    if not len(rows):
        return Inner(store.table.edges(), np.zeros(0, np.int32), False)
    read = np.zeros(size, np.int64)
    column = idle = 0
    while idle < rows.columns:
        request.check_time()
        found = peel(rows, size, column % rows.columns, known)
        ends = np.concatenate([found.a, found.b])
        column, idle = column + 1, 0 if (read[ends] < degree).any() else idle + 1
        np.add.at(read, ends, 1)
        known = Counted.joined([known, found])
    state = rows.settled()
    totals, vertex_of, seeds = state.totals, state.vertex_of, state.seeds
    words = check_words(known.a, known.b, seeds[CHECK]).view(np.int64) * known.times
    sums = np.zeros(size, np.int64)
    np.add.at(sums, known.a, words)
    np.add.at(sums, known.b, words)
    unread: Bools = sums[vertex_of] != totals[:, UNSIGNED].view(np.int64)
    missed = bool((totals[unread, DEGREE].view(np.int64) <= degree).any())
    return Inner(Counted.joined([store.table.edges(), known]), vertex_of[unread], missed)


def number(limbs: I64) -> tuple[I64, I32]:
    """The distinct keys among ``limbs``, in rising order, and the place of each row among them."""
    order = np.lexsort(limbs.T)
    fresh = np.ones(len(order), np.bool_)
    fresh[1:] = (limbs[order[1:]] != limbs[order[:-1]]).any(axis=1)
    place = np.empty(len(order), np.int32)
    place[order] = np.cumsum(fresh) - 1
    return limbs[order[fresh]], place


def spelled(limbs: I64) -> list[VertexId | None]:
    """The ids that keys stand for. A text of over 7 bytes was hashed, and gives None."""
    keys: Keys = from_limbs(limbs)
    names: list[VertexId | None] = []
    for word, is_text in zip(keys.words.view(np.int64).tolist(), keys.text.tolist(), strict=True):
        if not is_text:
            names.append(word)
        else:
            names.append(word.to_bytes(8, "little")[: word >> 56].decode() if word >= 0 else None)
    return names
