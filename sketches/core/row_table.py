"""The edges of each row of a table that the graph mirrors, so that a row can be replaced by key.

A row's edges lie on the shards that own those edges, like all others, so shards still share no
edge. The update that clears a row therefore goes to every shard.
"""

from typing import NamedTuple

import numpy as np

from sketches.core.arrays import I32, I64, U64, Arrays, blank, resized
from sketches.core.batch import Batch
from sketches.core.hashing import mix
from sketches.core.ids import VertexIds
from sketches.core.intrinsics import i64, scale, u64
from sketches.core.jit import inline, kernel, lean_kernel
from sketches.core.table import Counted, EdgeTable

_ENDS, _WEIGHT = 2, 3  # an entry's words, after the two of its key
_HELD, _USED, _FREE = range(3)  # a tally: entries, slots ever used, and the first free slot
_END = -1
_ENTRY_BYTES = 4 * 8 + 4 + 4


class _Table(NamedTuple):
    """Chained hashing. A row's entries share a chain, newest first. A free slot has the key 0."""

    entries: U64
    links: I32
    heads: I32
    tally: I64


class RowTable:
    """Remembers which edges each key has put in the graph. It costs nothing until it is used."""

    def __init__(self) -> None:
        self._entries = blank((0, 4), np.uint64)
        self._links = self._heads = blank(0, np.int32)
        self._tally = np.array([0, 0, _END])

    def __len__(self) -> int:
        return int(self._tally[_HELD])

    @property
    def nbytes(self) -> int:
        return _ENTRY_BYTES * len(self._entries)

    @property
    def update_bytes(self) -> int:
        return _ENTRY_BYTES * 3 // 2 if len(self._entries) else 0

    def changes(self, batch: Batch, ids: VertexIds) -> Counted:
        """Apply a batch that has keys, and return the counted updates with the same effect.

        A row that comes again as it was changes nothing.
        """
        assert batch.key is not None
        a, b = np.zeros((2, len(batch)), np.int32)
        if (named := ~batch.clears()).any():
            a[named], b[named] = ids.intern_together([batch.u[named], batch.v[named]], batch.names)
        edges = Counted(a, b, batch.sign.astype(np.int32), batch.w)
        needed = len(self) + int(np.count_nonzero(batch.sign > 0))
        if needed > len(self._entries) or not len(self._entries):
            self._refit(max(16, needed, len(self._entries) * 3 // 2))
        key, tags = np.ascontiguousarray(batch.key), EdgeTable.tags(edges)
        a, b, times, tags = _changes(self._view, key, a, b, edges.times, tags)
        if 3 * (len(self) + len(batch)) + 64 < len(self._entries):
            self._refit(16 + (len(self) + len(batch)) * 3 // 2)
        return Counted(a, b, times, tags.view(np.float64))

    def held(self) -> tuple[U64, Counted]:
        """The key of each entry, and its edge."""
        entries = self._live()
        a, b = ((entries[:, _ENDS] >> np.uint64(shift)).astype(np.int32) for shift in (32, 0))
        weights = entries[:, _WEIGHT].copy().view(np.float64)
        return entries[:, :_ENDS], Counted(a, b, np.ones(len(a), np.int32), weights)

    def save(self) -> Arrays:
        return {"entries": self._entries[: self._tally[_USED]]} if len(self) else {}

    def load(self, arrays: Arrays) -> None:
        if arrays:
            self._use(arrays["entries"], len(arrays["entries"]))

    @property
    def _view(self) -> _Table:
        return _Table(self._entries, self._links, self._heads, self._tally)

    def _live(self) -> U64:
        entries = self._entries[: self._tally[_USED]]
        return np.asarray(entries[(entries[:, 0] | entries[:, 1]) != 0])

    def _refit(self, size: int) -> None:
        used = _pack(self._entries, self._tally.item(_USED))
        self._use(resized(self._entries, size), used)

    def _use(self, entries: U64, used: int) -> None:
        self._entries = entries
        self._links, self._heads = blank(len(entries), np.int32), blank(len(entries), np.int32)
        self._tally[:] = 0, used, _END
        _link(self._view)


@inline
def _home(table: _Table, first: np.uint64, second: np.uint64) -> int:
    return i64(scale(mix(first, second), len(table.heads)))


@lean_kernel
def _pack(entries: U64, used: int) -> int:
    """Move the entries to the front, in order. Returns their number."""
    kept = 0
    for slot in range(used):
        if entries[slot, 0] | entries[slot, 1]:
            for word in range(4):
                entries[kept, word] = entries[slot, word]
            kept += 1
    return kept


@lean_kernel
def _link(table: _Table) -> None:
    entries, links, heads, tally = table
    for home in range(len(heads)):
        heads[home] = _END
    for slot in range(tally[_USED]):
        if entries[slot, 0] | entries[slot, 1]:
            home = _home(table, entries[slot, 0], entries[slot, 1])
            links[slot], heads[home] = heads[home], slot
            tally[_HELD] += 1
        else:
            links[slot], tally[_FREE] = tally[_FREE], slot


@kernel
def _changes(
    table: _Table, keys: U64, a: I32, b: I32, signs: I32, tags: U64
) -> tuple[I32, I32, I32, U64]:
    """There must be a slot for every insert."""
    entries, links, heads, tally = table
    pairs, weights = np.empty(len(a), np.uint64), np.empty(len(a), np.uint64)
    times, out = np.empty(len(a), np.int32), 0
    for i in range(len(a)):
        first, second = keys[i, 0], keys[i, 1]
        home, keyed = _home(table, first, second), (first | second) != 0
        if keyed and signs[i] < 0:
            before, slot = _END, i64(heads[home])
            while slot != _END:
                after = i64(links[slot])
                if entries[slot, 0] == first and entries[slot, 1] == second:
                    if out + len(a) - i > len(times):  # the rest of the batch always has room
                        pairs = np.concatenate((pairs, pairs))
                        weights = np.concatenate((weights, weights))
                        times = np.concatenate((times, times))
                    pairs[out], weights[out] = entries[slot, _ENDS], entries[slot, _WEIGHT]
                    times[out], out = -1, out + 1
                    if before == _END:
                        heads[home] = after
                    else:
                        links[before] = after
                    entries[slot, 0] = entries[slot, 1] = 0
                    links[slot], tally[_FREE] = tally[_FREE], slot
                    tally[_HELD] -= 1
                else:
                    before = slot
                slot = after
        elif a[i] != b[i]:
            pair = u64(min(a[i], b[i])) << u64(32) | u64(max(a[i], b[i]))
            if keyed:
                slot = tally[_FREE]
                if slot == _END:
                    slot, tally[_USED] = tally[_USED], tally[_USED] + 1
                else:
                    tally[_FREE] = links[slot]
                entries[slot, 0], entries[slot, 1] = first, second
                entries[slot, _ENDS], entries[slot, _WEIGHT] = pair, tags[i]
                links[slot], heads[home] = heads[home], slot
                tally[_HELD] += 1
            undoes = keyed and out > 0 and times[out - 1] < 0
            if undoes and pairs[out - 1] == pair and weights[out - 1] == tags[i]:
                out -= 1
            else:
                pairs[out], weights[out], times[out] = pair, tags[i], signs[i]
                out += 1
    low, high = (pairs[:out] >> u64(32)).astype(np.int32), pairs[:out].astype(np.int32)
    return low, high, times[:out], weights[:out]
