"""An id dictionary whose vertices can end, so that their indexes and their memory are used again.

Entries are only ever added. A map between entries and indexes lets the indexes stay put while the
entries of ended vertices are swept out, which happens once they are a fifth of all.
"""

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sketches.core.arrays import I32, I64, Arrays, Bools, blank, distinct, extended
from sketches.core.batch import Names
from sketches.core.ids import VertexIds
from sketches.core.intrinsics import i64, prefetch
from sketches.core.jit import lean_kernel

_SIZE, _FREE = range(2)  # a tally: the indexes ever used, and those that are free
_LEAST_SWEPT = 1024
_AHEAD = 32


class Listener(Protocol):
    """Hears of vertices that begin or end, other than by the dictionary's growing."""

    def changing(self, indexes: I32, ending: bool) -> None:
        """The ids of vertices that are ending can still be read."""


class _Map(NamedTuple):
    index_of: I32  # + 1 for each entry, and 0 if its vertex has ended
    entry_of: I32
    hidden: Bools
    free: I32
    tally: I64


class LivingIds(VertexIds):
    """A vertex can be hidden, and a hidden one released. Until one is, this costs nothing more."""

    def __init__(self) -> None:
        super().__init__()
        self.listeners: weakref.WeakSet[Listener] = weakref.WeakSet()
        self._map: _Map | None = None

    def __len__(self) -> int:
        return self._count if self._map is None else self._map.tally.item(_SIZE)

    @property
    def has_ended(self) -> bool:
        """Whether any vertex ever has."""
        return self._map is not None

    @property
    def nbytes(self) -> int:
        mapped = 4 * (self._count + self._map.tally.item(_FREE)) + 5 * len(self) if self._map else 0
        return super().nbytes + mapped

    def present(self) -> I32:
        if self._map is None:
            return super().present()
        return np.flatnonzero(~self._map.hidden[: len(self)]).astype(np.int32)

    def are_present(self, indexes: NDArray[Any]) -> Bools:
        return (
            super().are_present(indexes) if self._map is None else ~self._map.hidden.take(indexes)
        )

    def intern_together(self, columns: Sequence[I64], names: Names | None) -> I32:
        """A vertex that is hidden, and not released, stays hidden."""
        found = super().intern_together(columns, names)
        if (held := self._map) is not None:
            size = max(len(self), self._count)
            entry_of, hidden = extended(held.entry_of, size), extended(held.hidden, size)
            held = _Map(extended(held.index_of, self._count), entry_of, hidden, *held[3:])
            self._map, before = held, held.tally.item(_FREE)
            _bind(held, found)
            if len(reused := held.free[held.tally[_FREE] : before]):
                self.hidden_count -= len(reused)
                self._tell(reused.copy(), ending=False)
        return found

    def index(self, text: str) -> int:
        found = super().index(text)
        return found if self._map is None else self._shown(np.array([found], np.int32)).item()

    def find_column(self, column: I64, names: Names | None = None) -> I32:
        found = super().find_column(column, names)
        return found if self._map is None else self._shown(found)

    def show(self, indexes: I32, shown: Bools | bool) -> None:
        """Hide or show vertices that have not been released. Repeats must agree."""
        if len(flipped := indexes[self.are_present(indexes) != shown]):
            hidden, flipped = self._mapped().hidden, distinct(flipped)
            ending, beginning = flipped[~hidden[flipped]], flipped[hidden[flipped]]
            self._tell(ending, ending=True)
            hidden[flipped] = ~hidden[flipped]
            self.hidden_count += len(ending) - len(beginning)
            self._tell(beginning, ending=False)

    def release(self, indexes: I32) -> None:
        """End distinct vertices that nothing refers to any more. Their indexes will be reused."""
        if not len(indexes):
            return
        self.show(indexes, False)
        held = self._mapped()
        held.index_of[held.entry_of[indexes]], held.entry_of[indexes] = 0, 0
        start, stop = held.tally[_FREE], held.tally[_FREE] + len(indexes)
        self._map = held = held._replace(free=extended(held.free, stop))
        held.free[start:stop], held.tally[_FREE] = indexes, stop
        if 4 * (self._count - len(self) + stop) > len(self) - stop + _LEAST_SWEPT:
            self._sweep(held)

    def save(self) -> Arrays:
        if (held := self._map) is None:
            return super().save()
        maps = {"index_of": held.index_of[: self._count], "hidden": held.hidden[: len(self)]}
        return super().save() | maps | {"free": held.free[: held.tally[_FREE]]}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        if "hidden" in arrays:
            index_of, hidden, free = arrays["index_of"], arrays["hidden"], arrays["free"]
            entry_of, bound = blank(len(hidden), np.int32), np.flatnonzero(index_of)
            entry_of[index_of[bound] - 1] = bound
            self._map = _Map(index_of, entry_of, hidden, free, np.array([len(hidden), len(free)]))
            self.hidden_count = int(np.count_nonzero(hidden))

    def _entries(self, indexes: NDArray[Any]) -> NDArray[Any]:
        return indexes if self._map is None else self._map.entry_of[indexes]

    def _shown(self, entries: I32) -> I32:
        held, indexes = self._mapped(), np.full(len(entries), -1, np.int32)
        indexes[entries >= 0] = held.index_of[entries[entries >= 0]] - 1
        known = np.flatnonzero(indexes >= 0)
        indexes[known[held.hidden[indexes[known]]]] = -1
        return indexes

    def _mapped(self) -> _Map:
        if self._map is None:
            same, none = np.arange(self._count, dtype=np.int32), blank(0, np.int32)
            self._map = _Map(
                same + 1, same, blank(len(same), np.bool_), none, np.array([len(same), 0])
            )
        return self._map

    def _sweep(self, held: _Map) -> None:
        indexes = held.index_of[: self._count]
        indexes = indexes[indexes > 0] - 1
        super().load(self.subset(indexes).save())
        held.entry_of[indexes] = np.arange(len(indexes))
        self._map = held._replace(index_of=indexes + 1)

    def _tell(self, indexes: I32, ending: bool) -> None:
        for listener in self.listeners if len(indexes) else ():
            listener.changing(indexes, ending)


@lean_kernel
def _bind(held: _Map, found: I32) -> None:
    """Turn entries into indexes, giving one to each entry that has none."""
    index_of, entry_of, hidden, free, tally = held
    for row in range(found.shape[1]):
        for side in range(found.shape[0]):
            prefetch(index_of, 4 * i64(found[side, min(row + _AHEAD, found.shape[1] - 1)]))
            entry = np.uint32(found[side, row])
            if index_of[entry] == 0:
                reuses = tally[_FREE] > 0
                index = free[tally[_FREE] - 1] if reuses else tally[_SIZE]
                tally[_FREE] -= reuses
                tally[_SIZE] += not reuses
                index_of[entry], entry_of[index], hidden[index] = index + 1, entry, False
            found[side, row] = index_of[entry] - 1
