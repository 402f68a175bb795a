"""A worker's connections to Kafka: opening them, however long that takes, and their health."""

import asyncio
import threading
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka.admin import AdminClient

from processor.kafka.cluster import Cluster
from processor.kafka.deployment import Deployment, topic_specs
from processor.kafka.fetcher import Lookup
from processor.kafka.meta import Meta
from processor.kafka.reader import Scanner, join_stopped_readers
from processor.kafka.rejects import Rejects
from processor.kafka.writer import Writer
from topics.connection import Connection
from topics.errors import Unreachable
from topics.layout import TopicNames, ensure_topics, feed_topics, is_embedded

_Result = TypeVar("_Result")
_TROUBLE_SECONDS = 3  # shorter faults are not worth a word

Waiting = Callable[[str | None], None]
"""Hears why the start is waiting for Kafka, and None when it no longer is."""


class Clients:
    """The clients that all parts of a worker share. Making them blocks."""

    def __init__(
        self, connection: Connection, admin: AdminClient, stopping: threading.Event
    ) -> None:
        names = TopicNames(connection.prefix)
        self.connection, self.embedded = connection, is_embedded(admin)
        self.cluster = Cluster(connection, admin, self.embedded)
        # Commands and results have a producer of their own, so they never queue behind frames.
        self.writer, self.bulk_writer = Writer(connection), Writer(connection)
        self.lookup = Lookup(connection)
        self.rejects = Rejects(names.rejects, self.bulk_writer, self.lookup)
        self.meta = Meta(connection, self.writer, stopping)
        self.deployment = Deployment(names, self.cluster, self.meta)
        self._stopping = stopping

    @classmethod
    async def open(
        cls, connection: Connection, stopping: threading.Event, waiting: Waiting
    ) -> "Clients":
        return await _patiently(connection, lambda admin: cls(connection, admin, stopping), waiting)

    async def make_topics(self, shards: int | None, waiting: Waiting) -> None:
        await self.deployment.choose_shards(shards, self.embedded)
        specs = topic_specs(self.deployment.names, self.deployment.shards)
        await _patiently(self.connection, lambda admin: ensure_topics(admin, specs), waiting)

    async def make_feed_topics(self, graph: str) -> None:
        """Raises Unreachable while Kafka is away."""
        specs = feed_topics(self.deployment.names, graph)
        await asyncio.to_thread(lambda: ensure_topics(self.connection.admin(), specs))

    def scan(self, topic: str, partition: int) -> Scanner:
        return Scanner(self.connection, topic, partition, self._stopping)

    def trouble(self) -> str | None:
        """What Kafka has kept this worker waiting for, if anything."""
        stalled = max(self.writer.stalled_seconds, self.bulk_writer.stalled_seconds)
        writing = "Kafka does not acknowledge writes" if stalled > _TROUBLE_SECONDS else None
        return self.cluster.trouble(_TROUBLE_SECONDS) or writing

    def close(self) -> None:
        for client in (self.lookup, self.bulk_writer, self.writer, self.cluster):
            client.close()
        join_stopped_readers()


async def _patiently(
    connection: Connection, step: Callable[[AdminClient], _Result], waiting: Waiting
) -> _Result:
    """Take a step with a new admin client, as often as Kafka is away."""
    while True:
        try:
            result = await asyncio.to_thread(lambda: step(connection.admin()))
        except Unreachable as error:
            waiting(str(error))
            await asyncio.sleep(0.5)
        else:
            waiting(None)
            return result
