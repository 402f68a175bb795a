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
def home_of(table: Table, key: int, tag: int) -> int:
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
def find(table: Table, home: int, key: int, tag: int, times: int) -> tuple[int, int]:
    """The line and way of an entry that can take ``times`` more; the way is WAYS if there is none.

    A count that would overflow thus spills into a second entry.
    """
    lines, halves, keyed = table.lines, table.halves, table.keyed
    line = home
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
def _write(table: Table, line: int, way: int, key: int, tag: int, times: int) -> None:
    table.lines[line, way], table.halves[line, u64(COUNTS) + way] = key, times
    if table.lines.shape[1] > PLAIN:
        table.lines[line, u64(PLAIN) + way] = tag


@inline
def _unpass(table: Table, home: int, line: int) -> None:
    while home != line:
        table.halves[home, _PASSED] -= 1
        home = _after(table, home)


@inline
def place(table: Table, home: int, key: int, tag: int, times: int) -> None:
    """Make a new entry."""
    line = home
    while _ways(table, line, u64(0)) == 0:
        table.halves[line, _PASSED] += 1
        line = _after(table, line)
    _write(table, line, u64(trailing_zeros(_ways(table, line, u64(0)))), key, tag, times)


@inline
def vacate(table: Table, home: int, line: int, way: int) -> None:
    table.lines[line, way], table.halves[line, u64(COUNTS) + way] = 0, 0
    _unpass(table, home, line)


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
    entries, net, owed, done = tally[ENTRIES], tally[NET], tally[OWED], len(a)
    for block in range(0, len(a), BLOCK):
        start, count, size = u64(block), u64(min(BLOCK, len(a) - block)), u64(0)
        for j in range(count):  # alone in its loop, the hash is computed as vectors
            i = start + j
            homes[j] = home_of(table, key_of(a[i], b[i]), tags[i] if keyed else u64(0))
        for j in range(count):
            home = u64(homes[j])
            chosen[size], homes[size] = start + j, home
            size += u64(home - u64(first) < u64(stop - first))
        for j in range(size):
            ahead = i64(homes[min(j + u64(_AHEAD), size - u64(1))]) * lines.strides[0]
            for byte in (0, 64, 128):
                prefetch(lines, ahead + byte)
            i, home = u64(chosen[j]), u64(homes[j])
            if fence >= 0 and (halves[fence, _PASSED] or _ways(table, u64(fence), u64(0)) == 0):
                done = i64(i)
                break
            key, tag, change = key_of(a[i], b[i]), tags[i] if keyed else u64(0), times[i]
            line, way = find(table, home, key, tag, change)
            before = 0
            if way != WAYS:
                before = halves[line, u64(COUNTS) + way]
                halves[line, u64(COUNTS) + way] = before + change
                if before + change == 0:
                    vacate(table, home, line, way)
                    entries -= 1
            elif entries >= room:
                done = i64(i)
                break
            elif change:
                place(table, home, key, tag, change)
                entries += 1
            net += change
            owed += min(before + change, 0) - min(before, 0)
            left[i] = False
        if done < len(a):
            break
    tally[ENTRIES], tally[NET], tally[OWED] = entries, net, owed
    return done


@lean_kernel
def open_line(table: Table, first: int, line: int) -> int:
    """Going back from ``line`` to ``first``, one with a free slot that no entry has passed."""
    while line > first and (table.halves[line, _PASSED] or _ways(table, u64(line), u64(0)) == 0):
        line -= 1
    return line


@lean_kernel
def place_all(table: Table, edges: Entries, filled: U8, first: int, stop: int) -> int:
    """Make entries in some lines of a new table. ``filled`` counts each line's.

    They come in the order of the lines, and a search of a line that was just written would stall.
    Those that belong in other lines are moved to the front of ``edges``, and counted.
    """
    (a, b, times, tags), left = edges, u64(0)
    for i in range(u64(len(a))):
        key, tag = key_of(a[i], b[i]), tags[i] if len(tags) else u64(0)
        line = home = home_of(table, key, tag)
        while line - u64(first) < u64(stop - first) and filled[line] == WAYS:
            table.halves[line, _PASSED] += 1
            line = _after(table, line)
        if line - u64(first) < u64(stop - first):
            _write(table, line, u64(filled[line]), key, tag, times[i])
            filled[line] += 1
            continue
        _unpass(table, home, line)
        a[left], b[left], times[left] = a[i], b[i], times[i]
        if len(tags):
            tags[left] = tag
        left += u64(1)
    return i64(left)


@kernel
def counts(table: Table, a: I32, b: I32, tags: U64) -> I32:
    found = np.zeros(len(a), np.int32)
    for i in range(len(a)):
        if not len(tags):
            ahead = min(i + _AHEAD, len(a) - 1)
            home = home_of(table, key_of(a[ahead], b[ahead]), u64(0))
            prefetch(table.lines, i64(home) * table.lines.strides[0])
        key, tag = key_of(a[i], b[i]), tags[i] if len(tags) else u64(0)
        line, way = find(table, home_of(table, key, tag), key, tag, 0)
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
