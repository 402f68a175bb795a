"""Writing refused input to the rejects topic."""

import time
from collections import deque
from contextlib import closing
from typing import Any

from processor.kafka.reader import Lost, Scanner
from processor.kafka.writer import Ack, Writer
from topics.connection import Connection
from topics.frames import Source
from topics.layout import TopicNames
from topics.messages import encode_reject


class Rejects:
    """Also keeps a count, and the latest few for the status page."""

    def __init__(self, connection: Connection, writer: Writer) -> None:
        self.count = 0
        self.latest: deque[dict[str, Any]] = deque(maxlen=20)
        self._connection, self._writer = connection, writer
        self._topic = TopicNames(connection.prefix).rejects

    def write(
        self,
        topic: str,
        partition: int,
        offset: int,
        reason: str,
        original: bytes | None,
        items: list[int] | None = None,
        graph: str | None = None,
    ) -> Ack:
        self.count += len(items) if items else 1
        where = {"topic": topic, "partition": partition, "offset": offset}
        self.latest.append(where | {"reason": reason[:300], "time": time.time()})
        record = encode_reject(topic, partition, offset, reason, original, items, graph)
        return self._writer.send(self._topic, -1, record)

    def write_late(
        self, source: Source, graph: str, reason: str, items: dict[int, list[int]]
    ) -> None:
        """Reject updates that only their shard could judge: ``items`` by offset. Blocks.

        The shard log does not carry the original bytes, so they are fetched from the source.
        """
        where, waiting = (source.topic, source.partition), dict(items)
        acks = []
        with closing(Scanner(self._connection, *where)) as scanner:
            try:
                for offset, _, value in scanner.read(min(items), max(items) + 1):
                    if offset in waiting:
                        places = waiting.pop(offset)
                        acks.append(self.write(*where, offset, reason, value, places, graph))
            except Lost:
                pass  # the reject still says what was refused, and why
        acks += [
            self.write(*where, at, reason, None, places, graph) for at, places in waiting.items()
        ]
        for ack in acks:
            ack.result()
