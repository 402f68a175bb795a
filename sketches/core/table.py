"""The exact table: a map from edge to count."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from sketches.core import slots
from sketches.core.arrays import F64, I32, I64, U64, Arrays, Bools, blank, drain
from sketches.core.threads import in_shares, share_of

BYTES_PER_EDGE = 20
"""On average: five slots take 64 bytes, and the table is between 53% and 80% full."""

_MAX_LOAD, _GROWTH = 0.8, 1.5
_PIECE = _SHARED_FROM = 1 << 13
_NO_TAGS = np.zeros(0, np.uint64)


class Counted(NamedTuple):
    """Edges between vertex indexes, each with a count that may be negative."""

    a: I32
    b: I32
    times: I32
    w: F64 | None = None

    def take(self, rows: slice | Bools | I64) -> "Counted":
        w = None if self.w is None else self.w[rows]
        return Counted(self.a[rows], self.b[rows], self.times[rows], w)

    @classmethod
    def joined(cls, parts: "list[Counted]") -> "Counted":
        """The parts end to end. Weights are kept if the parts have them."""
        a, b, times = (
            np.concatenate([np.zeros(0, np.int32), *(part[i] for part in parts)]) for i in range(3)
        )
        weights = [part.w for part in parts if part.w is not None]
        return cls(a, b, times, np.concatenate(weights) if weights else None)


_NONE = Counted.joined([])


class EdgeTable:
    """Counts of undirected edges. With ``weighted``, each weight of an edge is counted apart.

    Edges come out in hash order, and filling a growing table in its own hash order is quadratic:
    give a table that is fed from another one a different ``salt``.
    """

    _replaces_weights = False

    def __init__(self, weighted: bool = False, salt: int = 0) -> None:
        self.weight_in_key = weighted and not self._replaces_weights
        self._salt = np.uint64(salt)
        self._use(blank((2, slots.WEIGHTED if weighted else slots.PLAIN), np.uint64))
        self.tally = np.zeros(3, np.int64)

    def __len__(self) -> int:
        return self.tally.item(slots.ENTRIES)

    @property
    def debt(self) -> int:
        """Deletes that no insert has matched."""
        return -self.tally.item(slots.OWED)

    @property
    def total(self) -> int:
        """Edges present, parallel ones counted."""
        return self.tally.item(slots.NET) + self.debt

    @property
    def nbytes(self) -> int:
        return self._lines.nbytes

    @property
    def piece_bytes(self) -> int:
        """Room for one of :meth:`pieces`, and for a few arrays made from it."""
        return 96 * slots.WAYS * min(len(self._lines), _PIECE)

    def add(self, edges: Counted) -> None:
        """Add to the counts, growing as needed."""
        while len((edges := self.add_until_full(edges)).a):
            self.refit()

    def add_until_full(self, edges: Counted) -> Counted:
        """Add to the counts. Returns the edges for which the table would have to grow."""
        # Threads take only so many as would fit if all were new.
        while min(len(edges.a), len(self._lines), fit := self.limit - len(self)) >= _SHARED_FROM:
            self._add_alone(self._add_shared(edges.take(slice(fit))))
            edges = edges.take(slice(fit, None))
        left = self._add_alone(edges)
        self._shrink_if_sparse()
        return left

    def counts(self, edges: Counted) -> I32:
        """The count of each edge; zero for one that is not here."""
        return slots.counts(self.view, edges.a, edges.b, self._keyed(edges))

    def pieces(self, one_in: int = 1) -> Iterator[Counted]:
        """Every entry or a random share of them, with ``a < b``, a bounded number at a time."""
        lines = self._lines[: -(-len(self._lines) // one_in)]
        for start in range(0, len(lines), _PIECE):
            yield _entries(lines[start : start + _PIECE])

    def edges(self) -> Counted:
        """Every entry, with ``a < b``, negative ones included."""
        return Counted.joined(list(self.pieces()))

    def evict(self, take: Callable[[Counted], Bools]) -> None:
        """Offer every entry to ``take``, and forget those that it marks."""
        kept = []
        for piece in drain(self._lines):
            entries = _entries(self._lines[piece])
            kept.append(entries.take(np.flatnonzero(~take(entries))))
        self.tally[:] = 0
        for times in (entries.times for entries in kept):
            self.tally += (len(times), times.sum(), times[times < 0].sum())
        self._fill(lambda share, shares: _handed_over(kept, share_of(len(kept), share, shares)))

    def refit(self) -> None:
        """Move to a table with room to grow by half. The old one is freed as it is read."""
        old = self._lines

        def pieces(share: int, shares: int) -> Iterator[Counted]:
            return (_entries(old[piece]) for piece in drain(old, share_of(len(old), share, shares)))

        self._fill(pieces)

    def save(self) -> Arrays:
        return {"lines": self._lines, "tally": self.tally}

    def load(self, arrays: Arrays) -> None:
        self._use(arrays["lines"])
        self.tally = arrays["tally"]

    @staticmethod
    def tags(edges: Counted) -> U64:
        """The weights as words. Adding zero makes -0.0 and 0.0 one weight."""
        return (np.ones(len(edges.a)) if edges.w is None else edges.w + 0.0).view(np.uint64)

    def _use(self, lines: U64) -> None:
        self._lines = lines
        self.view = slots.Table(lines, lines.view(np.int32), self._salt, self.weight_in_key)
        """The table as kernels take it."""
        self.limit = int(_MAX_LOAD * slots.WAYS * len(lines))
        """The entries that fit before the table must grow."""
        self.update_bytes = math.ceil(lines.strides[0] * _GROWTH / _MAX_LOAD / slots.WAYS)
        """The share of the table that one entry has just after it has grown."""

    def _add_alone(self, edges: Counted) -> Counted:
        """Add what can be added, in order. Returns the rest."""
        count, whole = len(edges.a), slots.Region(0, len(self._lines), -1, self.limit)
        left, work = np.empty(count, np.bool_), np.empty((2, min(count, slots.BLOCK)), np.uint32)
        done = slots.add(self.view, self.tally, self._columns(edges), left, whole, work)
        return _NONE if done == count else edges.take(slice(done, None))

    def _add_shared(self, edges: Counted) -> Counted:
        """Add edges on several threads. Returns those that lie too near a border between two."""
        table, columns, left = self.view, self._columns(edges), np.ones(len(edges.a), np.bool_)
        room = self.limit - len(self)

        def add(share: int, shares: int) -> I64:
            region = slots.Region(*self._region(share, shares), room // shares)
            change, work = np.zeros(16, np.int64)[:3], np.empty((2, slots.BLOCK), np.uint32)
            slots.add(table, change, columns, left, region, work)
            return change

        self.tally += sum(in_shares(len(left), add))
        return edges.take(np.flatnonzero(left))

    def _columns(self, edges: Counted) -> slots.Entries:
        return slots.Entries(
            edges.a, edges.b, np.asarray(edges.times, np.int32), self._keyed(edges)
        )

    def _keyed(self, edges: Counted) -> U64:
        return self.tags(edges) if self.weight_in_key else _NO_TAGS

    def _shrink_if_sparse(self) -> None:
        if 2.5 * len(self) + 64 < self.limit:
            self.refit()

    def _fill(self, pieces: Callable[[int, int], Iterable[Counted]]) -> None:
        """Start a new table. Each thread gets the entries of about its own share of the hashes."""
        lines = 2 + int(len(self) * _GROWTH / _MAX_LOAD / slots.WAYS)
        self._use(blank((lines, self._lines.shape[1]), np.uint64))
        filled = blank(lines, np.uint8)

        def place(edges: Counted, own: slice) -> Counted:
            tags = _NO_TAGS if edges.w is None else edges.w.view(np.uint64)
            entries = slots.Entries(edges.a, edges.b, edges.times, tags)
            left = slots.place_all(self.view, entries, filled, own.start, own.stop)
            return edges.take(np.arange(left))

        def fill(share: int, shares: int) -> list[Counted]:
            return [place(edges, share_of(lines, share, shares)) for edges in pieces(share, shares)]

        for strays in chain.from_iterable(in_shares(len(self) // 4, fill)):
            if len(strays.a):
                place(strays, slice(0, lines))

    def _region(self, share: int, shares: int) -> tuple[int, int, int]:
        """A thread's first line, the end of the homes that it takes, and its fence."""
        own = share_of(len(self._lines), share, shares)
        first, stop = own.start, own.stop
        if shares == 1:
            return first, stop, -1
        fence = slots.open_line(self.view, first, stop - 1)
        return first, max(first, fence - 16), fence  # the margin keeps the fence from filling


def _handed_over(parts: list[Counted], some: slice) -> Iterator[Counted]:
    """Some of the parts, each of which the list lets go of."""
    for at in range(some.start, some.stop):
        part, parts[at] = parts[at], _NONE
        yield part


def _entries(lines: U64) -> Counted:
    a, b, times, tags = slots.gather(lines, lines.view(np.int32))
    return Counted(a, b, times, tags.view(np.float64) if lines.shape[1] > slots.PLAIN else None)
