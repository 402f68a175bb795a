"""Long work on arrays as a generator of short steps, so that it can be spread over many batches."""

from collections.abc import Generator, Iterable, Iterator
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sketches.agm.ingest import Columns, columns_of
from sketches.core.arrays import I32, blank, drain
from sketches.core.hashing import GOLDEN, mix
from sketches.core.intrinsics import i64, prefetch, scale
from sketches.core.jit import inline, lean_kernel
from sketches.core.table import Counted
from sketches.growing.pairs import pair

_Result = TypeVar("_Result")
Steps = Generator[int, None, _Result]
"""It yields the work of each step, in edges, arcs or vertices visited, and returns the result."""

STEP = 1 << 13
_AHEAD = 16


def finished(steps: Steps[_Result]) -> _Result:
    """Take all the steps at once."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return cast(_Result, end.value)


def slices(count: int, length: int = STEP) -> Iterator[slice]:
    return (slice(start, min(start + length, count)) for start in range(0, count, length))


def pieces(parts: Iterable[Counted]) -> Iterator[Counted]:
    return (edges.take(part) for edges in parts for part in slices(len(edges.a)))


def indexes(part: slice) -> I32:
    return np.arange(part.start, part.stop, dtype=np.int32)


def room(shape: int | tuple[int, ...], dtype: Any = np.int32) -> NDArray[Any]:
    """Zeros that are to be written in order, so that the system supplies them bit by bit.

    One huge page can take it milliseconds to find, so they come in small ones.
    """
    return blank(shape, dtype, sparse=True)


def filled(shape: int | tuple[int, ...], value: int, dtype: Any = np.int32) -> Steps[NDArray[Any]]:
    """An array to be written anywhere. One step would otherwise wait for all its pages."""
    array = room(shape, dtype)
    flat = array.reshape(-1)
    for start in range(0, len(flat), 2 * STEP):
        flat[start : start + 2 * STEP] = value
        yield STEP // 8 * flat.itemsize
    return array


def freed(*arrays: NDArray[Any]) -> Steps[None]:
    """Give back the memory of arrays from :func:`room`, which all at once takes milliseconds."""
    for array in arrays:
        for _ in drain(array.base if isinstance(array.base, np.ndarray) else array):
            yield STEP // 4


def distinct_pairs(parts: Iterable[Counted], rows: int, most: int) -> Steps[Counted]:
    """One row for each pair among up to ``rows`` edges, with its count up to ``most``."""
    slots = yield from filled(3 * rows // 2 + 1, 0)
    found, used = Columns(*room((3, rows))), 0
    for edges in parts:
        used = _tally(slots, columns_of(edges), found, used, most)
        yield 2 * len(edges.a)
    yield from freed(slots)
    return Counted(*found).take(slice(used))


@inline
def _home(slots: I32, edges: Columns, i: int) -> int:
    key = pair(min(edges.a[i], edges.b[i]), max(edges.a[i], edges.b[i]))
    return i64(scale(mix(key, GOLDEN), len(slots)))


@lean_kernel
def _tally(slots: I32, edges: Columns, found: Columns, used: int, most: int) -> int:
    """A slot holds a row of ``found``, plus one."""
    for i in range(len(edges.a)):
        prefetch(slots, 4 * _home(slots, edges, min(i + _AHEAD, len(edges.a) - 1)))
        low, high = min(edges.a[i], edges.b[i]), max(edges.a[i], edges.b[i])
        at = _home(slots, edges, i)
        while slots[at] and (found.a[slots[at] - 1] != low or found.b[slots[at] - 1] != high):
            at = at + 1 if at + 1 < len(slots) else 0
        if not slots[at]:
            found.a[used], found.b[used], slots[at] = low, high, used + 1
            used += 1
        found.times[slots[at] - 1] = min(found.times[slots[at] - 1] + edges.times[i], most)
    return used
