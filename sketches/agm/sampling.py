"""Picks one edge at random from a store's table and rows together, for ``sample_edge``."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from sketches.agm.bucket import CHECK
from sketches.agm.hybrid import Hybrid
from sketches.agm.ingest import UNSIGNED
from sketches.agm.recovery import buckets_in, check_words, peel
from sketches.core.arrays import I32, U64
from sketches.core.hashing import derive, mix_all
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.errors import undetermined


class Ranked(NamedTuple):
    """The two ends of an edge, its rank and its count; all empty where there is no edge."""

    ends: I32
    rank: U64
    times: I32


def first_edge(store: Hybrid, ids: VertexIds, seed: int) -> Ranked:
    """The edge that ranks first in a random order.

    Edges are ranked by their depth in one column, then by a hash. The deepest edges in the rows
    lie alone in their buckets, so they can be read out and ranked against the table's.

    Without rows, a hash of the ids ranks alike. An edge that ranks first in the graph then does so
    in each shard that has copies of it.
    """
    rows, size = store.rows, len(ids)
    if not len(rows):
        word = derive(seed, "sample_edge")[0]
        return _best(_first_by_ids(edges, ids, word) for edges in store.table.pieces())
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
    return _best(_first_in(piece, column, seeds) for piece in chain([edges], store.table.pieces()))


def _first_in(edges: Counted, column: int, seeds: U64) -> Ranked:
    depth = np.maximum(buckets_in(edges.a, edges.b, column, seeds), 1)
    return _first(edges, depth, check_words(edges.a, edges.b, seeds[CHECK]))


def _first_by_ids(edges: Counted, ids: VertexIds, seed: np.uint64) -> Ranked:
    u, v = (ids.keys(ends).hashes(seed) for ends in (edges.a, edges.b))
    words = mix_all(mix_all(np.minimum(u, v), seed) ^ np.maximum(u, v), seed)
    return _first(edges, np.frexp(words & (~words + np.uint64(1)))[1], mix_all(words, seed))


def _first(edges: Counted, depth: I32, words: U64) -> Ranked:
    ranks = depth.astype(np.uint64) << np.uint64(56) | words >> np.uint64(8)
    present = edges.times > 0
    first = np.flatnonzero(present & (ranks == ranks.max(initial=0, where=present)))[:1]
    ends = np.concatenate([edges.a[first], edges.b[first]])
    return Ranked(ends, ranks[first], edges.times[first])


def _best(found: Iterable[Ranked]) -> Ranked:
    return max(found, key=lambda each: each.rank.tolist())
