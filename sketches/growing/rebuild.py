"""Makes new certificates from the old ones and a full buffer, a little with each batch.

This is Theorem 6.1: edges wait in a second buffer meanwhile, so no edge takes long.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, U32
from sketches.core.table import Counted
from sketches.growing.cores import grown_cores
from sketches.growing.edges import Plain, singles
from sketches.growing.forests import arcs_of, first_forests
from sketches.growing.lightest import lightest
from sketches.growing.steps import STEP, Steps, freed, slices


class Certificates(NamedTuple):
    """What stands in for the edges that are gone, and what shows a new edge to be needless."""

    kept: Counted
    forest: Plain
    marks: U32  # twice the vertex's core, plus its colour
    heaviest: F64  # empty if every weight is 1
    odd: bool

    @property
    def nbytes(self) -> int:
        arrays = (*self.kept[:3], *self.forest, self.marks, self.heaviest)
        return sum(array.nbytes for array in arrays)


def work_of(old: Certificates, full: list[Plain], size: int) -> int:
    """About the most work that a rebuild does. Any more falls to its last batch."""
    edges = len(old.kept.a) + sum(len(block.a) for block in full)
    return 11 * edges + 30 * size + 7 * (edges + size) * _is_weighted(old, full)


def _is_weighted(old: Certificates, full: list[Plain]) -> bool:
    return any(len(part.w) for part in (old.forest, *full))


class Rebuild:
    """One rebuild. Its result depends on its input alone, however the work was spread."""

    def __init__(self, old: Certificates, full: list[Plain], size: int, k: int) -> None:
        self.result: Certificates | None = None
        self.work_left = work_of(old, full, size)
        self._working_bytes = _working_bytes(old, full, size, k)
        self._steps, self._credit = _rebuilt(old, full, size, k), 0.0

    @property
    def working_bytes(self) -> int:
        """The most that it holds until it is done."""
        return self._working_bytes if self.result is None else 0

    @property
    def nbytes(self) -> int:
        return self._working_bytes if self.result is None else self.result.nbytes

    def advance(self, share: float) -> None:
        """Do a share of the work that is left."""
        self._credit += share * (self.work_left - self._credit)
        try:
            while self.result is None and (self._credit > 0 or share >= 1):
                work = next(self._steps)
                self._credit -= work
                self.work_left -= work
        except StopIteration as end:
            self.result = end.value


def _working_bytes(old: Certificates, full: list[Plain], size: int, k: int) -> int:
    """The new certificates, and the arrays of whichever stage has most."""
    earlier, fresh = len(old.kept.a), sum(len(block.a) for block in full)
    scanning = 8 * (2 * earlier + fresh) + (42 if len(old.marks) else 32) * size
    weighted = _is_weighted(old, full)
    spanning = 18 * size + weighted * (16 * (fresh + len(old.forest.a)) + 24 * size)
    return 12 * min(earlier + fresh, k * size) + max(scanning, spanning)


def _rebuilt(old: Certificates, full: list[Plain], size: int, k: int) -> Steps[Certificates]:
    arcs = yield from arcs_of(size, [old.kept, *singles(full)])
    kept, order, trees = yield from first_forests(arcs, k)
    core = yield from grown_cores(old.marks, arcs, trees, order, k)
    yield from freed(*arcs, order)

    found = yield from lightest(size, [old.forest, *full])
    marks = core.view(np.uint32)
    for part in slices(size):
        marks[part] = marks[part] << 1 | found.colour[part]
        yield STEP // 8
    odd = old.odd or found.odd
    return Certificates(Counted(*kept), found.forest, marks, found.heaviest, odd)
