"""Questions to the cluster, asked from the event loop and repeated while it is unreachable."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    ConfigResource,
    OffsetSpec,
    ResourceType,
)

from processor.kafka.reader import FORBIDDEN, GRANT, TP, open_consumer
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import metadata

NO_ID = "A" * 22
"""The topic id that brokers before Kafka 2.8 give every topic."""

_log = logging.getLogger("edgesketch.cluster")
_SECONDS = 3
_RENEW_SECONDS = 1
_WITNESSES = 3


class Topic(NamedTuple):
    """``leaders`` has a broker id for each partition, or -1."""

    id: str
    leaders: tuple[int, ...]
    replicated: bool = False

    @property
    def partitions(self) -> int:
        return len(self.leaders)


class Commit(NamedTuple):
    """A committed offset, with the text that was stored beside it."""

    offset: int
    note: str = ""


class Cluster:
    """Offsets, topics and settings. No method returns a guess: each waits for a real answer."""

    def __init__(self, connection: Connection, admin: AdminClient, embedded: bool) -> None:
        self._connection, self._admin, self._embedded = connection, admin, embedded
        # The admin client's request for these can hang or crash while the coordinator moves.
        self._offset_client = open_consumer(connection, log_level=0)
        self._offset_thread = ThreadPoolExecutor(1, "offsets")
        self._failing: dict[object, tuple[float, str]] = {}
        self._renewing: asyncio.Task[None] | None = None
        self._renewed_at = 0.0

    def close(self) -> None:
        self._offset_thread.submit(self._offset_client.close)
        self._offset_thread.shutdown(wait=False)

    def trouble(self, seconds: float) -> str | None:
        """Why a question has been unanswered for this long, if one has."""
        since, cause = min(self._failing.values(), default=(time.monotonic(), ""))
        return cause if time.monotonic() > since + seconds else None

    async def topics(self, names: Collection[str]) -> dict[str, Topic]:
        """Those of the named topics that exist."""
        if self._embedded:  # it never answers the request below, and cannot delete a topic
            known = (await asyncio.to_thread(metadata, self._admin)).topics
            return {n: Topic("", (0,) * len(known[n].partitions)) for n in names if n in known}

        def ask() -> Mapping[str, Future[Any]]:
            return self._admin.describe_topics(TopicCollection([*names]), request_timeout=_SECONDS)

        found = await self._answers(ask, [KafkaError.UNKNOWN_TOPIC_OR_PART])
        return {name: _topic(description) for name, description in found.items()}

    async def ends(self, tps: Collection[TP]) -> dict[TP, int]:
        """The offset after each partition's last record, open transactions included.

        A leader that has been replaced, and does not know it yet, gives an old one.
        """
        return await self._offsets(tps, OffsetSpec.latest())  # type: ignore[no-untyped-call]

    async def beginnings(self, tps: Collection[TP]) -> dict[TP, int]:
        return await self._offsets(tps, OffsetSpec.earliest())  # type: ignore[no-untyped-call]

    async def committed(self, tps: Collection[TP]) -> dict[TP, int]:
        """The group's offsets, where it has any."""
        return {tp: commit.offset for tp, commit in (await self.commits(tps)).items()}

    async def commits(self, tps: Collection[TP]) -> dict[TP, Commit]:
        def ask() -> Mapping[str, Future[Any]]:
            deadline = time.monotonic() + _SECONDS
            return {group: self._offset_thread.submit(self._committed, tps, deadline)}

        group = f"consumer group {self._connection.prefix}"
        found = (await self._answers(ask))[group] if tps else []
        held = (partition for partition in found if partition.offset >= 0)
        return {(p.topic, p.partition): Commit(p.offset, p.metadata or "") for p in held}

    async def settings(self, topic: str) -> dict[str, str]:
        """A topic's settings, or none if the cluster will not tell."""
        resource = ConfigResource(ResourceType.TOPIC, topic)

        def ask() -> Mapping[str, Future[Any]]:
            asked = self._admin.describe_configs([resource], request_timeout=_SECONDS)
            return {topic: asked[resource]}

        refusals = [*FORBIDDEN, KafkaError._UNSUPPORTED_FEATURE, KafkaError.INVALID_REQUEST]
        found = {} if self._embedded else await self._answers(ask, refusals)
        return {name: str(entry.value) for name, entry in found.get(topic, {}).items()}

    async def agrees(self, topics: Mapping[str, Topic]) -> bool:
        """Whether several brokers, each asked by itself, all name these leaders."""

        def view(address: str) -> Any:
            connection = replace(self._connection, brokers=address)
            try:
                return AdminClient(connection.config(log_level=0)).list_topics(timeout=2).topics
            except KafkaException:
                return None

        try:
            brokers = (await asyncio.to_thread(self._admin.list_topics, timeout=2)).brokers
        except KafkaException:
            return False
        addresses = [_address(str(broker.host), broker.port) for broker in brokers.values()]
        asked = (asyncio.to_thread(view, address) for address in addresses[:_WITNESSES])
        views: list[Any] = [found for found in await asyncio.gather(*asked) if found is not None]
        return bool(views) and all(
            name in known and _leaders(known[name].partitions) == topic.leaders
            for known in views
            for name, topic in topics.items()
        )

    async def delete_before(self, tp: TP, offset: int) -> None:
        if self._embedded:  # it cannot, and keeps little anyway
            return
        asked = self._admin.delete_records([TopicPartition(*tp, offset)], request_timeout=_SECONDS)
        for outcome in await _outcomes(asked.values()):
            if isinstance(outcome, KafkaError):
                _log.warning("cannot remove old records of %s: %s", tp[0], outcome.str())

    def renew(self) -> None:
        """Replace the admin client, which goes on asking a broker that it last saw alive."""

        async def replace_client() -> None:
            try:
                fresh = await asyncio.to_thread(self._connection.admin)
                old, self._admin = [self._admin], fresh
                await asyncio.to_thread(old.clear)  # its end waits for its threads
            except TopicsError as error:
                _log.debug("%s", error)
            finally:
                self._renewing, self._renewed_at = None, time.monotonic()

        if self._renewing is None and time.monotonic() > self._renewed_at + _RENEW_SECONDS:
            self._renewing = asyncio.create_task(replace_client())

    def _committed(self, tps: Collection[TP], deadline: float) -> list[TopicPartition]:
        if time.monotonic() > deadline:  # nobody waits for this one any more
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        self._offset_client.poll(0)
        found = self._offset_client.committed([TopicPartition(*p) for p in tps], timeout=2)
        for partition in found:
            if partition.error is not None:  # which must not pass for "nothing committed"
                raise KafkaException(partition.error)
        return found

    async def _offsets(self, tps: Collection[TP], which: Any) -> dict[TP, int]:
        def ask() -> Mapping[TopicPartition, Future[Any]]:
            wanted = {TopicPartition(*tp): which for tp in tps}
            level = IsolationLevel.READ_UNCOMMITTED
            return self._admin.list_offsets(wanted, isolation_level=level, request_timeout=_SECONDS)

        found = await self._answers(ask) if tps else {}
        return {(p.topic, p.partition): info.offset for p, info in found.items()}

    async def _answers(
        self, ask: Callable[[], Mapping[Any, Future[Any]]], absent: Collection[int] = ()
    ) -> dict[Any, Any]:
        """Ask until every future has a result, or has failed with one of the errors ``absent``."""
        started = time.monotonic()
        self._failing[ask] = (started, "Kafka does not answer")
        try:
            while True:
                asked = ask()
                found = dict(zip(asked, await _outcomes(asked.values()), strict=True))
                errors = {key: it for key, it in found.items() if isinstance(it, KafkaError)}
                open_ = {key: it for key, it in errors.items() if it.code() not in absent}
                if not open_:
                    return {key: value for key, value in found.items() if key not in errors}
                for key, error in open_.items():
                    cause = f"{getattr(key, 'topic', key)}: {error.str()}"
                    if error.code() in FORBIDDEN:
                        raise TopicsError(f"{cause}; {GRANT}")
                self._failing[ask] = (started, f"Kafka does not answer about {cause}")
                if time.monotonic() > started + _RENEW_SECONDS:
                    self.renew()
                await asyncio.sleep(0.1)
        finally:
            del self._failing[ask]


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _topic(description: Any) -> Topic:
    partitions = sorted(description.partitions, key=lambda partition: partition.id)
    leaders = tuple(-1 if p.leader is None else p.leader.id for p in partitions)
    return Topic(str(description.topic_id), leaders, any(len(p.replicas) > 1 for p in partitions))


def _leaders(partitions: Mapping[int, Any]) -> tuple[int, ...]:
    return tuple(partitions[number].leader for number in sorted(partitions))


async def _outcomes(futures: Collection[Future[Any]]) -> list[Any]:
    """Each one's result, or the error that stands for it. Only the last wakes the event loop."""
    loop, finished, counted = asyncio.get_running_loop(), asyncio.Event(), itertools.count(1)

    def count(_future: Future[Any]) -> None:
        if next(counted) == len(futures):
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(finished.set)

    for future in futures:
        future.add_done_callback(count)
    if futures:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SECONDS + 1):
                await finished.wait()
    return list(map(_outcome, futures))


def _outcome(future: Future[Any]) -> Any:
    if not future.done():
        return KafkaError(KafkaError._TIMED_OUT)
    try:
        result = future.result()
    except KafkaException as error:
        return error.args[0]
    if getattr(result, "offset", 0) < 0:  # what a dead leader's partition gets, with no error
        return KafkaError(KafkaError.LEADER_NOT_AVAILABLE)
    return result
