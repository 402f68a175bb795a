"""Telling when compaction may have removed input before it was read.

A consumer sees only that offsets are missing, which transactions also cause. So the question is
whether the missing records can be old enough for the cleaner to have taken them.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence

from processor.kafka.cluster import Cluster
from processor.kafka.deployment import Deployment
from topics.bindings.binding import Binding
from topics.frames import EVERY_GRAPH

INPUT_COMPACTED = "input_compacted"

_LIVE_SECONDS = 5  # a router this close behind is taken to be ahead of the cleaner
_DAY_MS = 86_400_000
_SAMPLES = 64
_SETTINGS_SECONDS = 10


class Compaction:
    """One input topic's compaction settings, and how old each partition's unread records can be."""

    def __init__(self, bindings: Sequence[Binding], first_read: float) -> None:
        self._bindings, self._first_read = bindings, first_read
        self._settings: Mapping[str, str] = {}
        self._started = time.time()
        self._caught_up: dict[int, float] = {}
        self._samples: dict[int, deque[tuple[int, float]]] = {}

    def configure(self, settings: Mapping[str, str]) -> None:
        self._settings = settings

    @property
    def applies(self) -> bool:
        """Where the settings cannot be read, a keyed or Debezium topic is taken to be compacted."""
        if "cleanup.policy" in self._settings:
            return "compact" in self._settings["cleanup.policy"]
        return any(binding.keyed or binding.format == "debezium" for binding in self._bindings)

    def resume(self, partition: int, note: str) -> None:
        """Take back what :meth:`note` stored with a committed offset."""
        if note.isascii() and note.isdecimal() and len(note) < 20:
            self._caught_up[partition] = min(int(note) / 1000, self._started)

    def note(self, partition: int) -> str:
        """When all that is still unread had yet to be written, in milliseconds since 1970."""
        moment = self._caught_up.get(partition)
        return "" if moment is None or not self.applies else str(int(1000 * moment))

    def observe(self, partition: int, end: int, moment: float) -> None:
        """The partition ended at or before ``end`` at this moment."""
        samples = self._samples.setdefault(partition, deque())
        if len(samples) == _SAMPLES:  # far behind: every second one is enough
            self._samples[partition] = samples = deque(list(samples)[::2])
        samples.append((end, moment))

    def reach(self, partition: int, offset: int) -> None:
        """Everything before ``offset`` has been routed."""
        samples = self._samples.get(partition)
        while samples and samples[0][0] <= offset:
            self._caught_up[partition] = samples.popleft()[1]

    def endangered(self, partition: int) -> set[str]:
        """The graphs that offsets missing from this partition, now, may have made wrong."""
        now, moment = time.time(), self._caught_up.get(partition)
        if not self.applies or (moment or 0) > max(self._started, now - _LIVE_SECONDS):
            return set()
        graphs = set()
        for graph, keyed in [(b.graph, b.keyed) for b in self._bindings] or [(EVERY_GRAPH, False)]:
            if keyed:  # only a tombstone matters, and only for a key that has been read
                age = now - (self._first_read if moment is None else moment)
                safe = self._number("delete.retention.ms", _DAY_MS)
            else:
                age = math.inf if moment is None else now - moment
                safe = self._number("min.compaction.lag.ms", 0)
            if 1000 * age > safe:
                graphs.add(graph)
        return graphs

    def _number(self, name: str, default: int) -> int:
        text = self._settings.get(name, "")
        return int(text) if text.isdecimal() else default


async def follow(
    compaction: Compaction,
    topic: str,
    partitions: Collection[int],
    cluster: Cluster,
    deployment: Deployment,
    commit: Callable[[], None],
) -> None:
    """Keep a topic's settings and end offsets current, and have what they show committed."""
    configured = time.monotonic()
    while True:
        if compaction.applies:
            moment, ends = time.time(), await deployment.ends([topic])
            for partition in partitions:
                compaction.observe(partition, ends[topic, partition], moment)
            commit()
        await asyncio.sleep(1)
        if time.monotonic() > configured + _SETTINGS_SECONDS:
            compaction.configure(await cluster.settings(topic))
            configured = time.monotonic()
