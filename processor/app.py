"""The Faust app: an agent for each input topic, each shard and the control topic, and the table.

Everything that touches Faust's internals is here. Its own Kafka transport is switched off: it
handles one message at a time, acknowledges an event whose agent failed, resets lost offsets in
silence and commits past failed changelog writes. Agents are fed whole batches through channels.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import faust
from confluent_kafka import Message
from faust.stores import memory

from processor.kafka.fetcher import Follower
from processor.kafka.fetching import Fetched
from processor.kafka.reader import Reader
from topics.connection import Connection

if TYPE_CHECKING:
    from processor.shard.lane import Lane

Handler = Callable[[list[Message]], Awaitable[None]]


@dataclass
class _Delivery:
    batch: Any
    feed: "Feed"


class Feed:
    """Carries one reader's batches to an agent, at most two at a time."""

    def __init__(self, handle: Callable[[Any], Awaitable[None]]) -> None:
        self.handle = handle
        self.room = threading.Semaphore(2)
        self.stopped = False
        self.reader: Reader | Follower | None = None

    def stop(self) -> None:
        """Batches still on their way are dropped. Their offsets were never committed."""
        self.stopped = True
        if self.reader is not None:
            self.reader.stop()
        self.room.release()


class _WithoutTransport(faust.App.BootStrategy):  # type: ignore[misc,valid-type]
    def server(self) -> Iterable[Any]:
        return list(self.agents())


class _App(faust.App):
    BootStrategy = _WithoutTransport

    def _create_directories(self) -> None:
        """All state is in Kafka, so the worker needs no disk."""


class SketchTable(faust.Table):  # type: ignore[type-arg]
    """The live sketches by shard and graph, with no second copy.

    Its changelog takes whole checkpoints (``processor.checkpoints``), not one record per change.
    """

    def _new_store(self) -> Any:
        return memory.Store("memory://", self.app, self)

    def on_key_set(self, key: Any, value: Any) -> None:
        pass

    def on_key_del(self, key: Any) -> None:
        pass


class App:
    def __init__(
        self, connection: Connection, agents: Iterable[str], fail: Callable[[BaseException], None]
    ) -> None:
        self._connection, self._fail = connection, fail
        self._loop = asyncio.get_running_loop()
        # With no ``env``, Faust would take settings from variables such as WEB_PORT.
        settings: dict[str, Any] = {"web_enabled": False, "Table": SketchTable, "env": {}}
        self._faust = _App(connection.prefix, loop=self._loop, **settings)
        table = self._faust.Table("sketches")
        self.table: dict[tuple[int, str], Lane] = table  # type: ignore[assignment]
        self.changelog: str = table.changelog_topic.get_topic_name()
        self._feeds: WeakSet[Feed] = WeakSet()
        self._channels = {name: self._faust.channel() for name in agents}
        for name, channel in self._channels.items():
            self._faust.agent(channel, name=name)(self._agent)

    async def start(self) -> None:
        self._faust.flow_control.resume()  # Faust would wait for an assignment of its own
        await self._faust.start()
        # What is put on a channel before its agent listens is dropped.
        while not all(channel.subscriber_count for channel in self._channels.values()):
            await asyncio.sleep(0.001)

    async def stop(self) -> None:
        """Faust takes a cancelled agent for a crashed one, unless the agent is stopped first."""
        for feed in list(self._feeds):
            feed.stop()
        for agent in self._faust.agents.values():
            await agent.stop()

    def feed(
        self,
        topic: str,
        starts: Mapping[int, int],
        handle: Handler,
        most: int = 16,
        agent: str | None = None,
        lossy: bool = False,
    ) -> Feed:
        """Read partitions of our own into an agent, by default the topic's, to call ``handle``."""
        feed = Feed(handle)
        sink = self._sink(agent or topic, feed)
        feed.reader = Reader(self._connection, topic, starts, sink, self._fail, most, lossy)
        return feed

    def follow(
        self,
        topic: str,
        starts: Mapping[int, int],
        handle: Callable[[Fetched], Awaitable[None]],
        most: int,
        keys: bool = False,
    ) -> Feed:
        """Like :meth:`feed`, for a topic that users write."""
        feed = Feed(handle)
        sink = self._sink(topic, feed)
        feed.reader = Follower(self._connection, topic, starts, sink, self._fail, most, keys)
        return feed

    def _sink(self, agent: str, feed: Feed) -> Callable[[Any], None]:
        channel = self._channels[agent]
        self._feeds.add(feed)

        def sink(batch: Any) -> None:
            feed.room.acquire()
            if not feed.stopped:
                delivery: Any = _Delivery(batch, feed)
                asyncio.run_coroutine_threadsafe(channel.put(delivery), self._loop)

        return sink

    async def _agent(self, stream: Any) -> None:
        async for delivery in stream:
            batch, feed = delivery.batch, delivery.feed
            delivery.batch = []  # the stream holds on to its last value
            try:
                if not feed.stopped:
                    await feed.handle(batch)
            except Exception as error:  # Faust would restart the agent and go on without the batch
                if not feed.stopped:
                    feed.stop()
                    self._fail(error)
            del batch
            feed.room.release()
