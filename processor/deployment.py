"""What the workers of one prefix agree on: topics, their ids, and the number of shards.

It is kept in the compacted meta topic, as JSON values that each carry a version.
"""

import asyncio
import logging
from contextlib import closing
from typing import Any

import msgspec

from processor.kafka.cluster import Cluster, Topic
from processor.kafka.group import Place
from processor.kafka.reader import Lost, Scanner
from processor.kafka.writer import Writer, acknowledged
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import TopicNames, TopicSpec, public_topics

META_VERSION = 1
ACCEPT_LOSS = "start with --accept-loss to go on, with a warning on every answer"

_log = logging.getLogger("edgesketch.deployment")
_DELETE = {"cleanup.policy": "delete"}
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}


def topic_specs(names: TopicNames, shards: int) -> list[TopicSpec]:
    week, hour = ({"retention.ms": str(hours * 3_600_000)} for hours in (168, 1))
    segments = {"segment.bytes": str(128 << 20)}  # space comes back a segment at a time
    return [
        *public_topics(names),
        TopicSpec(names.log, shards, week, True, _DELETE),
        TopicSpec(names.changelog, shards, segments, True, _DELETE | _FOR_EVER),
        TopicSpec(names.exchange, 2, hour | segments, True, _DELETE),
        TopicSpec(names.meta, 1, required_config={"cleanup.policy": "compact"}),
    ]


def read_meta(connection: Connection) -> dict[str, dict[str, Any]]:
    """The latest value of each key."""
    topic = TopicNames(connection.prefix).meta
    with closing(Scanner(connection, topic, 0)) as scanner:
        held = scanner.bounds()
        latest = {key: value for _, key, value in scanner.read(held.start, held.stop)}
    try:
        found = {
            key.decode(): msgspec.json.decode(value, type=dict[str, Any])
            for key, value in latest.items()
            if value is not None
        }
    except (msgspec.DecodeError, UnicodeError):
        raise TopicsError(f"{topic} holds a record that edgesketch did not write") from None
    if any(value.get("version") != META_VERSION for value in found.values()):
        raise TopicsError(f"{topic} was written by a later release of edgesketch")
    return found


class Deployment:
    def __init__(self, connection: Connection, cluster: Cluster, writer: Writer) -> None:
        self.names = TopicNames(connection.prefix)
        self.shards = 0
        self.topics: dict[str, Topic] = {}
        self._connection, self._cluster, self._writer = connection, cluster, writer

    def places(self, topic: str) -> list[Place]:
        return [(topic, partition) for partition in range(self.topics[topic].partitions)]

    async def choose_shards(self, wanted: int | None, embedded: bool) -> None:
        """Adopt the existing number of shards, and refuse any other."""
        log = None if embedded else (await self._cluster.topics([self.names.log])).values()
        self.shards = next((topic.partitions for topic in log or ()), wanted or 1)
        if wanted not in (None, self.shards):
            raise TopicsError(
                f"this deployment has {self.shards} shard(s), not {wanted}: start with --shards "
                f"{self.shards}, or choose a new --prefix and send the edges again"
            )

    async def join(self, inputs: list[str], accept_loss: bool) -> None:
        """Record the topics' ids, or check them against those recorded."""
        names = self.names
        wanted = [*inputs, names.control, names.log, names.changelog]
        self.topics = await self._cluster.topics(wanted)
        for name in wanted:
            if name not in self.topics:
                raise TopicsError(f"topic {name} does not exist")
        # Read in this order, offsets with no record cannot be those of a worker just starting.
        committed = await self._cluster.committed([p for name in inputs for p in self.places(name)])
        known = await asyncio.to_thread(read_meta, self._connection)
        if "shards" not in known and any(committed.values()):
            raise Lost(
                f"the consumer group {self._connection.prefix} has read input for a deployment "
                "whose topics are gone; delete the group, or choose a new --prefix"
            )
        if (shards := known.get("shards", {}).get("count", self.shards)) != self.shards:
            raise TopicsError(f"{names.log} had {shards} partition(s) and now has {self.shards}")
        if "shards" not in known:
            await self.remember("shards", {"count": self.shards})
        for name in [*inputs, names.log]:
            recorded = known.get(f"topic/{name}", {}).get("id")
            if recorded not in (None, self.topics[name].id):
                if not accept_loss or name == names.log:
                    raise self._recreated(name)
                _log.warning("%s was made again; reading it as a new source", name)
            if recorded != self.topics[name].id:
                await self.remember(f"topic/{name}", {"id": self.topics[name].id})

    async def verify(self) -> None:
        """Fail if a topic is no longer the same one, and learn of added partitions."""
        found = await self._cluster.topics(self.topics)
        for name, topic in self.topics.items():
            if name in found and found[name].id != topic.id:
                raise self._recreated(name)
        # A broker that has just restarted may not know a topic yet, so absence alone is no proof.
        grown = {n: it for n, it in found.items() if it.partitions > self.topics[n].partitions}
        self.topics |= grown

    async def remember(self, key: str, value: dict[str, Any] | None) -> None:
        record = None if value is None else msgspec.json.encode(value | {"version": META_VERSION})
        await acknowledged([self._writer.send(self.names.meta, 0, record, key.encode())])

    def _recreated(self, name: str) -> Lost:
        advice = {
            self.names.log: "choose a new --prefix, and import the graphs or send the edges again",
            self.names.control: "start the worker again",
            self.names.changelog: "start the worker again",
        }.get(name, ACCEPT_LOSS)
        return Lost(
            f"topic {name} was deleted and recreated, so its unread records are lost; {advice}"
        )
