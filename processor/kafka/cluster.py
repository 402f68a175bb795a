"""Questions to the cluster, asked from the event loop and repeated while it is unreachable."""

import asyncio
import logging
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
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

from processor.kafka.group import Place
from processor.kafka.reader import open_consumer
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import metadata

_log = logging.getLogger("edgesketch.cluster")
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
_SECONDS = 5


class Topic(NamedTuple):
    id: str
    partitions: int


class Cluster:
    def __init__(self, connection: Connection, admin: AdminClient, embedded: bool) -> None:
        self._connection, self._admin, self._embedded = connection, admin, embedded
        # The admin client's request for these can hang or crash while the coordinator moves.
        self._offset_client = open_consumer(connection, log_level=0)
        self._offset_thread = ThreadPoolExecutor(1, "offsets")

    def close(self) -> None:
        self._offset_thread.submit(self._offset_client.close)
        self._offset_thread.shutdown()

    async def topics(self, names: Collection[str]) -> dict[str, Topic]:
        """Those of the named topics that exist."""
        if self._embedded:  # it never answers the request below, and cannot delete a topic
            known = (await asyncio.to_thread(metadata, self._admin)).topics
            return {name: Topic("", len(known[name].partitions)) for name in names if name in known}

        def ask() -> Mapping[str, Future[Any]]:
            return self._admin.describe_topics(TopicCollection([*names]), request_timeout=_SECONDS)

        found = await self._answers(ask, KafkaError.UNKNOWN_TOPIC_OR_PART)
        return {name: Topic(str(it.topic_id), len(it.partitions)) for name, it in found.items()}

    async def ends(self, places: Collection[Place]) -> dict[Place, int]:
        """The offset after each partition's last record, open transactions included."""
        return await self._offsets(places, OffsetSpec.latest())  # type: ignore[no-untyped-call]

    async def beginnings(self, places: Collection[Place]) -> dict[Place, int]:
        return await self._offsets(places, OffsetSpec.earliest())  # type: ignore[no-untyped-call]

    async def committed(self, places: Collection[Place]) -> dict[Place, int]:
        """The group's offsets, where it has any."""

        def ask() -> Mapping[str, Future[Any]]:
            return {group: self._offset_thread.submit(self._committed, places)}

        group = f"consumer group {self._connection.prefix}"
        found = (await self._answers(ask))[group] if places else []
        return {(p.topic, p.partition): p.offset for p in found if p.offset >= 0}

    async def setting(self, topic: str, name: str) -> str | None:
        """A topic's setting, if the cluster will tell."""
        resource = ConfigResource(ResourceType.TOPIC, topic)
        try:
            asked = self._admin.describe_configs([resource], request_timeout=_SECONDS)[resource]
            return str((await _result(asked))[name].value)
        except (KafkaException, KeyError):
            return None

    async def delete_before(self, place: Place, offset: int) -> None:
        try:
            for asked in self._admin.delete_records([TopicPartition(*place, offset)]).values():
                await _result(asked)
        except KafkaException as error:
            _log.warning("cannot remove old records of %s: %s", place[0], error.args[0].str())

    def _committed(self, places: Collection[Place]) -> list[TopicPartition]:
        found = self._offset_client.committed([TopicPartition(*p) for p in places], timeout=2)
        for partition in found:
            if partition.error is not None:  # which must not pass for "nothing committed"
                raise KafkaException(partition.error)
        return found

    async def _offsets(self, places: Collection[Place], which: Any) -> dict[Place, int]:
        def ask() -> Mapping[TopicPartition, Future[Any]]:
            wanted = {TopicPartition(*place): which for place in places}
            level = IsolationLevel.READ_UNCOMMITTED
            return self._admin.list_offsets(wanted, isolation_level=level, request_timeout=_SECONDS)

        found = await self._answers(ask) if places else {}
        return {(p.topic, p.partition): info.offset for p, info in found.items()}

    async def _answers(
        self, ask: Callable[[], Mapping[Any, Future[Any]]], absent: int | None = None
    ) -> dict[Any, Any]:
        """Ask until every future has a result, or has failed with the error ``absent``."""
        while True:
            asked = ask()
            outcomes = await asyncio.gather(*map(_result, asked.values()), return_exceptions=True)
            found = dict(zip(asked, outcomes, strict=True))
            errors = {key: it for key, it in found.items() if isinstance(it, BaseException)}
            for key, error in errors.items():
                if not isinstance(error, KafkaException):
                    raise error
                if error.args[0].code() in _FORBIDDEN:
                    raise TopicsError(f"{getattr(key, 'topic', key)}: {error.args[0].str()}")
            if all(error.args[0].code() == absent for error in errors.values()):
                return {key: value for key, value in found.items() if key not in errors}
            _log.debug("asking the cluster again: %s", next(iter(errors.values())))
            await asyncio.sleep(0.1)


async def _result(future: Future[Any]) -> Any:
    try:
        async with asyncio.timeout(_SECONDS + 1):
            return await asyncio.shield(asyncio.wrap_future(future))
    except TimeoutError:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None
