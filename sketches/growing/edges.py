"""What the insert-only sketches share to merge edge lists, and to pack them into summaries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, I64, Arrays
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.interface import Summary

MAX_WEIGHT = 1e290
"""Sums of weights, and their products with a stretch, stay finite."""

NO_WEIGHTS = np.zeros(0)


class Plain(NamedTuple):
    """One copy of each edge, as kernels take them. ``w`` is empty if every weight is 1."""

    a: I32
    b: I32
    w: F64

    @property
    def weights(self) -> F64:
        return self.w if len(self.w) else np.ones(len(self.a))

    def take(self, rows: slice | I64) -> "Plain":
        return Plain(self.a[rows], self.b[rows], self.w[rows] if len(self.w) else self.w)


def single(a: I32, b: I32, w: F64 | None = None) -> Counted:
    """One copy of each edge."""
    return Counted(a, b, np.ones(len(a), np.int32), w)


def singles(blocks: list[Plain]) -> list[Counted]:
    """One copy of each edge, without its weight. The blocks share their counts."""
    ones = np.ones(max((len(block.a) for block in blocks), default=0), np.int32)
    return [Counted(block.a, block.b, ones[: len(block.a)]) for block in blocks]


def merged(edges: Counted, most: int) -> Counted:
    """One row for each pair, in order, with its count up to ``most`` and its lightest weight."""
    keys = np.minimum(edges.a, edges.b).astype(np.int64)
    keys <<= 32
    keys |= np.maximum(edges.a, edges.b)
    rows = np.argsort(keys)
    keys, times = keys[rows], edges.times[rows]
    w = None if edges.w is None else edges.w[rows]
    del edges, rows
    if len(firsts := np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))) < len(keys):
        keys, times = keys[firsts], np.add.reduceat(times, firsts)
        w = None if w is None else np.minimum.reduceat(w, firsts)
    del firsts
    return Counted(*halves(keys), np.minimum(times, most).astype(np.int32, copy=False), w)


def halves(keys: I64) -> tuple[I32, I32]:
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def summary_of(ids: VertexIds, edges: Counted, **counters: int) -> Summary:
    values: Arrays = {name: np.array([value], np.int64) for name, value in counters.items()}
    values |= {"times": edges.times} | ({} if edges.w is None else {"w": edges.w})
    return Summary(ids, {"a": edges.a, "b": edges.b}, values)


def parts_of(summaries: Sequence[Summary]) -> list[Counted]:
    """Each shard's edges."""
    return [
        Counted(each.vertices["a"], each.vertices["b"], each.values["times"], each.values.get("w"))
        for each in summaries
    ]


def total(summaries: Sequence[Summary], counter: str) -> int:
    return sum(int(summary.values[counter][0]) for summary in summaries)
