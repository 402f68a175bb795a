"""Writing refused input to the rejects topic."""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from processor.kafka.fetcher import Lookup
from processor.kafka.writer import Ack, Writer
from topics.frames import Source
from topics.messages import encode_reject

_log = logging.getLogger("edgesketch.rejects")
_LOG_SECONDS = 30


class Late(NamedTuple):
    """Updates of one message that a shard refused: their places in it, and their one graph."""

    items: NDArray[Any]
    graph: str | None


class Rejects:
    """Also keeps a count and the latest few for the status page, and logs at a bounded rate."""

    def __init__(self, topic: str, writer: Writer, lookup: Lookup) -> None:
        self.count = 0
        self.latest: deque[dict[str, Any]] = deque(maxlen=20)
        self._topic, self._writer, self._lookup = topic, writer, lookup
        self._lock = threading.Lock()
        self._unlogged: dict[str, tuple[float, int]] = {}  # by topic: the last line's time, a count

    def write(
        self,
        topic: str,
        partition: int,
        offset: int,
        reason: str,
        original: bytes | None,
        items: NDArray[Any] | None = None,
        graph: str | None = None,
        size: int | None = None,
    ) -> Ack:
        """Blocks while the writer's queue is full. ``size`` is that of an original that was cut."""
        where = {"topic": topic, "partition": partition, "offset": offset}
        self._note(where | {"reason": reason[:300]}, 1 if items is None else len(items))
        record = encode_reject(topic, partition, offset, reason, original, items, graph, size=size)
        return self._writer.send(self._topic, -1, record)

    def write_late(self, source: Source, reason: str, refused: Mapping[int, Late]) -> None:
        """Reject updates that only their shard could judge, by offset. Blocks until stored.

        The shard log does not carry the original bytes, so they are fetched from the source.
        """
        tp, waiting = (source.topic, source.partition), dict(refused)
        acks: deque[Ack] = deque()

        def write(offset: int, original: bytes | None) -> None:
            if offset in waiting:
                acks.append(self.write(*tp, offset, reason, original, *waiting.pop(offset)))
            while acks and acks[0].done():
                acks.popleft().result()

        self._lookup.scan(tp, range(min(refused), max(refused) + 1), write)
        for offset in list(waiting):  # gone by now: the reject still says what was refused, and why
            write(offset, None)
        for ack in acks:
            ack.result()

    def _note(self, reject: dict[str, Any], count: int) -> None:
        topic, now = reject["topic"], time.monotonic()
        with self._lock:
            self.count += count
            self.latest.append(reject | {"time": time.time()})
            logged_at, earlier = self._unlogged.get(topic, (-_LOG_SECONDS - 1.0, 0))
            quiet = now < logged_at + _LOG_SECONDS
            self._unlogged[topic] = (logged_at, earlier + count) if quiet else (now, 0)
        if not quiet:
            line = "refused offset %(offset)d of %(topic)s partition %(partition)d: %(reason)s"
            more = f" ({earlier:,} earlier refusals not shown)" if earlier else ""
            _log.warning(line + more, reject)
