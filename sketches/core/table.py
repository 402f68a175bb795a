"""The exact table: an open-addressed map from edge to count."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sketches.core.arrays import F64, I32, I64, U32, U64, Arrays, Bools, blank, drain
from sketches.core.hashing import mix
from sketches.core.intrinsics import prefetch, scale
from sketches.core.jit import inline, kernel, lean_kernel

BYTES_PER_EDGE = 19
"""On average: a slot has 12 bytes, and the table is between 53% and 80% full."""

_MAX_LOAD, _GROWTH = 0.8, 1.5
_AHEAD = 16
_PIECE = 1 << 16
NO_TAGS = np.zeros(0, np.uint64)

# A slot is the lower index, the higher index, the count and, if weighted, the weight's two halves.
# It is free when its count is zero.
Slots = U32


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


class EdgeTable:
    """Counts of undirected edges. With ``weighted``, each weight of an edge is counted apart.

    Edges come out in hash order, and filling a growing table in its own hash order is quadratic:
    give a table that is fed from another one a different ``salt``.
    """

    def __init__(self, weighted: bool = False, salt: int = 0) -> None:
        self.slots: Slots = blank((8, 5 if weighted else 3), np.uint32)
        self.salt = np.uint64(salt)
        self.weight_in_key = weighted
        self.tally = np.zeros(3, np.int64)  # entries, sum of counts, sum of negative counts

    def __len__(self) -> int:
        return int(self.tally[0])

    @property
    def debt(self) -> int:
        """Deletes that no insert has matched."""
        return -int(self.tally[2])

    @property
    def total(self) -> int:
        """Edges present, parallel ones counted."""
        return int(self.tally[1]) + self.debt

    @property
    def nbytes(self) -> int:
        return self.slots.nbytes

    @property
    def limit(self) -> int:
        """The entries that fit before the table must grow."""
        return int(_MAX_LOAD * len(self.slots))

    def add(self, edges: Counted) -> None:
        """Add to the counts, growing as needed."""
        while len((edges := self.add_until_full(edges)).a):
            self.refit()

    def add_until_full(self, edges: Counted) -> Counted:
        """Add to the counts. Returns the edges for which the table would have to grow."""
        tags = self.tags(edges) if self.weight_in_key else NO_TAGS
        times = edges.times.astype(np.int32, copy=False)
        done = _add(self.slots, self.salt, self.tally, self.limit, edges.a, edges.b, times, tags)
        if len(self.slots) > 64 and 5 * len(self) < len(self.slots):
            self.refit()
        return edges.take(slice(done, None))

    def counts(self, edges: Counted) -> I32:
        """The count of each edge; zero for one that is not here."""
        tags = self.tags(edges) if self.weight_in_key else NO_TAGS
        return _counts(self.slots, self.salt, edges.a, edges.b, tags)

    def pieces(self) -> Iterator[Counted]:
        """Every entry, with ``a < b``, a bounded number at a time."""
        for start in range(0, len(self.slots), _PIECE):
            yield _entries(self.slots[start : start + _PIECE])

    def edges(self) -> Counted:
        """Every entry, with ``a < b``, negative ones included."""
        return Counted.joined(list(self.pieces()))

    def evict(self, take: Callable[[Counted], Bools]) -> None:
        """Offer every entry to ``take``, and forget those that it marks."""
        for start in range(0, len(self.slots), _PIECE):
            piece = self.slots[start : start + _PIECE]
            entries = _entries(piece)
            taken = take(entries)
            piece[np.flatnonzero(piece[:, 2])[taken], 2] = 0
            times = entries.times[taken]
            self.tally -= (len(times), times.sum(), times[times < 0].sum())
        self.refit()

    def refit(self) -> None:
        """Move to a table with room to grow by half. The old one is freed as it is read."""
        old = self.slots
        size = max(8, int((len(self) + 1) * _GROWTH / _MAX_LOAD))
        self.slots = blank((size, old.shape[1]), np.uint32)
        for piece in drain(old):
            _move(old[piece], self.slots, self.salt, self.weight_in_key)

    def save(self) -> Arrays:
        return {"slots": self.slots, "tally": self.tally}

    def load(self, arrays: Arrays) -> None:
        self.slots, self.tally = arrays["slots"], arrays["tally"]

    @staticmethod
    def tags(edges: Counted) -> U64:
        """The weights as words. Adding zero makes -0.0 and 0.0 one weight."""
        return (np.ones(len(edges.a)) if edges.w is None else edges.w + 0.0).view(np.uint64)


def _entries(slots: Slots) -> Counted:
    columns, tags = _gather(slots)
    return Counted(*columns, tags.view(np.float64) if slots.shape[1] > 3 else None)


@inline
def tag_at(slots: Slots, at: np.uint64) -> np.uint64:
    return np.uint64(slots[at, 3]) | np.uint64(slots[at, 4]) << np.uint64(32)


@inline
def home(slots: Slots, salt: np.uint64, a: int, b: int, tag: np.uint64) -> np.uint64:
    pair = np.uint64(min(a, b)) << np.uint64(32) | np.uint64(max(a, b))
    return np.uint64(scale(mix(pair, salt + tag), len(slots)))


@inline
def _after(slots: Slots, at: np.uint64) -> np.uint64:
    return np.uint64(0) if at + np.uint64(1) == np.uint64(len(slots)) else at + np.uint64(1)


@inline
def _home_of(slots: Slots, at: np.uint64, within: Slots, salt: np.uint64, keyed: bool) -> np.uint64:
    tag = tag_at(slots, at) if keyed else np.uint64(0)
    return home(within, salt, slots[at, 0], slots[at, 1], tag)


@inline
def probe(slots: Slots, at: np.uint64, a: int, b: int, tag: np.uint64, keyed: bool) -> np.uint64:
    """From ``at`` on, the edge's slot or the free one where it belongs."""
    low, high = np.uint32(min(a, b)), np.uint32(max(a, b))
    while slots[at, 2] != 0:
        if (
            slots[at, 0] == low
            and slots[at, 1] == high
            and not (keyed and tag_at(slots, at) != tag)
        ):
            break
        at = _after(slots, at)
    return at


@inline
def fill(slots: Slots, at: np.uint64, a: int, b: int, times: int, tag: np.uint64) -> None:
    slots[at, 0], slots[at, 1], slots[at, 2] = min(a, b), max(a, b), times
    if slots.shape[1] > 3:
        slots[at, 3], slots[at, 4] = tag, tag >> np.uint64(32)


@inline
def vacate(slots: Slots, salt: np.uint64, hole: np.uint64, keyed: bool) -> None:
    """Free a slot, shifting back the entries that had probed past it (Knuth, Algorithm 6.4R)."""
    at = _after(slots, hole)
    while slots[at, 2] != 0:
        start = _home_of(slots, at, slots, salt, keyed)
        if at - start >= at - hole:  # unsigned, so this compares distances round the ring
            for field in range(slots.shape[1]):
                slots[hole, field] = slots[at, field]
            hole = at
        at = _after(slots, at)
    slots[hole, 2] = 0


@lean_kernel
def _add(
    slots: Slots, salt: np.uint64, tally: I64, limit: int, a: I32, b: I32, times: I32, tags: U64
) -> int:
    keyed = len(tags) > 0
    for i in range(len(a)):
        if i + _AHEAD < len(a):
            tag = tags[i + _AHEAD] if keyed else np.uint64(0)
            byte = np.int64(home(slots, salt, a[i + _AHEAD], b[i + _AHEAD], tag)) * slots.strides[0]
            prefetch(slots, byte)
            prefetch(slots, byte + 64)
        tag = tags[i] if keyed else np.uint64(0)
        at = probe(slots, home(slots, salt, a[i], b[i], tag), a[i], b[i], tag, keyed)
        while abs(np.int64(np.int32(slots[at, 2])) + times[i]) >= 1 << 31:
            at = probe(slots, _after(slots, at), a[i], b[i], tag, keyed)  # spill to a second entry
        before = np.int64(np.int32(slots[at, 2]))
        after = before + times[i]
        if before == 0:
            if tally[0] >= limit:
                return i
            fill(slots, at, a[i], b[i], after, tag)
            tally[0] += after != 0
        elif after == 0:
            vacate(slots, salt, at, keyed)
            tally[0] -= 1
        else:
            slots[at, 2] = after
        tally[1] += times[i]
        tally[2] += min(after, 0) - min(before, 0)
    return len(a)


@kernel
def _counts(slots: Slots, salt: np.uint64, a: I32, b: I32, tags: U64) -> I32:
    keyed = len(tags) > 0
    counts = np.empty(len(a), np.int32)
    for i in range(len(a)):
        tag = tags[i] if keyed else np.uint64(0)
        at = probe(slots, home(slots, salt, a[i], b[i], tag), a[i], b[i], tag, keyed)
        counts[i] = slots[at, 2]
    return counts


@lean_kernel
def _move(old: Slots, slots: Slots, salt: np.uint64, keyed: bool) -> None:
    for source in range(np.uint64(len(old))):
        if old[source, 2] != 0:
            at = _home_of(old, source, slots, salt, keyed)
            while slots[at, 2] != 0:
                at = _after(slots, at)
            tag = tag_at(old, source) if old.shape[1] > 3 else np.uint64(0)
            fill(slots, at, old[source, 0], old[source, 1], old[source, 2], tag)


@kernel
def _gather(slots: Slots) -> tuple[tuple[I32, I32, I32], U64]:
    size = len(slots)
    a, b, times = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    tags = np.empty(size if slots.shape[1] > 3 else 0, np.uint64)
    used = np.uint64(0)
    for at in range(np.uint64(size)):  # without a branch: free slots are unpredictable
        a[used], b[used], times[used] = slots[at, 0], slots[at, 1], slots[at, 2]
        if len(tags):
            tags[used] = tag_at(slots, at)
        used += np.uint64(slots[at, 2] != 0)
    return (a[:used], b[:used], times[:used]), tags[:used]
