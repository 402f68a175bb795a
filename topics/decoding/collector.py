"""Gathering what a list of messages held into one ordered ``Decoded``."""

import numpy as np
from numpy.typing import NDArray

from topics import codec
from topics.decoding.bulk import Places
from topics.decoding.columns import Faults, concatenate
from topics.updates import Decoded, Refused, Taint, Updates


class Collector:
    def __init__(self) -> None:
        self._updates: list[Updates] = []
        self._columns: list[tuple[Places, Places, Places]] = []
        self._graphs: dict[str, int] = {}
        self._refused: list[Refused] = []
        self._taints: list[Taint] = []

    def refuse(self, message: int, item: int | None, reason: str) -> None:
        self._refused.append(Refused(message, item, reason))

    def taint(self, message: int, graph: str, warning: str) -> None:
        self._taints.append(Taint(message, graph, warning))

    def add(
        self,
        updates: Updates,
        faults: Faults,
        graph: str | list[str],
        message: Places,
        item: Places | None = None,
    ) -> None:
        """Take updates that are in order among themselves, and refuse the faulty ones.

        ``graph`` is one name for all, or one for each. Without ``item``, each is a whole message.
        """
        codes = self._codes(graph, len(updates))
        items = np.zeros(len(updates), np.int32) if item is None else item
        good = np.ones(len(updates), np.bool_)
        for mask, reason in [*faults, (codes < 0, f"graph must be {codec.NAME}")]:
            rows = np.flatnonzero(mask & good)
            good[rows] = False
            for source, place in zip(message[rows].tolist(), items[rows].tolist(), strict=True):
                self.refuse(source, None if item is None else place, reason)
        if not good.all():
            updates = updates.take(good)
            codes, message, items = codes[good], message[good], items[good]
        if len(updates):
            self._updates.append(updates)
            self._columns.append((codes, message, items))

    def finish(self) -> Decoded:
        updates = concatenate(self._updates)
        graph, message, item = (_joined([part[i] for part in self._columns]) for i in range(3))
        spans = [((m[0], i[0]), (m[-1], i[-1])) for _, m, i in self._columns]
        if any(spans[k][1] > spans[k + 1][0] for k in range(len(spans) - 1)):
            order = np.argsort(message.astype(np.int64) << 32 | item, kind="stable")
            updates = updates.take(order)
            graph, message, item = graph[order], message[order], item[order]
        graphs = list(self._graphs)
        if self._refused:  # a graph that only refused updates named must not come into being
            used = np.bincount(graph, minlength=len(graphs)) > 0
            graphs = [name for name, keep in zip(graphs, used, strict=True) if keep]
            graph = (np.cumsum(used, dtype=np.int32) - 1)[graph]
        self._refused.sort(key=lambda refused: (refused.message, refused.item or 0))
        return Decoded(updates, graphs, graph, message, item, self._refused, sorted(self._taints))

    def _codes(self, graph: str | list[str], size: int) -> Places:
        if not size:
            return np.empty(0, np.int32)
        if isinstance(graph, str):
            return np.full(size, self._code(graph), np.int32)
        if graph.count(graph[0]) == size:
            return np.full(size, self._code(graph[0]), np.int32)
        codes = {name: self._code(name) for name in dict.fromkeys(graph)}
        return np.fromiter(map(codes.__getitem__, graph), np.int32, size)

    def _code(self, name: str) -> int:
        return self._graphs.setdefault(name, len(self._graphs)) if codec.is_name(name) else -1


def _joined(columns: list[Places]) -> NDArray[np.int32]:
    return columns[0] if len(columns) == 1 else np.concatenate([np.empty(0, np.int32), *columns])
