"""Keeping a publisher running for just the graphs that have a feed."""

import asyncio
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from processor.feed.progress import FeedProgress
from processor.feed.publisher import KEY, FeedParts, Publisher
from processor.kafka.meta import FeedRecord
from processor.tasks import Tasks
from sketches.errors import SketchError
from topics.errors import TopicsError, Unreachable
from topics.layout import TopicNames
from topics.limits import MAX_FEEDS
from topics.messages import Command

_CLEARING_SECONDS = 30  # that a result waits for the labels to go


class Feeds:
    """The feeds of a deployment, on the worker that has the control topic.

    It keeps ``progress`` up to date. ``attach`` has :meth:`wake` and :meth:`prepare` called.
    """

    def __init__(
        self,
        parts: FeedParts,
        progress: dict[str, FeedProgress],
        attach: "Callable[[Feeds | None], None]",
        tasks: Tasks,
    ) -> None:
        self._parts, self._progress, self._attach, self._tasks = parts, progress, attach, tasks
        self._running: dict[str, tuple[Publisher, asyncio.Task[None]]] = {}
        self._stale: set[str] = set()  # their topics may hold labels that no publisher looks after

    async def start(self) -> None:
        records = await self._parts.meta.read(KEY, FeedRecord)
        if stale := {graph for graph, record in records.items() if record.labels}:
            self._stale = stale
            self._parts.asking.feeds_known.clear()
        self._attach(self)

    def stop(self) -> None:
        for graph, (_, task) in list(self._running.items()):
            task.cancel()
            self._end(graph)
        self._parts.asking.feeds_known.set()
        self._attach(None)

    def wake(self, graph: str) -> None:
        """A shard says that a graph with a feed has changed."""
        if graph in self._running:
            self._running[graph][0].wake()

    async def prepare(self, command: Command, arguments: dict[str, Any]) -> None:
        """Before a change that turns a feed on, make its topics, or refuse it."""
        graph, parts = command.graph, self._parts
        if not (arguments.get("feed") in (True, "true") or "labels" in arguments):
            return
        if fault := TopicNames(parts.connection.prefix).feed_fault(graph):
            raise SketchError("bad_settings", fault)
        if graph not in self._running and len(self._running) >= MAX_FEEDS:
            raise SketchError("limit", f"there are {MAX_FEEDS} feeds, which is the limit")
        while True:
            try:
                await parts.make_topics(graph)
                break
            except Unreachable:
                await asyncio.sleep(0.5)
            except TopicsError as error:
                raise SketchError("bad_settings", f"the feed cannot start: {error}") from None
        if "labels" in arguments and graph not in self._running:
            record = (await parts.meta.read(KEY, FeedRecord)).get(graph, FeedRecord())
            self._stale.add(graph)
            await parts.meta.write(
                KEY + graph, replace(record, imported=arguments["labels"], labels=True)
            )

    def follow(self, graph: str, settings: dict[str, Any]) -> None:
        wanted = bool(settings.get("feed"))
        has_topics = not TopicNames(self._parts.connection.prefix).feed_fault(graph)
        if (wanted or graph in self._stale) and has_topics and graph not in self._running:
            self._progress[graph] = FeedProgress()
            publisher = Publisher(graph, self._parts, self._progress[graph])
            self._running[graph] = (publisher, self._tasks.spawn(self._run(graph, publisher)))
        self._stale.discard(graph)
        if graph in self._running:
            self._running[graph][0].wanted = wanted
            self.wake(graph)

    def listed(self, graphs: set[str]) -> None:
        for graph in (self._stale | self._running.keys()) - graphs:
            self.follow(graph, {})
        self._parts.asking.feeds_known.set()

    async def settled(self, graph: str) -> None:
        """If a change has ended a feed, wait a while for its labels to go."""
        if graph in self._running and not self._running[graph][0].wanted:
            await asyncio.wait([self._running[graph][1]], timeout=_CLEARING_SECONDS)

    async def _run(self, graph: str, publisher: Publisher) -> None:
        await publisher.run()
        self._end(graph)

    def _end(self, graph: str) -> None:
        del self._running[graph], self._progress[graph]
        self._parts.asking.feed_ended(graph)
