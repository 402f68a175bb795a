"""Component ids that stay put, and the steps in which they change."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from sketches.agm.live.changes import NO_ID, ComponentFollower, Events
from sketches.agm.live.keeper import ForestKeeper
from sketches.core.arrays import I32, I64, U64, Arrays, Bools, nest, unnest
from sketches.core.batch import VertexId
from sketches.core.hashing import GOLDEN
from sketches.core.ids import VertexIds
from sketches.core.living_ids import LivingIds

_NO_EVENTS = Events(*np.zeros((4, 0), np.int64))


class Labels(NamedTuple):
    """Some vertices, and the id of each one's component; NO_ID for one that has ended."""

    ids: VertexIds
    components: I64

    @classmethod
    def none(cls) -> "Labels":
        return cls(VertexIds(), np.zeros(0, np.int64))

    @classmethod
    def load(cls, arrays: Arrays) -> "Labels":
        ids = VertexIds()
        ids.load(unnest("ids", arrays))
        return cls(ids, arrays["components"])

    def save(self) -> Arrays:
        return nest("ids", self.ids.save()) | {"components": self.components}

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.components.nbytes

    def take(self, indexes: I64) -> "Labels":
        return Labels(self.ids.subset(indexes), self.components[indexes])

    def updated(self, later: "Labels") -> "Labels":
        """These with ``later`` laid over them. These are used up."""
        indexes = self.ids.absorb(later.ids)
        components = np.resize(self.components, len(self.ids))
        components[indexes] = later.components
        return Labels(self.ids, components)


@dataclass(frozen=True)
class Step:
    """The net change of a graph's components between two of its states.

    Only ``number``, ``events`` and ``labels`` are public.
    """

    number: int
    changed: Labels
    splits: Events = _NO_EVENTS
    merges: Events = _NO_EVENTS

    def __repr__(self) -> str:
        events = len(self.splits.other) + len(self.merges.other)
        return f"<Step {self.number}: events={events:_}, labels={len(self.changed.ids):_}>"

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """The splits, and then the merges, with the fields of the changes topic."""
        names = ("component", "other", "size", "other_size")
        return [
            {"step": self.number, "event": kind, **dict(zip(names, row, strict=True))}
            for kind, events in (("split", self.splits), ("merge", self.merges))
            for row in np.array(events).T.tolist()
        ]

    @cached_property
    def labels(self) -> dict[VertexId, int | None]:
        """Each vertex that is new or has another component, with its id; None if it has ended."""
        ids, components = self.changed
        found = np.where(components == NO_ID, None, components.astype(object))  # type: ignore[call-overload]
        return dict(zip(ids.names(np.arange(len(ids))), found.tolist(), strict=True))


class Tracker:
    """Gives a graph's components their ids, going on from the ``labels`` of step ``number``.

    No id below ``next_id`` is given out. Labels that are not ``told`` yet are all in the next step.
    """

    def __init__(
        self, labels: Labels | None = None, number: int = 0, next_id: int = 0, told: bool = True
    ) -> None:
        self.number, self.told = number, told
        self._earlier = labels or Labels.none()
        self._next_id = max(next_id, int(self._earlier.components.max(initial=NO_ID)) + 1)
        self._following: tuple[LivingIds, ComponentFollower] | None = None
        self._gone: list[tuple[Labels, I32]] = []  # since the last step

    @property
    def next_id(self) -> int:
        return self._following[1].next_id if self._following else self._next_id

    @property
    def nbytes(self) -> int:
        return self._following[1].nbytes if self._following else self._earlier.nbytes

    def labels(self) -> Labels:
        """Every vertex's id, as of the last step."""
        if self._following is None:
            return self._earlier
        ids, follower = self._following
        components = follower.ids_of(np.arange(len(ids), dtype=np.int32))
        labels = Labels(ids, components).take(np.flatnonzero(components != NO_ID))
        return reduce(Labels.updated, (gone for gone, _ in self._gone), labels)

    def changing(self, indexes: I32, ending: bool) -> None:
        """Keep the ids of vertices that end, for their tombstones."""
        assert self._following is not None
        ids, follower = self._following
        if ending and (had := (components := follower.ids_of(indexes)) != NO_ID).any():
            gone = Labels(ids.subset(indexes[had]), components[had])
            self._gone.append((gone, follower.forget(indexes[had])))

    def ids_of(self, vertices: I32) -> I64:
        """As of the last step, and by the indexes of its dictionary."""
        assert self._following is not None
        return self._following[1].ids_of(vertices)

    def step(self, ids: LivingIds, keeper: ForestKeeper) -> Step | None:
        """The change up to the present state of a graph, if there is any."""
        is_new = self._following is None or self._following[0] is not ids
        ended = self._follow(ids, keeper) if is_new else self._ended()
        assert self._following is not None
        change = self._following[1].step(len(ids), ids.are_present)
        changed = (
            Labels(ids.subset(change.vertices), change.components) if self.told else self.labels()
        )
        changed, self.told = changed.updated(ended) if len(ended.ids) else changed, True
        if not len(changed.ids):
            return None
        self.number += 1
        return Step(self.number, changed, change.splits, change.merges)

    def _ended(self) -> Labels:
        """The vertices that have ended since the last step, and not come back."""
        assert self._following is not None
        (ids, follower), ended = self._following, Labels.none()
        while self._gone:
            gone, labels = self._gone.pop()
            found = ids.find_all(gone.ids)
            follower.restore(found[found >= 0], labels[found >= 0])
            ended = ended.updated(_tombstones(gone.ids, found < 0))
        return ended

    def _follow(self, ids: LivingIds, keeper: ForestKeeper) -> Labels:
        """Carry the ids over to another copy of the graph. Returns the vertices that it lacks."""

        def keys(vertices: I32) -> U64:
            words, text = found = ids.keys(vertices)
            return np.where(text, found.hashes(GOLDEN), words) if ids.text_bytes else words

        earlier, components = self.labels(), np.full(len(ids), NO_ID)
        found = ids.find_all(earlier.ids)
        components[found[found >= 0]] = earlier.components[found >= 0]
        if self._following is not None:
            self._following[0].listeners.discard(self)
        follower = ComponentFollower(keeper, components, self.next_id, keys)
        self._following, self._earlier, self._gone = (ids, follower), Labels.none(), []
        ids.listeners.update([self, follower.touched])
        return _tombstones(earlier.ids, (found < 0) & (earlier.components != NO_ID))


def _tombstones(ids: VertexIds, chosen: Bools) -> Labels:
    return Labels(ids.subset(np.flatnonzero(chosen)), np.full(np.count_nonzero(chosen), NO_ID))
