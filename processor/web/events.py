"""The latest merges and splits of a graph, read from its changes topic for the status page."""

import asyncio
import contextlib
from typing import Any

from processor.kafka.cluster import Cluster
from topics.bindings.sample import latest
from topics.connection import Connection
from topics.errors import TopicsError
from topics.feed import event_of
from topics.layout import TopicNames

_SHOWN = 10


class LatestEvents:
    """Reads a topic again only when it has grown, and never keeps a page waiting."""

    def __init__(self, connection: Connection, cluster: Cluster) -> None:
        self._connection, self._cluster = connection, cluster
        self._known: dict[str, tuple[int, list[dict[str, Any]]]] = {}
        self._reading: asyncio.Task[None] | None = None

    def of(self, graph: str) -> list[dict[str, Any]]:
        """Newest first, as last read."""
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(self._read(graph))
        return self._known.get(graph, (0, []))[1]

    async def _read(self, graph: str) -> None:
        topic = TopicNames(self._connection.prefix).changes(graph)
        with contextlib.suppress(TopicsError, TimeoutError):
            async with asyncio.timeout(5):
                end = (await self._cluster.ends([(topic, 0)]))[topic, 0]
            if end != self._known.get(graph, (0, []))[0]:
                messages = await asyncio.to_thread(latest, self._connection, topic, 1, _SHOWN)
                events = ((event_of(it.value()), it.timestamp()[1] / 1000) for it in messages[::-1])
                self._known[graph] = (end, [event | {"time": at} for event, at in events if event])
            await asyncio.sleep(1)
