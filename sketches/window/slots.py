"""Kernels of a window: a table from edge to its latest stamp, and finding what has expired.

A stamp is a time in microseconds, doubled, plus 1 unless it is an insert's. So the latest update
has the greatest stamp, and a delete wins a tie. The table is probed linearly. Each run of
``BLOCK`` slots or vertices has a lower bound on its stamps, and each run of ``FAN`` such bounds has
one too, so expiry reads only where something may be due.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, I64, Bools
from sketches.core.hashing import GOLDEN, mix
from sketches.core.intrinsics import i64, prefetch, scale, trailing_zeros, u64
from sketches.core.jit import inline, lean_kernel

KEY, STAMP, WEIGHT = range(3)  # a slot; the key is 0 where it is free
INSERTED, HELD = range(2)  # a vertex: the stamps of its latest insert, and of anything at all
BLOCK, FAN = 16, 64
NEVER = 2**63 - 1
_AHEAD = 24


class Bounds(NamedTuple):
    """Lower bounds on the stamps of each block, and of each run of blocks."""

    blocks: I64
    runs: I64


class Table(NamedTuple):
    """The edges, as kernels take them. A free slot has the stamp NEVER."""

    slots: I64
    weights: F64  # the same memory
    bounds: Bounds
    used: I64  # one number: the slots in use


class Vertices(NamedTuple):
    """The vertices, as kernels take them. A stamp that has expired is 0."""

    stamps: I64
    bounds: Bounds
    removed: I64  # the stamp of each one's latest removal; or empty


class Updates(NamedTuple):
    """Updates between indexes, as columns."""

    a: I32
    b: I32
    stamps: I64
    w: F64  # or empty


class Changes(NamedTuple):
    """Room for the counted updates that the sketches must take."""

    a: I32
    b: I32
    times: I32
    w: F64


@inline
def _key(a: int, b: int) -> int:
    return i64(min(a, b)) << 32 | i64(max(a, b))


@inline
def _home(table: Table, key: int) -> int:
    return i64(scale(mix(np.uint64(key), GOLDEN), len(table.slots)))


@inline
def _lower(bounds: Bounds, at: int, stamp: int) -> None:
    block = np.uint64(at) // np.uint64(BLOCK)
    if stamp < bounds.blocks[block]:
        run = block // np.uint64(FAN)
        bounds.blocks[block], bounds.runs[run] = stamp, min(stamp, bounds.runs[run])


@inline
def _seek(table: Table, key: int) -> int:
    at = _home(table, key)
    while table.slots[np.uint64(at), KEY] != 0 and table.slots[np.uint64(at), KEY] != key:
        at = at + 1 if at + 1 < len(table.slots) else 0
    return at


@inline
def _emit(table: Table, at: int, times: int, out: Changes, count: int) -> int:
    key = table.slots[at, KEY]
    out.a[count], out.b[count], out.times[count] = key >> 32, key & 0xFFFFFFFF, times
    if table.slots.shape[1] > WEIGHT:
        out.w[count] = table.weights[at, WEIGHT]
    return count + 1


@inline
def _vacate(table: Table, hole: int) -> None:
    """Free a slot, and close the gap so that no search stops short."""
    slots = table.slots
    at = hole + 1 if hole + 1 < len(slots) else 0
    while slots[u64(at), KEY] != 0:
        home = _home(table, slots[u64(at), KEY])
        moves = (home <= hole) ^ (home > at) ^ (hole > at)
        # Copying costs less than a branch, and what lies in the hole is never read.
        for word in range(slots.shape[1]):
            slots[u64(hole), word] = slots[u64(at), word]
        if moves & (u64(hole ^ at) >= u64(BLOCK)):
            _lower(table.bounds, hole, slots[u64(hole), STAMP])
        hole += (at - hole) * moves
        at = at + 1 if at + 1 < len(slots) else 0
    slots[u64(hole), KEY], slots[u64(hole), STAMP] = 0, NEVER
    table.used[0] -= 1


@inline
def _due_blocks(bounds: Bounds, run: int, horizon: int) -> int:
    """A bit for each block of a run that may hold a stamp up to the horizon."""
    due = u64(0)
    if run < len(bounds.runs) and bounds.runs[run] <= horizon:
        for bit in range(u64(FAN)):
            due |= u64(bounds.blocks[u64(run * FAN) + bit] <= horizon) << bit
    return due


@inline
def _expire_block(table: Table, block: int, horizon: int, out: Changes, count: int) -> int:
    """Returns the use of ``out``, or -1 once that is full."""
    slots, first = table.slots, u64(block * BLOCK)
    while True:
        due, least = u64(0), NEVER
        for bit in range(u64(BLOCK)):
            due |= u64(slots[first + bit, STAMP] <= horizon) << bit
            least = min(least, slots[first + bit, STAMP])
        if not due:
            table.bounds.blocks[block] = least
            return count
        if count == len(out.a):
            return -1
        at = i64(first) + trailing_zeros(due)
        if not slots[at, STAMP] & 1:
            count = _emit(table, at, i64(-1), out, count)
        _vacate(table, at)


@lean_kernel
def mention(vertices: Vertices, updates: Updates) -> None:
    """Raise the stamps of the updates' ends."""
    for ends in (updates.a, updates.b):
        for i in range(len(ends)):
            ahead = i64(ends[min(i + _AHEAD, len(ends) - 1)])
            prefetch(vertices.stamps, 16 * ahead)
            prefetch(vertices.bounds.blocks, ahead // BLOCK * 8)
            vertex, stamp = np.uint32(ends[i]), updates.stamps[i]
            vertices.stamps[vertex, HELD] = max(vertices.stamps[vertex, HELD], stamp)
            if not stamp & 1:
                vertices.stamps[vertex, INSERTED] = max(vertices.stamps[vertex, INSERTED], stamp)
            _lower(vertices.bounds, i64(vertex), stamp)


@lean_kernel
def update(
    table: Table, removed: I64, updates: Updates, limit: int, out: Changes
) -> tuple[int, int]:
    """Take updates until ``limit`` slots are in use. Returns how many, and the changes made."""
    slots, (a, b, stamps, w), count = table.slots, updates, i64(0)
    weighted = slots.shape[1] > WEIGHT
    for i in range(len(a)):
        ahead = min(i + _AHEAD, len(a) - 1)
        home = _home(table, _key(a[ahead], b[ahead]))
        prefetch(slots, home * slots.strides[0])
        prefetch(slots, home * slots.strides[0] + 64)
        prefetch(table.bounds.blocks, home // BLOCK * 8)
        if table.used[0] >= limit:
            return i, count
        stamp = stamps[i]
        if a[i] == b[i] or (len(removed) > 0 and stamp <= max(removed[a[i]], removed[b[i]])):
            continue
        at, weight = _seek(table, _key(a[i], b[i])), w[i] if len(w) else 1.0
        if slots[at, KEY] == 0:
            slots[at, KEY], slots[at, STAMP] = _key(a[i], b[i]), 1
            table.used[0] += 1
        before = slots[at, STAMP]
        heavier = weighted and weight > table.weights[at, WEIGHT]  # which settles a tie
        if stamp > before or (stamp == before and heavier):
            stays = not (before | stamp) & 1 and not (
                weighted and weight != table.weights[at, WEIGHT]
            )
            if not (before & 1 or stays):
                count = _emit(table, at, i64(-1), out, count)
            slots[at, STAMP] = stamp
            if weighted:
                table.weights[at, WEIGHT] = weight
            if not (stamp & 1 or stays):
                count = _emit(table, at, i64(1), out, count)
            _lower(table.bounds, at, stamp)
    return len(a), count


@lean_kernel
def expire(table: Table, start: int, stop: int, horizon: int, out: Changes) -> tuple[int, bool]:
    """Free some runs' slots up to a stamp while ``out`` has room.

    Returns its use, and whether that was all. Beyond those runs it goes only up to a free slot.
    """
    slots, (blocks, runs), count = table.slots, table.bounds, i64(0)
    block_bytes = BLOCK * slots.strides[0]
    ahead, coming, lead = start - 1, u64(0), 0  # a run, and its blocks that are yet to be fetched
    for run in range(start, stop):
        if runs[run] > horizon:
            continue
        first = run * FAN
        due = _due_blocks(table.bounds, run, horizon)
        while due:
            while lead < _AHEAD // 2 and ahead < stop:
                if coming:
                    lowest = (ahead * FAN + trailing_zeros(coming)) * block_bytes
                    for byte in range(0, block_bytes + 64, 64):
                        prefetch(slots, lowest + byte)
                    coming, lead = coming & coming - u64(1), lead + 1
                else:
                    ahead += 1
                    coming = _due_blocks(table.bounds, ahead, horizon)
            lead -= 1
            count = _expire_block(table, first + trailing_zeros(due), horizon, out, count)
            if count < 0:
                return len(out.a), False
            due &= due - u64(1)
            if not due:  # closing a gap can have made another block due
                due = _due_blocks(table.bounds, run, horizon)
        least = NEVER
        for block in range(u64(FAN)):
            least = min(least, blocks[u64(first) + block])
        runs[run] = least
    return count, True


@lean_kernel
def mark_removed(table: Table, removed: I64, marks: Bools) -> None:
    """Have the edges that a removal of a marked vertex ends expire at once."""
    slots = table.slots
    for at in range(len(slots)):
        a, b = slots[at, KEY] >> 32, slots[at, KEY] & 0xFFFFFFFF
        if (marks[a] or marks[b]) and slots[at, STAMP] <= max(removed[a], removed[b]):
            slots[at, STAMP] &= 1
            _lower(table.bounds, at, slots[at, STAMP])


@lean_kernel
def place(table: Table, entries: I64) -> None:
    """Copy the slots that are in use from a piece of another table."""
    for i in range(len(entries)):
        if entries[i, KEY] != 0:
            at = _seek(table, entries[i, KEY])
            for word in range(entries.shape[1]):
                table.slots[at, word] = entries[i, word]
            _lower(table.bounds, at, entries[i, STAMP])


@lean_kernel
def expire_vertices(vertices: Vertices, horizon: int, due: I32) -> tuple[int, bool]:
    """Clear the stamps up to one, and list their vertices. Returns as :func:`expire` does."""
    stamps, (blocks, runs), count = vertices.stamps, vertices.bounds, 0
    for run in range(len(runs)):
        if runs[run] > horizon:
            continue
        least_of_run = NEVER
        for block in range(run * FAN, min(run * FAN + FAN, len(blocks))):
            if blocks[block] <= horizon:
                if count + BLOCK > len(due):
                    return count, False
                least = NEVER
                for vertex in range(block * BLOCK, min(block * BLOCK + BLOCK, len(stamps))):
                    due[count], is_due = vertex, False
                    for field in (INSERTED, HELD):
                        stamp = stamps[vertex, field]
                        is_due |= 0 < stamp <= horizon
                        stamps[vertex, field] = stamp if stamp > horizon else 0
                        least = min(least, stamp if stamp > horizon else NEVER)
                    count += is_due
                blocks[block] = least
            least_of_run = min(least_of_run, blocks[block])
        runs[run] = least_of_run
    return count, True
