"""Reports how a live forest changes: its edges, and its components with ids that stay put.

A follower compares the present with what it saw last, at just the vertices that repairs have
touched. So it reports net changes: a split that is mended before the next look never shows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.agm.live.forest import LiveForest
from sketches.agm.live.keeper import ForestKeeper
from sketches.core.arrays import I32, I64, U64, Bools, distinct, extended
from sketches.core.table import Counted
from sketches.interface import Request

NO_ID = -1


class Events(NamedTuple):
    """Merges or splits, in order. The sizes are those of the two parts while they are apart."""

    component: I64  # the id that goes on
    other: I64  # the id that is absorbed, or the new one
    size: I64
    other_size: I64


class ComponentChanges(NamedTuple):
    """One step. Its splits come before its merges."""

    splits: Events
    merges: Events
    vertices: I32  # each one that is new, or whose component's id has changed
    components: I64  # and that id


class ForestMirror:
    """A copy of a forest's parents, which tells the edges that have joined and left it."""

    def __init__(self) -> None:
        self._parents = np.zeros(0, np.int32)  # + 1, so that a new vertex has none

    @property
    def nbytes(self) -> int:
        return self._parents.nbytes

    def edges(self) -> Counted:
        children = np.flatnonzero(self._parents).astype(np.int32)
        return Counted(children, self._parents[children] - 1, np.ones(len(children), np.int32))

    def around(self, vertices: I32) -> tuple[I32, I32]:
        """The edges at some vertices, as children and their parents. It passes over all."""
        marks = np.zeros(len(self._parents) + 1, np.bool_)
        marks[vertices + 1] = True
        children = np.flatnonzero(marks[self._parents] | marks[1:] & (self._parents > 0))
        return children.astype(np.int32), self._parents[children] - 1

    def step(self, size: int, vertices: I32, parents: I32) -> Counted:
        """Take some vertices' new parents. Returns the change: the inserts, then the deletes."""
        held = self._parents = extended(self._parents, size)
        before = held[vertices] - 1
        moved = before != parents
        vertices, before, now = vertices[moved], before[moved], parents[moved]
        # An edge whose ends have only changed roles is still in the forest.
        added = (now >= 0) & (held[now] - 1 != vertices)
        held[vertices] = now + 1
        removed = (before >= 0) & (held[before] - 1 != vertices)
        a = np.concatenate([vertices[added], vertices[removed]])
        times = np.ones(len(a), np.int32)
        times[np.count_nonzero(added) :] = -1
        return Counted(a, np.concatenate([now[added], before[removed]]), times)


class ComponentFollower:
    """Gives components ids that are never reused, and says how they merge and split.

    In a split the largest part keeps the id. In a merge the larger's id goes on, and of equals the
    older. A new vertex that joins a component is no merge. To go on from ids given out earlier,
    pass each vertex's id or NO_ID, and the first id that has never been used.

    Other choices go by ``keys``, which gives vertices numbers that do not depend on their indexes.
    So the ids are the same however the graph is held.
    """

    def __init__(
        self,
        keeper: ForestKeeper,
        ids: I64 | None = None,
        next_id: int = 0,
        keys: Callable[[I32], U64] = lambda vertices: vertices.astype(np.uint64),
    ) -> None:
        self._keys = keys
        self._keeper, self.touched = keeper, keeper.follower()
        ids = np.zeros(0, np.int64) if ids is None else ids
        self.next_id = max(next_id, int(ids.max(initial=NO_ID)) + 1)
        known = np.flatnonzero(ids != NO_ID)
        # As of the last step: each vertex's label + 1, or 0; and each label's id and size.
        self._labels = np.zeros(len(ids), np.int32)
        self._ids, labels, sizes = np.unique(ids[known], return_inverse=True, return_counts=True)
        self._labels[known], self._sizes = labels + 1, sizes.astype(np.int32)

    @property
    def nbytes(self) -> int:
        return self._labels.nbytes + self._ids.nbytes + self._sizes.nbytes

    def ids_of(self, vertices: I32) -> I64:
        """The id of each vertex's component as of the last step; NO_ID if that did not see it."""
        found = np.full(len(vertices), NO_ID)
        seen = (vertices >= 0) & (vertices < len(self._labels))
        labels = self._labels[vertices[seen]]
        seen[seen] = labels > 0
        found[seen] = self._ids[labels[labels > 0] - 1]
        return found

    def forget(self, vertices: I32) -> I32:
        """Leave out vertices with an id that have ended. Returns what :meth:`restore` needs."""
        labels, self._labels[vertices] = self._labels[vertices], 0
        np.subtract.at(self._sizes, labels - 1, 1)
        return labels

    def restore(self, vertices: I32, labels: I32) -> None:
        """Forgotten vertices are back before a step has missed them, perhaps at new indexes."""
        self._labels = extended(self._labels, int(vertices.max(initial=0)) + 1)
        self._labels[vertices] = labels
        np.add.at(self._sizes, labels - 1, 1)

    def step(self, size: int, exist: Callable[[I32], Bools] | None = None) -> ComponentChanges:
        """The net change since the last step. ``exist`` tells vertices from unused indexes."""
        forest = self._keeper.get_live(size, Request("changes", {}, {}, None))
        known, lives = self.touched.size, self.touched.lives.take(self.touched.size)
        vertices = np.append(lives, np.arange(known, size, dtype=np.int32))
        vertices = (
            distinct(np.append(vertices, self.touched.take(size)))
            if len(vertices)
            else self.touched.take(size)
        )
        vertices = vertices if exist is None else vertices[exist(vertices)]
        self._labels = extended(self._labels, size)
        self._ids, self._sizes = extended(self._ids, size), extended(self._sizes, size)
        before, now = self._labels[vertices] - 1, forest.labels_of(vertices)
        moved = before != now
        vertices, before, now = vertices[moved], before[moved], now[moved]
        keys, seen = self._keys(vertices), before >= 0
        old, new, sizes, least = self._pieces(forest, before[seen], now[seen], keys[seen], now)

        # Each old component falls into its pieces, of which the largest keeps its id.
        order = np.lexsort((least, -sizes, self._ids[old]))
        old, new, sizes = old[order], new[order], sizes[order]
        first, earlier = _runs(old, sizes)
        was, parted = self._ids[old], first != np.arange(len(old))
        ids = was.copy()
        ids[parted] = self._fresh(int(parted.sum()))
        left = self._sizes[old] - (earlier - sizes[first] + sizes)
        splits = Events(was[parted], ids[parted], left[parted], sizes[parted])
        self._sizes[old] = 0

        # Each new component gathers its pieces, the largest first.
        order = np.lexsort((ids, -sizes, new))
        old, new, sizes, ids, was = old[order], new[order], sizes[order], ids[order], was[order]
        first, earlier = _runs(new, sizes)
        joined = np.flatnonzero(first != np.arange(len(new)))
        joined = joined[np.argsort(ids[first[joined]], kind="stable")]
        merges = Events(ids[first][joined], ids[joined], earlier[joined], sizes[joined])

        had = np.where(before >= 0, self._ids[before], NO_ID)
        born, _, least = _runs_of(now[~seen], keys[~seen])
        born = born[np.argsort(least)]
        born = born[np.searchsorted(new, born) == np.searchsorted(new, born, "right")]  # not in it
        self._ids[born], self._ids[new] = self._fresh(len(born)), ids[first]
        self._sizes[born], self._sizes[new] = forest.sizes_of(born), forest.sizes_of(new)
        changed = [vertices[had != self._ids[now]]]
        # Repairs relabel whichever side is cheaper, so an id can change where no label has.
        renamed = new[(old == new) & (was != ids[first])]
        changed.append(self._stayers(forest, renamed))
        self._labels[vertices] = now + 1
        listed = np.concatenate(changed)
        return ComponentChanges(splits, merges, listed, self.ids_of(listed))

    def _pieces(
        self, forest: LiveForest, left: I32, entered: I32, keys: U64, arrivals: I32
    ) -> tuple[I32, I32, I64, U64]:
        """Each pair of an old and a new label that vertices share: how many, and the least key."""
        pairs, counts, least = _runs_of(left.astype(np.int64) << 32 | entered, keys)
        old, new = (pairs >> 32).astype(np.int32), pairs.astype(np.int32)
        labels = distinct(np.concatenate([old, arrivals]))
        places, rival = np.searchsorted(labels, old), np.zeros(len(labels), np.int64)
        np.maximum.at(rival, places, counts)
        stayed = self._sizes[labels] - np.bincount(places, counts, len(labels)).astype(np.int64)
        labels, rival, stayed = labels[stayed > 0], rival[stayed > 0], stayed[stayed > 0]
        own = np.zeros(len(labels), np.uint64)
        if len(tied := np.flatnonzero(stayed <= rival)):  # the others come first by size alone
            members = self._stayers(forest, labels[tied])
            own[tied] = _runs_of(forest.labels_of(members), self._keys(members))[2]
        return (
            np.append(old, labels),
            np.append(new, labels),
            np.append(counts, stayed),
            np.append(least, own),
        )

    def _stayers(self, forest: LiveForest, labels: I32) -> I32:
        """The vertices that had one of these labels at the last step, and have it still."""
        members = forest.members_of_all(labels)
        return members[np.flatnonzero(self._labels[members] - 1 == forest.labels_of(members))]

    def _fresh(self, count: int) -> I64:
        self.next_id += count
        return np.arange(self.next_id - count, self.next_id)


def _runs(keys: I32, sizes: I64) -> tuple[I64, I64]:
    """For each entry, where its run of equal keys starts, and the sum of sizes before it there."""
    first = np.repeat(*_run_lengths(keys))
    earlier = np.cumsum(sizes) - sizes
    return first, earlier - earlier[first]


def _runs_of(groups: NDArray[Any], keys: U64) -> tuple[NDArray[Any], I64, U64]:
    """Each distinct group in rising order, with its size and its least key."""
    order = np.argsort(groups)
    starts, lengths = _run_lengths(groups[order])
    least = np.minimum.reduceat(keys[order], starts) if len(starts) else keys
    return groups[order[starts]], lengths, least


def _run_lengths(values: NDArray[Any]) -> tuple[I64, I64]:
    """Where each run of equal values starts, and how long it is."""
    is_edge = np.ones(len(values) + 1, np.bool_)
    np.not_equal(values[1:], values[:-1], out=is_edge[1:-1])
    edges = is_edge.nonzero()[0]
    return edges[:-1], edges[1:] - edges[:-1]
