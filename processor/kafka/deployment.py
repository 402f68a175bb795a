"""What the workers of one prefix agree on: the topics, which ones they are, and the shards."""

import asyncio
import logging
import time
from collections.abc import Collection

from msgspec.structs import replace

from processor.kafka.cluster import NO_ID, Cluster, Topic
from processor.kafka.meta import Epoch, Meta, ShardCount, TopicRecord
from processor.kafka.reader import TP, Lost
from topics.errors import TopicsError
from topics.frames import Source
from topics.layout import TopicNames, TopicSpec, public_topics

ACCEPT_LOSS = "start with --accept-loss to go on, with a warning on every answer"
NEW_PREFIX = "choose a new --prefix, and import the graphs or send the edges again"

_log = logging.getLogger("edgesketch.deployment")
_DELETE = {"cleanup.policy": "delete"}
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
_LEASE_SECONDS = 3  # Kafka replaces a leader only after a longer silence than this
_ABSENT_SECONDS = 30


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


class Deployment:
    """One prefix's topics as this worker knows them. ``records`` are those of the meta topic."""

    def __init__(self, names: TopicNames, cluster: Cluster, meta: Meta) -> None:
        self.names = names
        self.shards = 0
        self.topics: dict[str, Topic] = {}
        self.records: dict[str, TopicRecord] = {}
        self._cluster, self._meta = cluster, meta
        self._confirmed: dict[str, tuple[Topic, float]] = {}
        self._absent: dict[str, float] = {}

    def tps(self, *topics: str) -> list[TP]:
        return [(name, n) for name in topics for n in range(self.topics[name].partitions)]

    def origin(self, partition: int) -> str:
        """The first half of the offset of a command on this partition of the control topic."""
        return f"{self.topics[self.names.control].id}/{partition}"

    async def unanswered(self) -> dict[TP, range]:
        """The offsets of the control topic that are still there, and not committed."""
        tps = self.tps(self.names.control)
        committed = await self._cluster.committed(tps)  # before the ends, which must not be older
        low, ends = await asyncio.gather(
            self._cluster.beginnings(tps), self.ends([self.names.control])
        )
        return {
            tp: range(min(max(committed.get(tp, 0), low[tp]), ends[tp]), ends[tp]) for tp in tps
        }

    async def answered(self) -> dict[str, int]:
        """The control topic's committed offsets, by origin."""
        committed = await self._cluster.committed(self.tps(self.names.control))
        return {self.origin(partition): offset for (_, partition), offset in committed.items()}

    async def watch(self, inputs: Collection[str]) -> None:
        """Keep leaders confirmed, and fail if a topic is replaced."""
        while True:
            await self.ends([*inputs, self.names.control])
            await self.verify([self.names.log, self.names.changelog])
            await self._note_reading(inputs)
            await asyncio.sleep(1)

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
        await self._find([*inputs, names.control, names.log, names.changelog])
        # Read in this order, offsets with no record cannot be those of a worker just starting.
        committed = await self._cluster.committed(self.tps(*inputs))
        counts, known = await asyncio.gather(
            self._meta.read("shards", ShardCount), self._meta.read("topic/", TopicRecord)
        )
        if "" not in counts and any(committed.values()):
            raise Lost(
                f"the consumer group {names.prefix} has read input for a deployment "
                "whose topics are gone; delete the group, or choose a new --prefix"
            )
        if "" not in counts:
            await self._meta.write("shards", ShardCount(self.shards))
        elif (count := counts[""].count) != self.shards:
            raise TopicsError(
                f"{names.log} had {count} partition(s) and now has {self.shards}; {NEW_PREFIX}"
            )
        for name in [*inputs, names.log]:
            has_offsets = any(topic == name for topic, _ in committed)
            self.records[name] = self._identify(name, known.get(name), has_offsets, accept_loss)
            if self.records[name] != known.get(name):
                await self._meta.write(f"topic/{name}", self.records[name])
        if self.topics[names.log].id == NO_ID:
            _log.warning("this broker gives topics no ids, so a recreated input may go unnoticed")

    async def epochs(self, topic: str) -> dict[int, int]:
        """The epoch of each partition of an input topic that has one above 0."""
        epochs = (await self._meta.read(f"epoch/{topic}/", Epoch)).items()
        current = self.records[topic].id
        return {int(n): it.epoch for n, it in epochs if it.id == current and n.isdecimal()}

    def source(self, tp: TP, epoch: int) -> Source:
        """Offsets that are used a second time belong to another source."""
        topic_id = self.records[tp[0]].id
        return Source(tp[0], f"{topic_id}#{epoch}" if epoch else topic_id, tp[1])

    async def begin_epoch(self, tp: TP, epoch: int) -> None:
        record = Epoch(self.records[tp[0]].id, epoch)
        await self._meta.write(f"epoch/{tp[0]}/{tp[1]}", record)

    async def ends(self, topics: Collection[str]) -> dict[TP, int]:
        """The end offsets of all partitions, at or past every record acknowledged before now.

        A broker that wakes from a pause takes itself for the leader for a moment, and gives old
        offsets. So a leader is believed only if it has answered all along, or others vouch for it.
        """
        while True:
            started, before = time.monotonic(), {name: self.topics[name] for name in topics}
            ends = await self._ends_while_verifying(topics)
            if any(self.topics[name] != topic for name, topic in before.items()):
                continue
            doubted = {name: it for name, it in before.items() if self._is_doubted(name, it)}
            if not doubted or await self._cluster.agrees(doubted):
                self._confirmed |= {name: (topic, started) for name, topic in before.items()}
                return ends
            self._cluster.renew()
            await asyncio.sleep(0.1)

    async def verify(self, names: Collection[str]) -> None:
        """Fail if a topic is no longer the same one, and learn of new partitions and leaders."""
        now, found = time.monotonic(), await self._cluster.topics(names) if names else {}
        for name in names:
            known, topic = self.topics[name], found.get(name)
            if topic is None:  # a broker that has just started may not know it yet
                if now > self._absent.setdefault(name, now) + _ABSENT_SECONDS:
                    raise Lost(f"topic {name} was deleted; start the worker again")
                continue
            self._absent.pop(name, None)
            if topic.id != known.id and NO_ID not in (topic.id, known.id):
                raise self._recreated(name)
            if topic.partitions >= known.partitions:
                self.topics[name] = topic._replace(id=known.id)

    async def _note_reading(self, inputs: Collection[str]) -> None:
        """Without topic ids, the only trace of a deleted topic is that its offsets are gone."""
        names = [n for n in inputs if self.topics[n].id == NO_ID and not self.records[n].read]
        committed = await self._cluster.committed(self.tps(*names))
        for name in {topic for topic, _ in committed}:
            self.records[name] = replace(self.records[name], read=True)
            await self._meta.write(f"topic/{name}", self.records[name])

    async def _find(self, names: list[str]) -> None:
        """A topic that was just made takes a moment to reach every broker."""
        for _ in range(30):
            self.topics = await self._cluster.topics(names)
            if not (missing := [name for name in names if name not in self.topics]):
                return
            await asyncio.sleep(0.1)
        raise TopicsError(f"topic {missing[0]} does not exist; create it, or remove its binding")

    def _identify(
        self, name: str, known: TopicRecord | None, has_offsets: bool, accept_loss: bool
    ) -> TopicRecord:
        kafka_id = self.topics[name].id
        if known is None:
            return TopicRecord(kafka_id, kafka_id, time.time())
        earlier = known.kafka_id or known.id
        if NO_ID not in (earlier, kafka_id):
            if earlier == kafka_id:
                return known
            error = self._recreated(name)
        elif has_offsets or not known.read:  # the same topic, which may have been given an id
            return known if kafka_id == NO_ID else replace(known, kafka_id=kafka_id)
        else:
            error = Lost(
                f"topic {name} was deleted and recreated, or the group's offsets have expired; if "
                f"they only expired, reset them to the earliest, and otherwise {ACCEPT_LOSS}"
            )
        if not accept_loss or name == self.names.log:
            raise error
        _log.warning("%s was made again; reading it as a new source", name)
        return TopicRecord(f"{known.id}+" if kafka_id == NO_ID else kafka_id, kafka_id, time.time())

    async def _ends_while_verifying(self, topics: Collection[str]) -> dict[TP, int]:
        """A partition that is gone never answers, and only a look at its topic says why."""
        asking = asyncio.create_task(self._cluster.ends(self.tps(*topics)))
        try:
            while True:
                await self.verify(topics)
                if (await asyncio.wait([asking], timeout=1))[0]:
                    return asking.result()
        finally:
            asking.cancel()

    def _is_doubted(self, name: str, topic: Topic) -> bool:
        confirmed, since = self._confirmed.get(name, (None, 0.0))
        return topic.replicated and (
            confirmed != topic or time.monotonic() > since + _LEASE_SECONDS
        )

    def _recreated(self, name: str) -> Lost:
        advice = {
            self.names.log: NEW_PREFIX,
            self.names.control: "start the worker again",
            self.names.changelog: "start the worker again",
        }.get(name, ACCEPT_LOSS)
        return Lost(
            f"topic {name} was deleted and recreated, so its unread records are lost; {advice}"
        )
