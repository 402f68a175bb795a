"""Keeping a sample within a memory budget, by lowering its rate as the graph grows.

Samples are nested, so a lower rate only drops vertices. Sketch rows cannot forget a vertex, so
here every inner edge stays in the exact table: a dense graph gets a lower rate instead.
"""

import math
from collections.abc import Iterator

import numpy as np

from sketches.core.arrays import I64, Arrays, blank
from sketches.core.batch import Batch
from sketches.core.ids import VertexIds
from sketches.core.table import Counted, EdgeTable
from sketches.sublinear.rates import rounded
from sketches.sublinear.sample import Hashed, Layer, Sample, chosen

# The most that each thing takes, with its room to grow and its copy while the rate is lowered.
_VERTEX, _EDGE, _TEXT_OFFSET, _TEXT_BYTE, _EMPTY = 40, 35, 16, 2, 512
_STEP = 0.7  # of the rate, each time that it falls
_LEAP = 1 / 16  # the most that the declared vertices may lower it at once
_SLACK = 1 / 32  # of the budget: with less left than this, checks would come too often
_LOWEST = 2.0**-60
_PIECE = 1 << 15
LEAST_SHARE = 1024


def _usable(memory: int) -> int:
    """A large budget sets some aside: large arrays come in huge pages, and are copied in pieces."""
    return memory - min(max(0, memory - 4_000_000) // 4, 12_000_000)


def settled_rate(memory: int, vertices: int, edges: int) -> float:
    """About where the rate ends, if every vertex is mentioned and has an integer id."""
    rate, memory = 1.0, _usable(memory)
    while rate > _LOWEST and _VERTEX * rate * vertices + _EDGE * rate**2 * edges > (
        (1 - _SLACK) * memory - _EMPTY
    ):
        rate = _lower(rate, memory, vertices)
    return rate


def _lower(rate: float, memory: int, declared: int) -> float:
    # Each fall rebuilds the dictionary, so go straight to where all the vertices would fit.
    fits = 0.9 * memory / (_VERTEX * declared) if declared else math.inf
    return rounded(min(_STEP * rate, max(_LEAP * rate, fits)))


class Budget:
    """Holds a sample within its memory: it admits updates only while their worst case fits."""

    def __init__(self, sample: Sample, layer: Layer, memory: int, declared: int | None) -> None:
        self._sample, self._layer = sample, layer
        self._memory, self._declared = _usable(memory), declared or 0
        self._allowance = np.zeros(1, np.int64)  # saved, so that a replay checks where this did
        self._spelled = False

    def admit(self, updates: Hashed) -> Iterator[Hashed]:
        """The updates in pieces, each to be added before the next is asked for."""
        if updates.batch.names is not None and not self._spelled:
            self._spelled, self._allowance[0] = True, 0  # every vertex is about to get an offset
        while len(updates.batch):
            rate, costs = self._sample.rate, np.cumsum(self._costs(updates.batch))
            done = spent = 0
            while done < len(costs) and self._sample.rate == rate:
                fit = int(np.searchsorted(costs, spent + self._allowance[0], "right"))
                if fit == done:
                    self._make_room(int(costs[done]) - spent)
                    continue
                yield updates.take(slice(done, fit))
                self._allowance -= costs[fit - 1] - spent
                done, spent = fit, int(costs[fit - 1])
            updates = updates.take(slice(done, None)).touching(self._sample.rate)

    def save(self) -> Arrays:
        return {"allowance": self._allowance, "spelled": np.array([self._spelled])}

    def load(self, arrays: Arrays) -> None:
        self._allowance, self._spelled = arrays["allowance"], bool(arrays["spelled"][0])

    @property
    def _vertex_bytes(self) -> int:
        return _VERTEX + _TEXT_OFFSET * self._spelled

    def _costs(self, batch: Batch) -> I64:
        costs = np.full(len(batch), 2 * self._vertex_bytes + _EDGE)
        if batch.names is not None:
            offsets, _ = batch.names
            for ids in (batch.u, batch.v):
                costs += _TEXT_BYTE * (offsets[ids + 1] - offsets[ids])
        return costs

    def _held(self) -> int:
        ids, table = self._sample.ids, self._layer.store.table
        vertices = self._vertex_bytes * len(ids) + _TEXT_BYTE * len(ids.save()["texts"])
        return _EMPTY + vertices + max(_EDGE * len(table), table.nbytes * 3 // 2)

    def _make_room(self, needed: int) -> None:
        room = self._memory - self._held()
        if room >= max(needed, _SLACK * self._memory):
            self._allowance[0] = room
        else:
            self._allowance[0] = 0
            self._shrink(_lower(self._sample.rate, self._memory, self._declared))

    def _shrink(self, rate: float) -> None:
        """Drop the vertices that a lower rate leaves out. Their inner edges become outer ones."""
        sample, layer = self._sample, self._layer
        old, old_sums = sample.ids, layer.save()["sums"]
        old.load(old.save() | {"slots": np.zeros(16, np.uint32)})  # it is only read from now on
        sample.ids, sample.rate = VertexIds(), rate
        moved = blank(len(old), np.int32)
        for start in range(0, len(old), _PIECE):
            piece = np.arange(start, min(start + _PIECE, len(old)))
            kept = piece[chosen(old.keys(piece).hashes(sample.seed), rate)]
            moved[piece] = -1
            moved[kept] = sample.ids.absorb(old, kept)
        layer.adopt(blank(len(sample.ids), np.int64))
        for start in range(0, len(old_sums), _PIECE):
            kept = start + np.flatnonzero(moved[start : min(start + _PIECE, len(old_sums))] >= 0)
            layer.sums[moved[kept]] = old_sums[kept]
        del old_sums
        table, layer.store.table = layer.store.table, EdgeTable()
        for edges in table.pieces():
            a, b = moved[edges.a], moved[edges.b]
            layer.store.table.add(Counted(a, b, edges.times).take((a >= 0) & (b >= 0)))
            at = np.flatnonzero((a < 0) != (b < 0))
            dropped = old.keys(np.where(a < 0, edges.a, edges.b)[at]).hashes(sample.seed)
            layer.add_outer(np.maximum(a, b)[at], dropped, edges.times[at])
