"""Reading edges back out of sketch rows: Borůvka's algorithm, verified by a fingerprint."""

from typing import NamedTuple

import numpy as np

from sketches.agm.bucket import (
    CHECK,
    FINGERPRINT,
    bucket_of,
    decode,
    edge_id,
    endpoints,
    fingerprint,
)
from sketches.agm.ingest import SIGNED, Columns, State, columns_of, lone_edge
from sketches.agm.rows import Rows
from sketches.core.arrays import I32, I64, U64
from sketches.core.hashing import mix
from sketches.core.jit import kernel, lean_kernel
from sketches.core.table import Counted
from sketches.core.unionfind import find, roots, singletons, span
from sketches.errors import undetermined
from sketches.interface import Request


class Recovered(NamedTuple):
    """Forest edges with their full counts, edges found to be negative, and the rounds used."""

    forest: Counted
    negative: Counted
    rounds: int


def recovery_bytes(rows: Rows, size: int) -> int:
    """The most that reading one column takes: sums of buckets, the edges in them, and indexes."""
    return len(rows) * (32 * rows.levels + 200) + 8 * size if len(rows) else 0


def recover(
    rows: Rows,
    parent: I32,
    request: Request,
    columns: range | None = None,
    minus: Counted | None = None,
) -> Recovered:
    """Join the sets of ``parent`` until no edge in the rows leaves any of them.

    Each round reads a fresh column (AGM, section 3). If the columns run out they are read again
    for as long as that finds edges: a reused column may fail, but it cannot mislead, since the
    answer stands only once every set's check fingerprint is zero. ``minus`` is taken off the rows
    as they are read, and must hold only edges that are in them.
    """
    state, columns = rows.settled(), columns or range(rows.columns)
    taken = [] if minus is None else [minus]
    forest: list[Counted] = []
    negative: list[Counted] = []
    rounds = idle = 0
    while idle <= 2 * len(columns):
        request.check_time()
        column = columns[rounds % len(columns)]
        known = Counted.joined(taken + negative)
        unsettled, found = _sample_cuts(state, parent, columns_of(known), column)
        if not unsettled:
            return Recovered(Counted.joined(forest), Counted.joined(negative), rounds)
        edges = Counted(*found)
        if idle >= len(columns):  # no set's sum will decode, but a single row still might
            edges = peel(rows, len(parent), column, known)
            edges = edges.take(roots(parent, edges.a) != roots(parent, edges.b))
        present = edges.take(edges.times > 0)
        forest.append(present.take(span(parent, present.a, present.b)))
        if len(present.a) < len(edges.a):
            negative.append(_once_each(edges.take(edges.times < 0)))
        rounds += 1
        idle = 0 if len(edges.a) else idle + 1
    raise undetermined("an edge across every cut; nothing is lost, and later updates may free it")


def peel(rows: Rows, size: int, column: int, minus: Counted) -> Counted:
    """The edges that one column gives up when each of ``size`` vertices is read alone."""
    _, found = _sample_cuts(rows.settled(), singletons(size), columns_of(minus), column)
    return _once_each(Counted(*found))


def find_negative(rows: Rows, size: int, known: Counted) -> Counted:
    """``known``, and every other edge of negative count that some bucket holds alone."""
    for column in range(rows.columns if rows.saw_deletes else 0):
        edges = peel(rows, size, column, known)
        known = Counted.joined([known, edges.take(edges.times < 0)])
    return known


@lean_kernel
def shows_negative(state: State, rows: I64, size: int) -> bool:
    """Whether :func:`find_negative` would find an edge in one of these rows."""
    for row in rows:
        for bucket in range(state.buckets.shape[1]):
            for column in range(state.buckets.shape[2]):
                _, times = lone_edge(state, row, column, bucket, size)
                if times < 0:
                    return True
    return False


def _once_each(edges: Counted) -> Counted:
    """One copy of each edge: both of its ends may have found it."""
    return edges.take(np.unique(edges.a.astype(np.int64) << 32 | edges.b, return_index=True)[1])


@kernel
def check_words(a: I32, b: I32, seed: np.uint64) -> U64:
    """A hash of each edge: with the rows' check seed, the one that their totals sum."""
    words = np.empty(len(a), np.uint64)
    for i in range(len(a)):
        words[i] = mix(edge_id(a[i], b[i]), seed)
    return words


@kernel
def buckets_in(a: I32, b: I32, column: int, seeds: U64) -> I32:
    buckets = np.empty(len(a), np.int32)
    for i in range(len(a)):
        buckets[i] = bucket_of(edge_id(a[i], b[i]), column, seeds)
    return buckets


@kernel
def _sample_cuts(state: State, parent: I32, minus: Columns, column: int) -> tuple[int, Columns]:
    """Count the sets that some edge leaves, and decode what one column shows of those edges."""
    buckets, totals, vertex_of, seeds = state
    depth, (low, high, owed) = buckets.shape[1], minus

    place = np.zeros(len(parent), np.int32)  # of a root: its set's number + 1
    set_of, root_of = np.empty(len(vertex_of), np.int32), np.empty(len(vertex_of), np.int32)
    checks = np.zeros(len(vertex_of), np.uint64)
    sets = 0
    for row in range(len(vertex_of)):
        root = find(parent, vertex_of[row])
        if place[root] == 0:
            root_of[sets] = root
            sets += 1
            place[root] = sets
        set_of[row] = place[root] - 1
        checks[set_of[row]] += totals[row, SIGNED]
    for i in range(len(owed)):
        check = np.uint64(np.int64(owed[i])) * mix(edge_id(low[i], high[i]), seeds[CHECK])
        checks[place[find(parent, low[i])] - 1] -= check
        checks[place[find(parent, high[i])] - 1] += check

    slot = np.empty(sets, np.int32)  # only the sets that an edge leaves get buckets
    unsettled = 0
    for index in range(sets):
        slot[index] = unsettled if checks[index] else -1
        root_of[unsettled] = root_of[index]
        unsettled += checks[index] != 0
    sums = np.zeros((unsettled, depth, 2), np.uint64)
    for row in range(len(vertex_of)):
        if slot[set_of[row]] >= 0:
            for bucket in range(depth):
                sums[slot[set_of[row]], bucket, 0] += buckets[row, bucket, column, 0]
                sums[slot[set_of[row]], bucket, 1] += buckets[row, bucket, column, 1]
    for i in range(len(owed)):
        edge = edge_id(low[i], high[i])
        bucket = bucket_of(edge, column, seeds)
        for vertex, turn in ((low[i], np.int64(owed[i])), (high[i], -np.int64(owed[i]))):
            at = slot[place[find(parent, vertex)] - 1]
            if at >= 0 and bucket < depth:
                sums[at, bucket, 0] -= np.uint64(turn) * edge
                sums[at, bucket, 1] -= np.uint64(turn) * fingerprint(edge, seeds[FINGERPRINT])

    room = unsettled * depth
    a, b, times = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32)
    found = 0
    for at in range(unsettled):
        for bucket in range(depth):
            ids, prints = sums[at, bucket, 0], sums[at, bucket, 1]
            count, edge = decode(ids, prints, seeds[FINGERPRINT], len(parent))
            if count and bucket_of(edge, column, seeds) == bucket:
                first, second = endpoints(edge)
                first_inside = find(parent, first) == root_of[at]
                if first_inside != (find(parent, second) == root_of[at]):
                    a[found], b[found] = first, second
                    times[found] = count if first_inside else -count
                    found += 1
    return unsettled, Columns(a[:found], b[:found], times[:found])
