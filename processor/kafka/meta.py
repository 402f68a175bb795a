"""The meta topic: what the workers of one prefix must remember together.

It is compacted. Each value is JSON with a version, under one of these keys:

- ``shards``: their number
- ``topic/NAME``: which topic of that name is being read
- ``epoch/NAME/PARTITION``: how often that partition's offsets have gone back
- ``watch/ID``: a standing query
- ``feed/GRAPH``: what a graph's labels topic cannot tell of its feed
"""

import asyncio
import logging
import threading
from collections.abc import Mapping
from contextlib import closing
from typing import Annotated, Any, TypeVar

import msgspec

from processor.kafka.reader import Scanner
from processor.kafka.writer import Writer, acknowledged
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import TopicNames

META_VERSION = 2

_Record = TypeVar("_Record", bound=msgspec.Struct)
_log = logging.getLogger("edgesketch.deployment")


class ShardCount(msgspec.Struct):
    """The number of shards, which the first start fixes."""

    count: int


class TopicRecord(msgspec.Struct):
    """``id`` names the topic in the shard log. It is ``kafka_id``, unless the broker gave none.

    ``since`` is when it was first read. ``read`` says that the group has had offsets for it, and
    is kept only where there is no Kafka id. Version 1 has only ``id``.
    """

    id: str
    kafka_id: str | None = None
    since: float = 0
    read: bool = False


class Epoch(msgspec.Struct):
    """How often the offsets of one partition of the topic ``id`` have gone back."""

    id: str
    epoch: int


class StoredWatch(msgspec.Struct):
    """``query`` is a command's fields, left encoded. ``answer`` is a digest of the last result."""

    query: msgspec.Raw
    interval: Annotated[float, msgspec.Meta(gt=0)]
    answer: str


class FeedRecord(msgspec.Struct):
    """No id from ``next_id`` on has been used, and no step up to ``step`` is used again.

    ``labels`` says that the labels topic may hold some. ``imported`` is where the ids of an
    imported graph lie in the first shard's log, until they are published.
    """

    next_id: int = 0
    step: int = 0
    labels: bool = False
    imported: int | None = None


class _Versioned(msgspec.Struct):
    version: int


class Meta:
    """Reads and writes the records of the meta topic."""

    def __init__(self, connection: Connection, writer: Writer, stopping: threading.Event) -> None:
        self._connection, self._writer, self._stopping = connection, writer, stopping
        self._topic = TopicNames(connection.prefix).meta

    async def read(self, lead: str, kind: type[_Record]) -> dict[str, _Record]:
        """The latest record of each key that starts with ``lead``, by the rest of its key."""
        return await asyncio.to_thread(self._read, lead.encode(), kind)

    async def write(self, key: str, record: msgspec.Struct | None) -> None:
        await self.write_all({key: record})

    async def write_all(self, records: Mapping[str, msgspec.Struct | None]) -> None:
        """They are written in the order of the calls. None removes a key."""
        pairs = [(key.encode(), None if it is None else encoded(it)) for key, it in records.items()]
        if pairs:
            await acknowledged([self._writer.put_all(self._topic, pairs, 0)])

    def _read(self, lead: bytes, kind: type[_Record]) -> dict[str, _Record]:
        found: dict[str, _Record] = {}
        with closing(Scanner(self._connection, self._topic, 0, self._stopping)) as scanner:
            held = scanner.bounds()
            for offset, key, value in scanner.read(held.start, held.stop):
                if not key.startswith(lead):
                    continue
                name = key.removeprefix(lead).decode(errors="replace")
                try:
                    if value is None:
                        found.pop(name, None)
                    else:
                        found[name] = self._decoded(value, kind)
                except (msgspec.DecodeError, RecursionError, UnicodeError):
                    _log.warning("offset %d of %s is not ours, and is ignored", offset, self._topic)
        return found

    def _decoded(self, value: bytes, kind: type[_Record]) -> _Record:
        if msgspec.json.decode(value, type=_Versioned).version > META_VERSION:
            raise TopicsError(
                f"{self._topic} was written by a later release of edgesketch; run that release"
            )
        return msgspec.json.decode(value, type=kind)


def encoded(record: msgspec.Struct) -> bytes:
    fields: dict[str, Any] = msgspec.structs.asdict(record)
    return msgspec.json.encode(fields | {"version": META_VERSION})
