"""A sliding window: it holds each edge with its latest time, and turns expiry into deletes.

"The latest time wins" commutes, so the graph at a horizon does not depend on the order of updates.
"""

from collections.abc import Iterator

import numpy as np

from sketches.core.arrays import F64, I32, I64, Arrays, Bools, blank, drain, resized
from sketches.core.batch import Batch
from sketches.core.table import Counted
from sketches.core.threads import in_shares, share_of
from sketches.window import slots
from sketches.window.slots import BLOCK, FAN, HELD, INSERTED, KEY, NEVER, STAMP, WEIGHT

BYTES_PER_EDGE, BYTES_PER_VERTEX = 24, 28
"""On average, with a vertex's share of the map that lets it end. A weight takes 12 more."""

_EPOCH = 1 << 60  # microseconds, so that every stamp is positive
_EARLIEST = -1e11  # seconds; older times are as late as this
_MAX_LOAD, _GROWTH = 0.8, 1.25
_NO_WEIGHTS = np.zeros(0)
_MOST_DUE = 1 << 17
_LEAST_SHARED_RUNS = 16


class Window:
    """One shard's edges of the last ``seconds``, and when each vertex was last named."""

    def __init__(self, seconds: float, weighted: bool) -> None:
        self.weighted = weighted
        self._span = round(seconds * 1e6)
        self._clock = np.zeros(2, np.int64)  # now, as half a stamp or 0; and the late updates
        self._table = self._new_table(BLOCK, 0)
        self._taken = 0  # updates since the last expiry
        self._vertices = slots.Vertices(
            blank((0, 2), np.int64), _bounds(0, NEVER), blank(0, np.int64)
        )

    @property
    def now(self) -> float | None:
        return (self._clock.item(0) - _EPOCH) / 1e6 if self._clock[0] else None

    @property
    def horizon(self) -> float | None:
        return (self._clock.item(0) - self._span - _EPOCH) / 1e6 if self._clock[0] else None

    @property
    def late(self) -> int:
        """The updates that were older than the horizon when they came."""
        return self._clock.item(1)

    @property
    def has_removals(self) -> bool:
        """Whether it has ever taken one."""
        return len(self._vertices.removed) > 0

    @property
    def nbytes(self) -> int:
        table, vertices = self._table, self._vertices
        arrays = (table.slots, *table.bounds, vertices.stamps, *vertices.bounds, vertices.removed)
        return sum(array.nbytes for array in arrays)

    @property
    def update_bytes(self) -> int:
        return int(self._table.slots.strides[0] * _GROWTH / _MAX_LOAD) + 2 * (BYTES_PER_VERTEX + 8)

    def advance(self, now: float) -> bool:
        """Whether that has moved the clock."""
        before = self._clock.item(0)
        self._clock[0] = max(before, int(_halves(np.array(now))))
        return self._clock.item(0) > before

    def timely(self, batch: Batch, counted: Bools | bool) -> Batch:
        """Move the clock past a batch, and leave out what is then older than the horizon."""
        assert batch.t is not None
        halves = _halves(batch.t)
        now = np.maximum(np.maximum.accumulate(halves), self._clock[0])
        self._clock[0] = now[-1]
        if (kept := halves > now[-1] - self._span).all():
            return batch
        self._clock[1] += np.count_nonzero((halves <= now - self._span) & counted)
        return batch.take(np.flatnonzero(kept))

    def changes(self, batch: Batch, ends: I32, size: int) -> Counted:
        """Apply timely updates, and return the counted ones that have the same effect."""
        assert batch.t is not None
        self._cover(size)
        w = batch.w + 0.0 if self.weighted and batch.w is not None else _NO_WEIGHTS
        updates = slots.Updates(ends[0], ends[1], 2 * _halves(batch.t) + (batch.sign <= 0), w)
        parts = [Counted.joined([])] if batch.sign.all() else self._remove(updates, batch.sign == 0)

        def work(share: int, shares: int) -> None:
            if share == 0:
                parts.extend(self._take(updates))
            if share == shares - 1:
                slots.mention(self._vertices, updates)

        in_shares(len(batch), work)
        self._taken += len(batch)
        return Counted.joined(parts)

    def expire(self, most: int) -> tuple[Counted, bool]:
        """Deletes for up to ``most`` edges that have expired, and whether that is all of them."""
        return self._expire(self._horizon_stamp, most)

    def expire_vertices(self) -> Iterator[I32]:
        """Those that are no longer inserted, or no longer held. No edge may be left to expire."""
        done = False
        while not done:
            due = np.empty(min(len(self._vertices.stamps), _MOST_DUE) + BLOCK, np.int32)
            count, done = slots.expire_vertices(self._vertices, self._horizon_stamp, due)
            if len(self._vertices.removed):
                self._vertices.removed[due[:count][~self.are_held(due[:count])]] = 0
            yield due[:count]

    def are_inserted(self, vertices: I32) -> Bools:
        """Whether each has an insert that has not expired, and that no removal follows."""
        stamps, _, removed = self._vertices
        return np.asarray(stamps[vertices, INSERTED] > (removed[vertices] if len(removed) else 0))

    def are_held(self, vertices: I32) -> Bools:
        """Whether the window may still need each one's index."""
        return np.asarray(self._vertices.stamps[vertices, HELD] > 0)

    def edges(self) -> Counted:
        """The edges that are present."""
        edges, _ = self._entries()
        return edges.take(edges.times > 0)

    def history(self) -> Iterator[tuple[Counted, F64]]:
        """Updates and their times that give a new window this state. A count of 0 removes."""
        yield self._entries()
        stamps, _, removed = self._vertices
        for column, times in ((stamps[:, INSERTED], 1), (removed, 0)):
            loops = np.flatnonzero(column).astype(np.int32)
            yield (
                Counted(loops, loops, np.full(len(loops), times, np.int32)),
                _seconds(column[loops]),
            )

    def save(self) -> Arrays:
        stamps, _, removed = self._vertices
        return {
            "slots": self._table.slots,
            "clock": self._clock,
            "stamps": stamps,
            "removed": removed,
        }

    def load(self, arrays: Arrays) -> None:
        """The bounds start too low, and the first expiry sets them."""
        held, stamps = arrays["slots"], arrays["stamps"]
        count = np.array([np.count_nonzero(held[:, KEY])])
        self._table = slots.Table(held, held.view(np.float64), _bounds(len(held), 0), count)
        self._vertices = slots.Vertices(stamps, _bounds(len(stamps), 0), arrays["removed"])
        self._clock, self.weighted = arrays["clock"], held.shape[1] > WEIGHT

    @property
    def _horizon_stamp(self) -> int:
        return max(1, 2 * (self._clock.item(0) - self._span) + 1)

    @property
    def _limit(self) -> int:
        return int(_MAX_LOAD * len(self._table.slots))

    def _entries(self) -> tuple[Counted, F64]:
        held = self._table.slots[self._table.slots[:, KEY] != 0]
        a, b = (held[:, KEY] >> 32).astype(np.int32), held[:, KEY].astype(np.int32)
        w = held[:, WEIGHT].copy().view(np.float64) if self.weighted else None
        signs = 1 - 2 * (held[:, STAMP] & 1).astype(np.int32)
        return Counted(a, b, signs, w), _seconds(held[:, STAMP])

    def _take(self, updates: slots.Updates) -> Iterator[Counted]:
        while len(updates.a):
            if self._table.used[0] >= self._limit:
                self._refit(self._table.used.item())
            out, removed = self._room(len(updates.a) * (1 + self.weighted)), self._vertices.removed
            done, count = slots.update(self._table, removed, updates, self._limit, out)
            yield self._counted(out, count)
            updates = slots.Updates._make(column[done:] for column in updates)

    def _expire(self, stamp: int, most: int) -> tuple[Counted, bool]:
        table, runs = self._table, len(self._table.bounds.runs)
        most = min(most, table.used.item() + 1)

        def work(share: int, shares: int) -> tuple[Counted, bool, int]:
            some = share_of(runs, share, shares)
            start, stop = some.start, some.stop
            if shares > 1:  # a run with a free slot keeps one thread from the next
                stop -= 1
                if table.slots[stop * FAN * BLOCK : (stop + 1) * FAN * BLOCK, KEY].all():
                    stop = start
            own, out = table._replace(used=np.zeros(16, np.int64)), self._room(-(-most // shares))
            count, done = slots.expire(own, start, stop, stamp, out)
            return self._counted(out, count), done, own.used.item(0)

        # About as much expires as has arrived.
        likely, self._taken = self._taken * (runs >= _LEAST_SHARED_RUNS), 0
        found = in_shares(likely, work)
        if len(found) > 1 and all(done for _, done, _ in found):
            found.append(work(0, 1))
        parts, dones, changes = zip(*found, strict=True)
        table.used[0] += sum(changes)
        if 2 * table.used[0] + 64 < self._limit:
            self._refit(table.used.item())
        return Counted.joined(list(parts)), all(dones)

    def _remove(self, updates: slots.Updates, rows: Bools) -> list[Counted]:
        """No edge knows its neighbours, so all the removals of a batch share one pass over all."""
        stamps, _, removed = self._vertices
        self._vertices = self._vertices._replace(
            removed=(removed := removed if len(removed) else blank(len(stamps), np.int64))
        )
        np.maximum.at(removed, updates.a[rows], updates.stamps[rows])
        marks = np.zeros(len(stamps), np.bool_)
        marks[updates.a[rows]] = True
        slots.mark_removed(self._table, removed, marks)
        parts, done = [], False
        while not done:
            gone, done = self._expire(1, _MOST_DUE)
            parts.append(gone)
        return parts

    def _cover(self, size: int) -> None:
        stamps, (blocks, runs), removed = self._vertices
        if size > len(stamps):
            stamps = resized(stamps, max(size, len(stamps) * 9 // 8))
            bounds = _bounds(len(stamps), NEVER)
            bounds.blocks[: len(blocks)], bounds.runs[: len(runs)] = blocks, runs
            removed = resized(removed, len(stamps)) if len(removed) else removed
            self._vertices = slots.Vertices(stamps, bounds, removed)

    def _refit(self, count: int) -> None:
        old = self._table.slots
        self._table = self._new_table(
            int(count * _GROWTH / _MAX_LOAD) // BLOCK * BLOCK + 2 * BLOCK, count
        )
        for piece in drain(old):
            slots.place(self._table, old[piece])

    def _new_table(self, size: int, count: int) -> slots.Table:
        held = blank((size, 2 + self.weighted), np.int64)
        held[:, STAMP] = NEVER
        return slots.Table(held, held.view(np.float64), _bounds(size, NEVER), np.array([count]))

    def _room(self, size: int) -> slots.Changes:
        a, b, times = np.empty((3, size), np.int32)
        return slots.Changes(a, b, times, np.empty(size * self.weighted))

    def _counted(self, out: slots.Changes, count: int) -> Counted:
        return Counted(*out[:3], out.w if self.weighted else None).take(slice(count))


def expected_bytes(vertices: int, edges: int, weighted: bool) -> int:
    """The likely size of a window that holds so many."""
    return BYTES_PER_VERTEX * vertices + (BYTES_PER_EDGE + 12 * weighted) * edges


def _halves(seconds: F64) -> I64:
    return np.asarray(np.rint(np.maximum(seconds, _EARLIEST) * 1e6).astype(np.int64) + _EPOCH)


def _seconds(stamps: I64) -> F64:
    return ((stamps >> 1) - _EPOCH) / 1e6


def _bounds(size: int, stamp: int) -> slots.Bounds:
    blocks = -(-size // BLOCK)
    runs = -(-blocks // FAN)
    bounds = slots.Bounds(np.full(runs * FAN, NEVER), np.full(runs, stamp))  # runs are whole
    bounds.blocks[:blocks] = stamp
    return bounds
