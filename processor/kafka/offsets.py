"""How far this worker's routers have come."""

import asyncio
from collections.abc import Callable, Mapping

from processor.kafka.cluster import Commit
from processor.kafka.reader import TP


class Routed:
    """The input offsets whose frames Kafka has stored. They are known here before ``commit`` ends.

    ``advanced`` is set, and replaced, whenever they move.
    """

    def __init__(self, commit: Callable[[Mapping[TP, Commit]], None]) -> None:
        self.offsets: dict[TP, int] = {}
        self.advanced = asyncio.Event()
        self._commit = commit
        self._committed: dict[TP, Commit] = {}

    def reach(self, commits: Mapping[TP, Commit]) -> None:
        if moved := {tp: it for tp, it in commits.items() if self._committed.get(tp) != it}:
            self._committed |= moved
            self.offsets |= {tp: commit.offset for tp, commit in moved.items()}
            self._commit(moved)
            self.advanced.set()
            self.advanced = asyncio.Event()

    def forget(self, topic: str) -> None:
        """Another router may take the topic's partitions from here on."""
        for tp in [tp for tp in self.offsets if tp[0] == topic]:
            del self.offsets[tp], self._committed[tp]
