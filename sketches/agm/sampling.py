"""Picks one edge at random from a store's table and rows together, for ``sample_edge``."""

from typing import NamedTuple

import numpy as np

from sketches.agm.bucket import CHECK
from sketches.agm.hybrid import Hybrid
from sketches.agm.ingest import UNSIGNED
from sketches.agm.recovery import buckets_in, check_words, peel
from sketches.core.arrays import I32, U64
from sketches.core.table import Counted
from sketches.errors import undetermined


class Ranked(NamedTuple):
    """The two ends of an edge and its rank; both empty where there is no edge."""

    ends: I32
    rank: U64


def first_edge(store: Hybrid, size: int) -> Ranked:
    """The edge that ranks first in a random order.

    Edges are ranked by their depth in one column, then by a hash. The deepest edges in the rows
    lie alone in their buckets, so they can be read out and ranked against the table's.
    """
    rows = store.rows
    state = rows.settled()
    totals, seeds = state.totals, state.seeds
    known = Counted.joined([])
    for column in range(rows.columns):
        edges = peel(rows, size, column, known)
        known = Counted.joined([known, edges.take(edges.times < 0)])
        owed = 2 * check_words(known.a, known.b, seeds[CHECK]).view(np.int64) * known.times
        if (edges.times > 0).any() or totals[:, UNSIGNED].view(np.int64).sum() == owed.sum():
            break
    else:
        raise undetermined("any edge")
    best = [_first(piece, column, seeds) for piece in store.table.pieces()]
    return max([_first(edges, column, seeds), *best], key=lambda found: found.rank.tolist())


def _first(edges: Counted, column: int, seeds: U64) -> Ranked:
    a, b = edges.a[edges.times > 0], edges.b[edges.times > 0]
    depth = np.maximum(buckets_in(a, b, column, seeds), 1).astype(np.uint64)
    ranks = depth << np.uint64(56) | check_words(a, b, seeds[CHECK]) >> np.uint64(8)
    first = np.flatnonzero(ranks == ranks.max(initial=0))[:1]
    return Ranked(np.concatenate([a[first], b[first]]), ranks[first])
