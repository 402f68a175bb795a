"""The first k scan-first forests of edges that may repeat, found in short steps.

It is the scan of ``static.scan_first`` with each vertex's count stopped at k. That is a true scan
of the edges that are kept, so they have the same cuts below k, and the rest cost one look each.
"""

from typing import NamedTuple

import numpy as np

from sketches.agm.ingest import Columns, columns_of
from sketches.core.arrays import I32, I64
from sketches.core.intrinsics import i64, prefetch
from sketches.core.jit import lean_kernel
from sketches.core.table import Counted
from sketches.growing.steps import STEP, Steps, filled, finished, freed, pieces, room, slices
from sketches.static.scan_first import SEEN, stack, unstack

_ROW = 3
_AHEAD = 12


class Arcs(NamedTuple):
    """The arcs ``starts[v]:starts[v + 1]`` leave v. One may be followed by minus its count."""

    starts: I64
    heads: I32


class Forests(NamedTuple):
    """Each kept pair once, with its count up to k; and the vertices in the order of the scan."""

    kept: Columns
    order: I32
    trees: I32  # the root of each vertex's tree in forest k


class _Scanning(NamedTuple):
    """A vertex with ``seen`` scanned neighbours waits in the stack ``top[seen]``."""

    state: I32  # [vertex, field]; _ROW is one more than the last kept edge that reached it
    top: I32
    cursor: I64


def arcs_of(size: int, parts: list[Counted]) -> Steps[Arcs]:
    starts = yield from filled(size + 2, 0, np.int64)
    for piece in pieces(parts):
        _count(columns_of(piece), starts)
        yield len(piece.a)
    for part in slices(size + 1):
        sums = starts[part.start : part.stop + 1]
        np.cumsum(sums, out=sums)
        yield STEP // 8
    arcs = Arcs(starts, (yield from filled(int(starts[-1]), 0)))
    for piece in pieces(parts):
        _place(columns_of(piece), arcs)
        yield 2 * len(piece.a)
    return Arcs(starts[:-1], arcs.heads)


def first_forests(arcs: Arcs, k: int) -> Steps[Forests]:
    size = len(arcs.starts) - 1
    most = min(len(arcs.heads) // 2, k * size)
    found = Forests(Columns(*room((3, most))), room(size), (yield from filled(size, 0)))
    state = yield from filled((size, 4), 0)
    top, cursor = np.full(k + 1, -1, np.int32), np.zeros(8, np.int64)
    while not _scan(arcs, found, _Scanning(state, top, cursor), STEP):
        yield STEP
    yield from freed(state)
    return found._replace(kept=Columns(*(column[: cursor[-1]] for column in found.kept)))


def thinned(size: int, parts: list[Counted], k: int) -> Counted:
    """Distinct edges, with counts up to k, that have the parts' cuts of fewer than k."""
    return Counted(*finished(first_forests(finished(arcs_of(size, parts)), k)).kept)


@lean_kernel
def _count(edges: Columns, starts: I64) -> None:
    """Count two places ahead, which leaves each start where it belongs once arcs are placed."""
    a, b, times = edges
    for i in range(len(a)):
        starts[np.uint32(a[i] + 2)] += 1 + (times[i] > 1)
        starts[np.uint32(b[i] + 2)] += 1 + (times[i] > 1)


@lean_kernel
def _place(edges: Columns, arcs: Arcs) -> None:
    (a, b, times), (starts, heads) = edges, arcs
    for i in range(len(a)):
        near, far = min(i + _AHEAD, len(a) - 1), min(i + 2 * _AHEAD, len(a) - 1)
        for tails, others in ((a, b), (b, a)):
            prefetch(starts, 8 * i64(tails[far] + 1))
            prefetch(heads, 4 * starts[tails[near] + 1])
            arc = starts[tails[i] + 1]
            heads[arc], starts[tails[i] + 1] = others[i], arc + 1 + (times[i] > 1)
            if times[i] > 1:
                heads[arc + 1] = -times[i]


@lean_kernel
def _scan(arcs: Arcs, found: Forests, scanning: _Scanning, steps: int) -> bool:
    """Go on with a scan for some steps, each an arc or a vertex. True once it is complete."""
    (starts, heads), (kept, order, trees), (state, top, cursor) = arcs, found, scanning
    place, most, fresh, arc, end, root, first, used = cursor
    k = len(top) - 1
    while steps > 0 and (arc < end or place < len(order)):
        steps -= 1
        if arc < end:
            prefetch(state, 16 * i64(heads[min(arc + _AHEAD, end - 1)]))
            head, times = i64(heads[arc]), 1
            arc += 1
            if arc < end and heads[arc] < 0:
                times, arc = -i64(heads[arc]), arc + 1
            seen, row = i64(state[head, SEEN]), state[head, _ROW] - 1
            if row >= first:  # another copy of an edge that this vertex has just kept
                kept.times[row] = min(kept.times[row] + times, k)
            elif 0 <= seen < k:
                if seen:
                    unstack(state, top, head)
                stack(state, top, head, seen + 1)
                prefetch(starts, 8 * head)
                tail = i64(order[place - 1])
                kept.a[used], kept.b[used] = min(tail, head), max(tail, head)
                kept.times[used], state[head, _ROW] = min(times, k), used + 1
                used, most = used + 1, max(most, seen + 1)
        elif most > 0 and top[most] < 0:
            most -= 1
        elif most == 0 and state[fresh, SEEN] < 0:
            fresh += 1
        else:
            vertex = i64(top[most]) if most else fresh
            if most:
                unstack(state, top, vertex)
                prefetch(heads, 4 * starts[max(top[most], 0)])
            root = root if most == k else vertex
            order[place], trees[vertex], state[vertex, SEEN] = vertex, root, -1
            place, first, arc, end = place + 1, used, starts[vertex], starts[vertex + 1]
            for ahead in range(arc, min(arc + _AHEAD, end)):
                prefetch(state, 16 * i64(heads[ahead]))
            steps -= 2  # it waits for memory three times
    for at, value in enumerate((place, most, fresh, arc, end, root, first, used)):
        cursor[at] = value
    return bool(arc == end and place == len(order))
