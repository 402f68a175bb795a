"""The hybrid store: exact where the graph is sparse, sketched where it is dense."""

import numpy as np

from sketches.agm.bucket import GROUP
from sketches.agm.rows import Rows, first_levels, row_bytes
from sketches.core.arrays import I32, Arrays, Bools, nest, unnest
from sketches.core.jit import kernel
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable
from sketches.errors import SketchError
from sketches.params import Param, Values

PROMOTE_AT = Param(
    "promote_at",
    "integer",
    "a vertex of higher degree gets a sketch row; 0 sketches all; unset, where a row saves memory",
    low=0,
    high=2**31 - 1,
)
ROUNDS = Param(
    "rounds",
    "integer",
    f"Borůvka rounds with fresh randomness, a multiple of {GROUP}; more make 'undetermined' rarer",
    12,
    low=GROUP,
    high=48,
)
_MAX_LEVELS = 40


def check_rounds(options: Values) -> None:
    if options["rounds"] % GROUP:
        raise SketchError("bad_settings", f"rounds must be a multiple of {GROUP}")


def break_even(columns: int) -> int:
    """The degree at which a vertex's half of its edges costs as much as a row."""
    return 2 * row_bytes(columns) // BYTES_PER_EDGE


def expected_bytes(columns: int, promote_at: int | None, vertices: int, edges: int) -> int:
    """The size of a store whose vertices all have the mean degree."""
    threshold = break_even(columns) if promote_at is None else promote_at
    if threshold and 2 * edges <= threshold * vertices:
        return edges * BYTES_PER_EDGE
    return min(
        vertices * row_bytes(columns, levels) + (edges * columns * BYTES_PER_EDGE >> levels)
        for levels in range(first_levels(columns), _MAX_LEVELS)
    )


class Hybrid:
    """Counted edges. Each lives in ``rows`` if they hold it, and in ``table`` otherwise.

    Vertices are promoted, and rows deepened, in a sweep whenever the table would have to grow.
    """

    def __init__(self, seed: int, purpose: str, columns: int, promote_at: int | None) -> None:
        self.table = EdgeTable()
        self.rows = Rows(seed, purpose, columns)
        self._promote_at = promote_at
        self._deletes = 0  # since rows were last looked at for release

    @property
    def nbytes(self) -> int:
        return self.table.nbytes + self.rows.nbytes

    def add(self, edges: Counted, size: int) -> None:
        """Add edges, without self loops, among the first ``size`` vertices."""
        edges = edges._replace(w=None)
        if self._promote_at == 0:
            self.rows.promote(np.arange(len(self.rows), size, dtype=np.int32))
        elif len(self.rows):
            self._deletes += int(np.count_nonzero(edges.times < 0))
        while len(edges.a):
            if len(self.rows):
                self.rows.cover(size)
                edges = edges.take(np.flatnonzero(self.rows.add(edges)))
            edges = self.table.add_until_full(edges)
            if len(edges.a):
                self._sweep(size)
        if self._deletes > 64 * len(self.rows) or (self._deletes and not len(self.table)):
            self._deletes = 0
            self.rows.release_empty()

    def save(self) -> Arrays:
        deletes = {"deletes": np.array([self._deletes])}
        return nest("table", self.table.save()) | nest("rows", self.rows.save()) | deletes

    def load(self, arrays: Arrays) -> None:
        self.table.load(unnest("table", arrays))
        self.rows.load(unnest("rows", arrays))
        self._deletes = int(arrays["deletes"][0])

    def _sweep(self, size: int) -> None:
        deeper = len(self.rows) > 0 and self._deepen()
        heavy = self._heavy(size)
        self.rows.promote(heavy)
        if deeper or len(heavy):
            self.rows.cover(size)
            self.table.evict(lambda edges: ~self.rows.add(edges))
        else:
            self.table.refit()

    def _heavy(self, size: int) -> I32:
        """The vertices to promote."""
        automatic = self._promote_at is None
        threshold = break_even(self.rows.columns) if automatic else self._promote_at
        if not threshold or len(self.table) <= threshold or len(self.rows) == size:
            return np.zeros(0, np.int32)
        promoted = np.zeros(size, np.bool_)
        promoted[self.rows.vertices] = True
        heavy = (self._degrees(size, np.zeros(0, np.bool_)) > threshold) & ~promoted
        if automatic and heavy.any():
            # A row takes only edges to other rows, so it saves nothing on a hub of light vertices.
            among, sample = heavy | promoted, next(self.table.pieces())  # in hash order
            if 16 * np.count_nonzero(among[sample.a] & among[sample.b]) < len(sample.a):
                return np.zeros(0, np.int32)
            heavy &= self._degrees(size, among) > threshold
        return np.flatnonzero(heavy).astype(np.int32)

    def _degrees(self, size: int, among: Bools) -> I32:
        degrees = np.zeros(size, np.int32)
        for edges in self.table.pieces():
            _count_ends(edges.a, edges.b, among, degrees)
        return degrees

    def _deepen(self) -> bool:
        """Add a level, if that would take more out of the table than it costs."""
        rows = self.rows
        worth = 16 * rows.columns * len(rows) // BYTES_PER_EDGE
        if len(self.table) <= worth or rows.levels == _MAX_LEVELS:
            return False
        if sum(rows.would_hold(edges, rows.levels + 1) for edges in self.table.pieces()) <= worth:
            return False
        rows.deepen(rows.levels + 1)
        return True


@kernel
def _count_ends(a: I32, b: I32, among: Bools, degrees: I32) -> None:
    """Count edges at each end: all of them if ``among`` is empty, else those inside it."""
    for i in range(len(a)):
        first, second = np.uint32(a[i]), np.uint32(b[i])
        inside = len(among) == 0 or among[first] & among[second]
        degrees[first] += inside
        degrees[second] += inside
