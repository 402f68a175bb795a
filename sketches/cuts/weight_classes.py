"""The store of the ``mst`` sketch: edges grouped in classes of nearly equal weight.

Edges are exact where the graph is sparse. A class that is dense gets sketch rows of its own.
"""

import math

import numpy as np

from sketches.agm.hybrid import Hybrid, break_even
from sketches.core.arrays import F64, I64, Arrays, Bools, distinct, nest, unnest
from sketches.core.room import Room
from sketches.core.table import BYTES_PER_EDGE, Counted, EdgeTable

LEAST, GREATEST = 1e-30, 1e30
"""The magnitudes of a weight that is not zero."""
UNKNOWN = math.nan
WEIGHTED_BYTES = BYTES_PER_EDGE * 5 // 3  # 13 words a line, not 8
_OCTAVES = 128  # more than lie between LEAST and 1


def class_of(weights: F64, epsilon: float) -> I64:
    """Classes rise with weight, and within one the magnitudes differ by less than 1 + ε.

    Each power of two is cut in equal steps. Unlike a logarithm, that is the same on every machine.
    """
    steps = math.ceil(1 / epsilon)
    fraction, exponent = np.frexp(np.abs(weights))
    rank = (exponent.astype(np.int64) + _OCTAVES) * steps + ((2 * fraction - 1) * steps).astype(int)
    return np.asarray(rank * np.sign(weights).astype(np.int64))


class ClassStore(Hybrid):
    """Holds the edges of one class. Its table keeps weights; its rows keep only their range.

    So an edge that comes back from a row has the weight ``UNKNOWN``, unless the range is a single
    value. For as long as it stays, all updates of its two ends go to that entry.
    """

    def __init__(
        self, seed: int, purpose: str, columns: int, promote_at: int | None, room: Room
    ) -> None:
        # Most vertices meet few of the classes.
        super().__init__(seed, purpose, columns, promote_at, room, weighted=True, ends_only=True)
        self.range = np.array([GREATEST, -GREATEST])
        self.has_unknown = False

    def add(self, edges: Counted, size: int) -> Counted | None:
        assert edges.w is not None
        least, greatest = self.range
        self.range[:] = edges.w.min(initial=least), edges.w.max(initial=greatest)
        if self.has_unknown:
            there = self.table.counts(edges._replace(w=np.full(len(edges.a), UNKNOWN))) != 0
            edges = edges._replace(w=np.where(there, UNKNOWN, edges.w))
        return super().add(edges, size)

    def save(self) -> Arrays:
        return (
            super().save()
            | {"range": self.range}
            | ({"unknown": np.ones(1)} if self.has_unknown else {})
        )

    def load(self, arrays: Arrays) -> None:
        self.range, self.has_unknown = arrays["range"], "unknown" in arrays
        super().load(arrays)

    def unweighed(self) -> Counted:
        """The edges present in the table whose weight is known only to lie within the range."""
        edges = self.table.edges() if self.has_unknown else Counted.joined([])
        unknown = np.isnan(self.table.tags(edges).view(np.float64))
        return edges._replace(w=None).take(unknown & (edges.times > 0))

    def _take_back(self, edges: Counted) -> None:
        least, greatest = self.range
        self.has_unknown |= bool(len(edges.a) and least < greatest)
        self.table.add(
            edges._replace(w=np.full(len(edges.a), UNKNOWN if least < greatest else least))
        )


class WeightClasses:
    """Holds weighted edges: in the table ``loose``, until their class needs a store of its own."""

    def __init__(
        self,
        seed: int,
        purpose: str,
        epsilon: float,
        columns: int,
        promote_at: int | None,
        room: Room,
    ) -> None:
        self.loose = EdgeTable(weighted=True, salt=2)
        self.stores: dict[int, ClassStore] = {}
        self._seed, self._purpose, self._epsilon = seed, purpose, epsilon
        self._columns, self._promote_at, self._room = columns, promote_at, room
        self._unopened = ClassStore(seed, purpose, columns, promote_at, room)  # only measured

    @property
    def tables(self) -> list[EdgeTable]:
        return [self.loose, *(self.stores[number].table for number in sorted(self.stores))]

    @property
    def nbytes(self) -> int:
        return self.loose.nbytes + sum(store.nbytes for store in self.stores.values())

    def update_bytes(self, size: int) -> int:
        """The most that one update adds, in a class that has a store or in one that gets it."""
        new, stores = self._unopened, self.stores.values()
        most = max(store.update_bytes + store.index_bytes(size + 2) for store in (new, *stores))
        return most + (new.nbytes if self._promote_at is not None else 0)

    def add(self, edges: Counted, size: int) -> None:
        """Add edges, without self loops, among the first ``size`` vertices."""
        if self._promote_at == 0:
            self._open(distinct(self._classes(edges)))
        while len(edges.a):
            if self.stores:
                edges = edges.take(np.flatnonzero(~self._share_out(edges, size)))
            edges = self.loose.add_until_full(edges)
            if not len(edges.a):
                return
            if self._open(self._crowded()):
                self.loose.evict(lambda moving: self._share_out(moving, size))
            else:
                self.loose.refit()

    def save(self) -> Arrays:
        numbers = sorted(self.stores)
        arrays = nest("loose", self.loose.save()) | {"classes": np.array(numbers, np.int64)}
        for number in numbers:
            arrays |= nest(str(number), self.stores[number].save())
        return arrays

    def load(self, arrays: Arrays) -> None:
        self.loose.load(unnest("loose", arrays))
        self._open(arrays["classes"])
        for number, store in self.stores.items():
            store.load(unnest(str(number), arrays))

    def _classes(self, edges: Counted) -> I64:
        return class_of(self.loose.tags(edges).view(np.float64), self._epsilon)

    def _crowded(self) -> I64:
        """The loose classes in which a vertex could be due a row."""
        # Left to itself, a store promotes only many heavy vertices that meet each other.
        automatic = break_even(self._columns) ** 2 // 2
        enough = automatic if self._promote_at is None else self._promote_at
        if len(self.loose) <= enough:
            return np.zeros(0, np.int64)
        classes = np.concatenate([self._classes(edges) for edges in self.loose.pieces()])
        numbers, counts = np.unique(classes, return_counts=True)
        return numbers[counts > enough]

    def _open(self, numbers: I64) -> bool:
        """Give stores to classes. False if all had one."""
        new = sorted(set(numbers.tolist()) - set(self.stores))
        for number in new:
            purpose = f"{self._purpose}/{number}"
            self.stores[number] = ClassStore(
                self._seed, purpose, self._columns, self._promote_at, self._room
            )
        return bool(new)

    def _share_out(self, edges: Counted, size: int) -> Bools:
        """Give each store its edges, and mark them."""
        edges = edges._replace(w=self.loose.tags(edges).view(np.float64))
        classes = self._classes(edges)
        taken = np.zeros(len(classes), np.bool_)
        if len(classes):
            # Sixteen bits hold any class, and NumPy sorts them in linear time.
            order = np.argsort(classes.astype(np.int16), kind="stable")
            for places in np.split(order, np.flatnonzero(np.diff(classes[order])) + 1):
                if store := self.stores.get(int(classes[places[0]])):
                    store.add(edges.take(places), size)
                    taken[places] = True
        return taken
