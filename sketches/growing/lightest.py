"""Kruskal's lightest forest in short steps, with the two colours that it gives the vertices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, I64, U8
from sketches.core.jit import inline, lean_kernel
from sketches.growing.edges import Plain
from sketches.growing.steps import STEP, Steps, filled, freed, room, slices


class Lightest(NamedTuple):
    """A lightest forest. Its weights, and ``heaviest``, are empty if every weight is 1."""

    forest: Plain
    odd: bool  # whether an edge joined two vertices of one colour
    colour: U8
    heaviest: F64  # the weight of the heaviest edge between each vertex and the root of its tree


class _Sets(NamedTuple):
    """A union-find whose paths stay as they were made, so the last link on one is its heaviest."""

    parent: I32
    turn: U8  # whether a vertex's colour differs from its parent's
    link: F64


def lightest(size: int, parts: list[Plain]) -> Steps[Lightest]:
    """Of edges of equal weight, the earlier one is taken."""
    weighted = any(len(part.w) for part in parts)
    parent = yield from filled(size, -1)
    link = yield from filled(size * weighted, 0, np.float64)
    sets = _Sets(parent, (yield from filled(size, 0, np.uint8)), link)
    ends, tally = (yield from filled((2, size), 0)), np.zeros(2, np.int64)
    forest = Plain(ends[0], ends[1], (yield from filled(len(link), 0, np.float64)))
    rising: Iterator[Plain] = (part.take(rows) for part in parts for rows in slices(len(part.a)))
    count = sum(len(part.a) for part in parts) * weighted
    whole = Plain(room(count), room(count), room(count, np.float64))
    if weighted:
        rising = yield from _sorted(rising, whole)
    for edges in rising:
        _join(sets, edges, forest, tally)
        yield (3 + 9 * weighted) * len(edges.a) // 2
    yield from freed(*whole)
    colour, heaviest = room(size, np.uint8), room(len(link), np.float64)
    for part in slices(size):
        _hang(sets, part.start, colour[part], heaviest[part])
        yield STEP
    yield from freed(parent, link)
    return Lightest(forest.take(slice(tally[0])), bool(tally[1]), colour, heaviest)


def _sorted(runs: Iterator[Plain], whole: Plain) -> Steps[Iterator[Plain]]:
    """Sort each run into its part of ``whole``, and return what merges them."""
    bounds = [0]
    for run in runs:
        weights = run.weights
        order, rows = np.argsort(weights, kind="stable"), slice(bounds[-1], bounds[-1] + len(run.a))
        whole.a[rows], whole.b[rows], whole.w[rows] = run.a[order], run.b[order], weights[order]
        bounds.append(rows.stop)
        yield 2 * len(order)
    heap = np.column_stack([bounds[:-1], bounds[1:]])
    heap = heap[np.argsort(whole.w[heap[:, 0]], kind="stable")]
    parts = slices(len(whole.a), STEP // 4)  # a merged edge is four times the work of a plain one
    return (whole.take(_next_rows(heap, whole.w, part)) for part in parts)


@inline
def _before(heap: I64, w: F64, i: int, j: int) -> bool:
    """Whether one run's next edge comes before another's. A run that is used up comes last."""
    x, y = heap[i, 0], heap[j, 0]
    if x == heap[i, 1] or y == heap[j, 1]:
        return bool(x < heap[i, 1])
    return bool(w[x] < w[y] or (w[x] == w[y] and x < y))


def _next_rows(heap: I64, w: F64, part: slice) -> I64:
    rows = np.empty(part.stop - part.start, np.int64)
    _merge(heap, w, rows)
    return rows


@lean_kernel
def _merge(heap: I64, w: F64, rows: I64) -> None:
    """Fill ``rows`` from a heap of sorted runs, each given by its next row and its end."""
    for i in range(len(rows)):
        rows[i], at = heap[0, 0], 0
        heap[0, 0] += 1
        while 2 * at + 1 < len(heap):
            child = 2 * at + 1
            child += child + 1 < len(heap) and _before(heap, w, child + 1, child)
            if not _before(heap, w, child, at):
                break
            for field in range(2):
                heap[at, field], heap[child, field] = heap[child, field], heap[at, field]
            at = child


@inline
def _climb(sets: _Sets, vertex: int) -> tuple[int, int, int]:
    """A vertex's root, its colour, and the last vertex before the root, or -1."""
    at, colour, last = np.int64(vertex), 0, -1
    while sets.parent[at] >= 0:
        colour, last, at = colour ^ int(sets.turn[at]), int(at), np.int64(sets.parent[at])
    return int(at), colour, last


@lean_kernel
def _join(sets: _Sets, edges: Plain, forest: Plain, tally: I64) -> None:
    """``tally`` holds the edges in the forest, and whether one closed an odd cycle."""
    parent = sets.parent
    for i in range(len(edges.a)):
        large, first, _ = _climb(sets, edges.a[i])
        small, second, _ = _climb(sets, edges.b[i])
        if large == small:
            tally[1] |= first == second
            continue
        if parent[large] > parent[small]:
            large, small = small, large
        parent[large] += parent[small]
        parent[small], sets.turn[small] = large, first == second
        forest.a[tally[0]], forest.b[tally[0]] = edges.a[i], edges.b[i]
        if len(sets.link):
            sets.link[small] = forest.w[tally[0]] = edges.w[i]
        tally[0] += 1


@lean_kernel
def _hang(sets: _Sets, first: int, colour: U8, heaviest: F64) -> None:
    for i in range(len(colour)):
        _, colour[i], last = _climb(sets, first + i)
        if len(heaviest):
            heaviest[i] = sets.link[last] if last >= 0 else -np.inf
