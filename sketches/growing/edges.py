"""What the insert-only sketches share to merge edge lists, and to pack them into summaries."""

from collections.abc import Sequence

import numpy as np

from sketches.core.arrays import F64, I32, I64, Arrays
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.interface import Summary

MAX_WEIGHT = 1e290
"""Sums of weights, and their products with a stretch, stay finite."""

NO_WEIGHTS = np.zeros(0)


def single(a: I32, b: I32, w: F64 | None = None) -> Counted:
    """One copy of each edge."""
    return Counted(a, b, np.ones(len(a), np.int32), w)


def merged(edges: Counted, most: int) -> Counted:
    """One row for each pair, in order, with its count up to ``most`` and its lightest weight."""
    keys = np.minimum(edges.a, edges.b).astype(np.int64) << 32 | np.maximum(edges.a, edges.b)
    rows = np.argsort(keys)
    keys = keys[rows]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    times = np.minimum(np.add.reduceat(edges.times[rows], firsts), most).astype(np.int32)
    w = None if edges.w is None else np.minimum.reduceat(edges.w[rows], firsts)
    return Counted(*halves(keys[firsts]), times, w)


def halves(keys: I64) -> tuple[I32, I32]:
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def summary_of(ids: VertexIds, edges: Counted, **counters: int) -> Summary:
    values: Arrays = {name: np.array([value], np.int64) for name, value in counters.items()}
    values |= {"times": edges.times} | ({} if edges.w is None else {"w": edges.w})
    return Summary(ids, {"a": edges.a, "b": edges.b}, values)


def union_of(summaries: Sequence[Summary]) -> Counted:
    """The edges of all shards. No pair of vertices is in two of them."""
    return Counted.joined(
        [
            Counted(
                each.vertices["a"], each.vertices["b"], each.values["times"], each.values.get("w")
            )
            for each in summaries
        ]
    )


def total(summaries: Sequence[Summary], counter: str) -> int:
    return sum(int(summary.values[counter][0]) for summary in summaries)
