"""Kernels of the exact table: open addressing over cache lines of five slots.

A line holds five 64-bit keys (0 where free), five 32-bit counts, and the number of entries that
passed it by because it was full; a search stops at a line that none has passed. A weighted table
adds five words for the weights. One vector compare searches a line, without a branch.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, U8, U32, U64, Bools
from sketches.core.hashing import mix
from sketches.core.intrinsics import equal_words, i64, prefetch, scale, trailing_zeros, u64
from sketches.core.jit import inline, kernel, lean_kernel

WAYS = 5
PLAIN, WEIGHTED = 8, 8 + WAYS  # words in a line
COUNTS, _PASSED = 2 * WAYS, 3 * WAYS  # places in a line, in half words
BLOCK, _AHEAD = 2048, 16
ENTRIES, NET, OWED = range(3)  # a tally: entries, the sum of counts, and that of negative counts


class Table(NamedTuple):
    """The exact table, as kernels take it."""

    lines: U64
    halves: I32  # the same memory
    salt: np.uint64
    keyed: bool  # whether the weight is part of the key


class Entries(NamedTuple):
    """Edges with their counts, as columns. ``tags`` are their weights as words, or empty."""

    a: I32
    b: I32
    times: I32
    tags: U64


class Region(NamedTuple):
    """The part of a table that one thread may change."""

    first: int
    stop: int
    fence: int  # a line that no search may pass, or -1
    room: int  # for new entries


@inline
def key_of(a: int, b: int) -> int:
    return u64(1 << 63) | u64(min(a, b)) << u64(32) | u64(max(a, b))


@inline
def _home(table: Table, key: int, tag: int) -> int:
    lines, salt, keyed = table.lines, table.salt, table.keyed
    return u64(scale(mix(np.uint64(key), salt + np.uint64(tag if keyed else u64(0))), len(lines)))


@inline
def _after(table: Table, line: int) -> int:
    return u64(0) if line + u64(1) == u64(len(table.lines)) else line + u64(1)


@inline
def _ways(table: Table, line: int, key: int) -> int:
    return u64(equal_words(table.lines, i64(line) * table.lines.strides[0], key)) & u64(
        (1 << WAYS) - 1
    )


@inline
def find(table: Table, key: int, tag: int, times: int) -> tuple[int, int]:
    """The line and way of an entry that can take ``times`` more; the way is WAYS if there is none.

    A count that would overflow thus spills into a second entry.
    """
    lines, halves, keyed = table.lines, table.halves, table.keyed
    line = _home(table, key, tag)
    for _ in range(len(lines)):
        ways = _ways(table, line, key)
        while ways:
            way = u64(trailing_zeros(ways))
            fits = abs(i64(halves[line, u64(COUNTS) + way]) + times) < 1 << 31
            if fits and not (keyed and lines[line, u64(PLAIN) + way] != tag):
                return line, way
            ways &= ways - u64(1)
        if halves[line, _PASSED] == 0:
            break
        line = _after(table, line)
    return line, u64(WAYS)


@inline
def place(table: Table, key: int, tag: int, times: int) -> None:
    """Make a new entry."""
    lines, halves = table.lines, table.halves
    line = _home(table, key, tag)
    while _ways(table, line, u64(0)) == 0:
        halves[line, _PASSED] += 1
        line = _after(table, line)
    way = u64(trailing_zeros(_ways(table, line, u64(0))))
    lines[line, way], halves[line, u64(COUNTS) + way] = key, times
    if lines.shape[1] > PLAIN:
        lines[line, u64(PLAIN) + way] = tag


@inline
def vacate(table: Table, key: int, tag: int, line: int, way: int) -> None:
    lines, halves = table.lines, table.halves
    lines[line, way], halves[line, u64(COUNTS) + way] = 0, 0
    passed = _home(table, key, tag)
    while passed != line:
        halves[passed, _PASSED] -= 1
        passed = _after(table, passed)


@lean_kernel
def add(table: Table, tally: I64, edges: Entries, left: Bools, region: Region, work: U32) -> int:
    """Add the edges whose home is in a region, and unmark them in ``left``.

    It stops when the region's room is used up, or when a search could pass the fence line. So
    threads can work side by side, each up to a fence of its own. ``tally`` gets the changes.
    Returns the edge that it stopped at, or their number.
    """
    lines, halves, keyed = table.lines, table.halves, table.keyed
    a, b, times, tags = edges
    first, stop, fence, room = region
    chosen, homes = work[0], work[1]
    for block in range(0, len(a), BLOCK):
        size = u64(0)
        for i in range(u64(block), u64(min(block + BLOCK, len(a)))):
            line = _home(table, key_of(a[i], b[i]), tags[i] if keyed else u64(0))
            chosen[size], homes[size] = i, line
            size += u64(line - u64(first) < u64(stop - first))
        for j in range(size):
            ahead = i64(homes[min(j + u64(_AHEAD), size - u64(1))]) * lines.strides[0]
            for byte in (0, 64, 128):
                prefetch(lines, ahead + byte)
            i = u64(chosen[j])
            if fence >= 0 and (halves[fence, _PASSED] or _ways(table, u64(fence), u64(0)) == 0):
                return i64(i)
            key, tag, change = key_of(a[i], b[i]), tags[i] if keyed else u64(0), times[i]
            line, way = find(table, key, tag, change)
            before = 0
            if way != WAYS:
                before = halves[line, u64(COUNTS) + way]
                halves[line, u64(COUNTS) + way] = before + change
                if before + change == 0:
                    vacate(table, key, tag, line, way)
                    tally[ENTRIES] -= 1
            elif tally[ENTRIES] >= room:
                return i64(i)
            elif change:
                place(table, key, tag, change)
                tally[ENTRIES] += 1
            tally[NET] += change
            tally[OWED] += min(before + change, 0) - min(before, 0)
            left[i] = False
    return len(a)


@lean_kernel
def open_line(table: Table, first: int, line: int) -> int:
    """Going back from ``line`` to ``first``, one with a free slot that no entry has passed."""
    while line > first and (table.halves[line, _PASSED] or _ways(table, u64(line), u64(0)) == 0):
        line -= 1
    return line


@lean_kernel
def place_all(table: Table, edges: Entries, filled: U8) -> None:
    """Make entries in a new table. ``filled`` counts each line's.

    They come in the order of the lines, and a search of a line that was just written would stall.
    """
    (a, b, times, tags), lines, halves = edges, table.lines, table.halves
    for i in range(u64(len(a))):
        key, tag = key_of(a[i], b[i]), tags[i] if len(tags) else u64(0)
        line = _home(table, key, tag)
        while filled[line] == WAYS:
            halves[line, _PASSED] += 1
            line = _after(table, line)
        way = u64(filled[line])
        lines[line, way], halves[line, u64(COUNTS) + way], filled[line] = (
            key,
            times[i],
            way + u64(1),
        )
        if lines.shape[1] > PLAIN:
            lines[line, u64(PLAIN) + way] = tag


@kernel
def counts(table: Table, a: I32, b: I32, tags: U64) -> I32:
    found = np.zeros(len(a), np.int32)
    for i in range(len(a)):
        if not len(tags):
            ahead = min(i + _AHEAD, len(a) - 1)
            home = _home(table, key_of(a[ahead], b[ahead]), u64(0))
            prefetch(table.lines, i64(home) * table.lines.strides[0])
        line, way = find(table, key_of(a[i], b[i]), tags[i] if len(tags) else u64(0), 0)
        if way != WAYS:
            found[i] = table.halves[line, u64(COUNTS) + way]
    return found


@kernel
def gather(lines: U64, halves: I32) -> Entries:
    """The entries of some lines, as columns."""
    size = WAYS * len(lines)
    a, b, times = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    tags = np.empty(size if lines.shape[1] > PLAIN else 0, np.uint64)
    used = u64(0)
    for line in range(u64(len(lines))):
        for way in range(WAYS):  # without a branch: free slots are unpredictable
            key = lines[line, way]
            times[used] = halves[line, COUNTS + way]
            a[used], b[used] = key >> u64(32) & u64(2**31 - 1), key
            if len(tags):
                tags[used] = lines[line, PLAIN + way]
            used += key >> u64(63)
    return Entries(a[:used], b[:used], times[:used], tags[:used])
