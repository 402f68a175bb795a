"""Reads the layers of the ``min_cut`` sketch into a summary, from the deepest one up."""

import numpy as np

from sketches.agm.hybrid import Hybrid
from sketches.core.arrays import I32, Arrays
from sketches.core.table import Counted
from sketches.cuts import results
from sketches.cuts.forests import Forests
from sketches.cuts.layers import Layer, Layers
from sketches.errors import undetermined
from sketches.interface import Request
from sketches.static.edge_classes import edge_classes
from sketches.static.flows import degrees

WHOLE, BETWEEN_GROUPS, FORESTS = range(3)
"""What is known of a layer's edges."""
_ABOVE_COUNT = 40  # the bits of a bucket's second word above its count
_ROWS_AT_ONCE = 256


class Reading:
    """Every edge held exactly, since a cut has no cap, and those that the rows gave up."""

    def __init__(self, layers: Layers, size: int, k: int, request: Request) -> None:
        self._layers, self._size, self._k, self._request = layers, size, k, request
        self.owing = any(table.debt for table in layers.tables)
        self._in_rows = np.zeros(size, np.int64)  # each vertex's degree there
        self._kinds = np.zeros(len(layers.stores), np.uint8)
        self._group, self._groups = np.arange(size, dtype=np.int32), size
        self._unmerged: list[Counted] = []  # deeper edges, between groups
        exact, found = [results.present(layers.tail)], []
        fresh = [exact[0]]
        for depth, store in reversed(list(enumerate(layers.stores))):
            self._unmerged += fresh
            exact.append(results.present(store.table))
            fresh = exact[-1:]
            if len(store.rows):
                found.append(self._recover(store))
                merged = BETWEEN_GROUPS if self._groups < size else WHOLE
                self._kinds[depth] = merged if isinstance(store, Layer) else FORESTS
                fresh.append(found[-1])
        self._unmerged = []
        self._exact = sum(len(part.a) for part in exact)
        self.edges = exact[0] if not layers.stores else Counted.joined(exact + found)

    @property
    def sketched(self) -> bool:
        return any(len(store.rows) for store in self._layers.stores)

    def arrays(self, with_sums: bool) -> tuple[dict[str, I32], Arrays]:
        """What sampling needs of a summary: its arrays of vertices, and its others."""
        promoted = results.promoted(self._layers.stores)
        promoted = promoted[self._in_rows[promoted] != 0]
        values: Arrays = {
            "in_rows": self._in_rows[promoted],
            "depth": self._layers.depths(self.edges),
            "exact": np.array([self._exact]),
            "layers": self._kinds,
        }
        if with_sums:
            values["cell_counts"], values["column_counts"] = self._counts(promoted)
        return {"promoted": promoted}, values

    def _recover(self, store: Hybrid) -> Counted:
        if isinstance(store, Layer):
            read = store.rows.between(self._group)
            if not read.emptied.all():
                del read
                self._merge()
                read = store.rows.between(self._group)
            if not read.emptied.all():
                raise undetermined("every edge between the well-joined parts of a sample")
            found, negative = (read.edges.take(sign * read.edges.times > 0) for sign in (1, -1))
            held = store.rows.degrees()
        else:
            forests = Forests(self._size, self._k, self._request)
            found, negative = forests.recover(store.rows, self._request.options["rounds"])
            held = store.rows.settled().degrees()
        self._in_rows[store.rows.vertices] += held
        self._in_rows -= degrees(self._size, negative)
        self.owing |= len(negative.a) > 0
        return found

    def _merge(self) -> None:
        """Join the groups that 2k paths of distinct deeper edges join."""
        group, parts = self._group, []
        for edges in self._unmerged:
            a, b = group[edges.a], group[edges.b]
            apart = a != b
            parts.append(Counted(a[apart], b[apart], np.ones(np.count_nonzero(apart), np.int32)))
        labels = edge_classes(self._groups, Counted.joined(parts), 2 * self._k, self._request)
        distinct, place = np.unique(labels, return_inverse=True)
        self._group = group = place.astype(np.int32)[group]
        self._groups = len(distinct)
        self._unmerged = [edges.take(group[edges.a] != group[edges.b]) for edges in self._unmerged]

    def _counts(self, promoted: I32) -> tuple[I32, I32]:
        """Each vertex's signed count in each cell; and, of rows for forests, in each column's first
        bucket less its second. Summed over a side, their spread shows the cut's heavy edges.
        """
        place = np.full(self._size, -1, np.int32)
        place[promoted] = np.arange(len(promoted))
        totals = [np.zeros((len(promoted), 0), np.int32)] * 2
        for store in (store for store in self._layers.stores if len(store.rows)):
            if isinstance(store, Layer):
                kind, words = 0, store.rows.cells[:, :, 1]
            else:
                buckets = store.rows.settled().buckets
                kind, words = 1, buckets[:, 0, :, 1] - buckets[:, 1, :, 1]
            if not totals[kind].shape[1]:
                totals[kind] = np.zeros((len(promoted), words.shape[1]), np.int32)
            places = place[store.rows.vertices]
            listed = np.flatnonzero(places >= 0)
            for rows in np.array_split(listed, 1 + len(listed) // _ROWS_AT_ONCE):
                counts = words[rows].view(np.int64) << _ABOVE_COUNT >> _ABOVE_COUNT
                totals[kind][places[rows]] += counts
        return totals[0], totals[1]
