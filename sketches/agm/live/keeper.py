"""Decides when a store's components are recounted, and when they are kept live.

A live forest costs memory and a few recounts to build. So it is built once queries have spent that
much on recounts, and dropped when a bulk load or a ruinous shape makes it dearer than they are.
Costs are in steps, of which a recount takes about one for each vertex and edge.
"""

import weakref

import numpy as np

from sketches.agm.forest import Forest
from sketches.agm.hybrid import Hybrid
from sketches.agm.live import forest as live
from sketches.agm.live.forest import LiveForest
from sketches.core.arrays import I32, distinct
from sketches.core.room import Room
from sketches.core.table import Counted
from sketches.errors import SketchError
from sketches.interface import Request

UPDATE_BYTES = 12
"""An update while it waits to be followed."""

_FIXED, _PER_ROW = 1 << 13, 64  # the steps of any recount, and of each sketch row
_LEAST_SPENT = 1 << 19  # a small graph is asked often before its kernels are worth loading
_PER_UPDATE = 32  # the steps of following an update, with its usual repairs
_PER_VISIT = 3  # and of a repair's visit to a vertex or an arc, which waits for memory
_SAVED = 4  # recounts that cheap batches may put by for a dear one: about the cost of a build
_LONGEST_WAIT = 256


class Touched:
    """The vertices whose parent or label may have changed since one follower last looked."""

    def __init__(self) -> None:
        self._parts: list[I32] | None = None  # for all
        self._count = 0
        self.size = 0
        """The vertices that there were when it last looked."""

    @property
    def most(self) -> int | None:
        """How many wait to be taken at the most; None for all."""
        return None if self._parts is None else self._count

    def add(self, vertices: I32 | None, size: int) -> None:
        if vertices is None or self._parts is None or self._count + len(vertices) > size:
            self._parts = None
        elif len(vertices):
            self._parts.append(vertices)
            self._count += len(vertices) + 32

    def take(self, size: int) -> I32:
        """Each of them once, in rising order."""
        parts, self._parts, self._count, self.size = self._parts, [], 0, size
        if parts is None:
            return np.arange(size, dtype=np.int32)
        return distinct(np.concatenate(parts)) if parts else np.zeros(0, np.int32)


class Follower(Touched):
    """Also gathers the vertices that end or begin, if it is a listener of their dictionary."""

    def __init__(self) -> None:
        super().__init__()
        self.lives = Touched()

    def changing(self, indexes: I32, ending: bool) -> None:
        self.lives.add(indexes, self.size)


class ForestKeeper:
    """Gives queries a spanning forest of a store: the last one, a live one, or a new count."""

    def __init__(self, store: Hybrid, room: Room | None = None) -> None:
        self._store, self._room = store, room or Room()
        self._forest: Forest | LiveForest | None = None
        self._since: list[Counted] = []  # updates that a live forest has yet to follow
        self.backlog = 0  # all updates since the last query
        self._spent = 0  # on queries that a live forest would have served for less
        self._wait = 1  # the recounts to spend before building one
        self._savings = 0
        self._followers: weakref.WeakSet[Touched] = weakref.WeakSet()
        self.recounts = self.builds = 0

    @property
    def nbytes(self) -> int:
        forest = self._forest
        waiting = UPDATE_BYTES * self.backlog if self._since else 0
        return waiting + (0 if forest is None else forest.nbytes)

    @property
    def is_live(self) -> bool:
        return isinstance(self._forest, LiveForest)

    def current(self, size: int) -> Forest | LiveForest | None:
        """The forest, if :meth:`get` would have nothing to do."""
        forest = self._forest
        return forest if forest is not None and forest.size == size and not self._since else None

    def peak_bytes(self, size: int, needs_lists: bool = False) -> int:
        """The most that :meth:`get` allocates, or :meth:`get_live` if it ``needs_lists``."""
        forest, store = self._forest, self._store
        if isinstance(forest, LiveForest):
            # If it is given up, what takes its place fits in the memory that it frees.
            if self.current(size):
                return 0
            return Forest.peak_bytes(store, 0) + (live.UPDATE_BYTES + 32) * self.backlog
        if needs_lists or self._should_build(size):
            return LiveForest.peak_bytes(store, size)
        return 0 if self.current(size) else Forest.peak_bytes(store, size)

    def gives_live(self, size: int) -> bool:
        """Whether :meth:`get` may return a live forest."""
        return self.is_live or self._should_build(size)

    def note(self, edges: Counted) -> None:
        """Remember updates that the store has taken, or edges that its rows gave back."""
        if not len(edges.a):
            return
        self.backlog += len(edges.a) + 32  # a short batch costs its Python objects too
        forest = self._forest
        if isinstance(forest, LiveForest):
            self._since.append(edges)
            if self.backlog * _PER_UPDATE <= _SAVED * self._recount_steps(forest.size) + 2**17:
                return
            self._spent = 0
        self._forest, self._since = None, []

    def shed(self) -> None:
        """Free the forest. The next query counts again."""
        self._forest, self._since, self._spent = None, [], 0

    def charge_scan(self, size: int) -> None:
        """Count a pass over all vertices, for an answer that a live forest gives without one."""
        self._spent += 0 if self.is_live else size // 4

    def follower(self) -> Follower:
        """While this is held, each :meth:`get_live` adds to it what has changed."""
        touched = Follower()
        self._followers.add(touched)
        return touched

    def get(self, size: int, request: Request) -> Forest | LiveForest:
        """The forest of the store's edges among ``size`` vertices. Valid until the next call."""
        self._catch_up(size)
        if not self.is_live and self._should_build(size):
            return self.get_live(size, request)
        if self._forest is None:
            self._forest = Forest.of(self._store, size, request)
            self.recounts += 1
            steps = self._recount_steps(size)
            self._spent = self._spent + steps if self._is_gentle(size) else steps
        self.backlog = 0
        return self._forest

    def get_live(self, size: int, request: Request) -> LiveForest:
        """A live forest, whatever it costs. With no room, it is not kept."""
        self._catch_up(size)
        forest = self._forest
        if not isinstance(forest, LiveForest):
            if size > live.MAX_VERTICES:
                raise SketchError("limit", f"{request.name} takes {live.MAX_VERTICES:,} vertices")
            self._forest, self._spent = None, 0
            forest = LiveForest(self._store, size, request)
            self.builds += 1
            self._savings = self._recount_steps(size)
            if self._room.take(1, forest.nbytes):
                self._forest = forest
        self.backlog = 0
        if self._followers:
            vertices = forest.take_touched()
            for follower in self._followers:
                follower.add(vertices, size)
        return forest

    def _catch_up(self, size: int) -> None:
        """Leave the forest right, or leave none."""
        forest, since = self._forest, self._since
        if forest is None or (forest.size == size and not since):
            return
        self._forest, self._since = None, []  # it stays so if the repair is interrupted
        if not isinstance(forest, LiveForest) or size > live.MAX_VERTICES:
            return
        updates = since[0] if len(since) == 1 else Counted.joined(since)
        steps, before = self._recount_steps(size), forest.work
        savings = min(self._savings + steps, _SAVED * steps)
        if forest.can_follow and forest.follow(updates, size, savings // _PER_VISIT):
            self._forest = forest
            spent = _PER_VISIT * (forest.work - before)
            self._savings = savings - spent
            self._wait = max(1, self._wait - (2 * spent < steps))
        else:
            self._spent, self._wait = 0, min(4 * self._wait, _LONGEST_WAIT)

    def _should_build(self, size: int) -> bool:
        steps = self._recount_steps(size)
        spent = self._spent + (0 if self.current(size) else steps)
        due = self._spent and spent >= max(_LEAST_SPENT, (self._wait + 0.5) * steps)
        if not due or size > live.MAX_VERTICES or not self._is_gentle(size):
            return False
        return self._room.left >= LiveForest.peak_bytes(self._store, size)

    def _is_gentle(self, size: int) -> bool:
        """Whether following the updates since the last query would have beaten a recount."""
        return self.backlog * _PER_UPDATE <= self._recount_steps(size) + 2**15

    def _recount_steps(self, size: int) -> int:
        return _FIXED + size + len(self._store.table) + _PER_ROW * len(self._store.rows)
