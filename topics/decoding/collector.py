"""Gathering what a list of messages held into one ordered ``Decoded``."""

from itertools import accumulate, filterfalse, pairwise, repeat
from operator import attrgetter

import numpy as np

from topics import codec
from topics.decoding.bulk import Places, pick
from topics.decoding.columns import Faults, Rows, filled, merged
from topics.limits import MAX_REASONS
from topics.updates import Decoded, GraphWarning, Refused, Updates


class Collector:
    """Updates and refusals may come in any order of messages. A message's own come in order."""

    def __init__(self) -> None:
        self._updates: list[Updates] = []
        self._graph: list[Places | int] = []
        self._runs: list[tuple[Places, Places]] = []  # a part's messages, and their updates' number
        self._item: list[Places] = []
        self._graphs: dict[str, int] = {}
        self._refused: list[Refused] = []
        self._bad_items: dict[int, dict[str, bytes]] = {}  # int32 places, by reason
        self._warnings: list[GraphWarning] = []

    def refuse(self, message: int, reason: str, graphs: tuple[str, ...] = ()) -> None:
        self._refused.append(Refused(message, None, reason, graphs))

    def refuse_items(self, message: int, items: Places, reason: str) -> None:
        reasons = self._bad_items.setdefault(message, {})
        reasons[reason] = reasons.get(reason, b"") + items.tobytes()

    def warn(self, message: int, graph: str, warning: str) -> None:
        self._warnings.append(GraphWarning(message, graph, warning))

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
        if not len(updates):
            return
        if not isinstance(graph, str) and graph.count(graph[0]) == len(graph):
            graph = graph[0]
        good = np.ones(len(updates), np.bool_)
        for mask, reason in [*faults, *_name_faults(graph, len(updates))]:
            if (bad := mask & good).any():
                good &= ~bad
                self._refuse_rows(message[bad], None if item is None else item[bad], reason)
        if item is None:
            item = np.zeros(len(updates), np.int32)
        if not good.all():
            updates, message, item = updates.take(good), message[good], item[good]
            graph = graph if isinstance(graph, str) else list(pick(graph, good))
        if len(updates):  # a graph that only refused updates named must not come into being
            self._updates.append(updates)
            self._graph.append(self._codes(graph))
            self._runs.append(_runs(message))
            self._item.append(item)

    def finish(self) -> Decoded:
        """Uses the collector up: each thing is let go of as soon as it has been copied."""
        graphs = list(self._graphs)
        self._graphs.clear()
        places, counts, rows = _layout(self._runs)
        size = int(counts.sum())
        self._runs.clear()
        updates = merged(self._updates, rows, size)
        graph, item = (filled(pieces, rows, size, np.int32) for pieces in (self._graph, self._item))
        message = np.repeat(places, counts)
        refused = self._refused
        while self._bad_items:
            refused += _entries(*self._bad_items.popitem())
        refused.sort(key=attrgetter("message"))
        return Decoded(updates, graphs, graph, message, item, refused, sorted(self._warnings))

    def _refuse_rows(self, message: Places, item: Places | None, reason: str) -> None:
        if item is None:
            for place in message.tolist():
                self.refuse(place, reason)
            return
        places, counts = _runs(message)
        for place, items in zip(
            places.tolist(), np.split(item, np.cumsum(counts)[:-1]), strict=True
        ):
            self.refuse_items(place, items, reason)

    def _codes(self, graph: str | list[str]) -> Places | int:
        codes = self._graphs
        if isinstance(graph, str):
            return codes.setdefault(graph, len(codes))
        for name in dict.fromkeys(graph):
            codes.setdefault(name, len(codes))
        return np.fromiter(map(codes.__getitem__, graph), np.int32, len(graph))


def _runs(message: Places) -> tuple[Places, Places]:
    """The distinct values of a sorted column, and how often each occurs."""
    if message[0] == message[-1]:
        return message[:1].copy(), np.array([len(message)], np.int32)
    ends = np.append(np.flatnonzero(message[1:] != message[:-1]), len(message) - 1)
    return message[ends], np.diff(ends, prepend=-1).astype(np.int32)


def _layout(runs: list[tuple[Places, Places]]) -> tuple[Places, Places, list[Rows]]:
    """All the parts' runs in the order of their messages, and the rows that each part gets."""
    none = np.empty(0, np.int32)
    places, counts = (np.concatenate([none, *(run[side] for run in runs)]) for side in range(2))
    order = np.argsort(places, kind="stable")
    ends = np.cumsum(counts, dtype=np.int32)
    shifts = np.empty_like(ends)  # from where a run lies with the parts end to end
    shifts[order] = np.cumsum(counts[order], dtype=np.int32) - ends[order]
    rows: list[Rows] = []
    start = 0
    for first, after in pairwise(accumulate((len(own) for own, _ in runs), initial=0)):
        stop, shift = int(ends[after - 1]), int(shifts[first])
        if shift == shifts[after - 1]:
            rows.append(slice(start + shift, stop + shift))
        else:
            moved = np.arange(start, stop, dtype=np.int32)
            moved += np.repeat(shifts[first:after], counts[first:after])
            rows.append(moved)
        start = stop
    return places[order], counts[order], rows


def _name_faults(graph: str | list[str], size: int) -> Faults:
    bad = set(filterfalse(codec.is_name, [graph] if isinstance(graph, str) else set(graph)))
    if not bad:
        return []
    names = repeat(graph, size) if isinstance(graph, str) else graph
    mask = np.fromiter(map(bad.__contains__, names), np.bool_, size)
    return [(mask, f"graph must be {codec.NAME}")]


def _entries(message: int, reasons: dict[str, bytes]) -> list[Refused]:
    """One message's refusals, in the order of their first items."""
    groups = [(np.frombuffer(items, np.int32), reason) for reason, items in reasons.items()]
    groups.sort(key=lambda group: group[0][0])
    if len(groups) > MAX_REASONS:
        rest = groups[MAX_REASONS - 1 :]
        items = np.sort(np.concatenate([items for items, _ in rest]))
        reason = f"for several reasons, of which the first is: {rest[0][1]}"
        groups[MAX_REASONS - 1 :] = [(items, reason)]
    return [Refused(message, items, reason) for items, reason in groups]
