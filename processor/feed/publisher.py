"""One graph's feed, on the worker that has the control topic.

1. Fence any earlier publisher. Its open transaction is thereby aborted.
2. Read the labels topic to its end.
3. Take a step from those labels to the graph as it is, and commit it. Repeat after each change.

After any failure it starts again from the first point, so nothing else needs to survive one.
"""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import KafkaException
from msgspec.structs import replace

from processor.control.asking import Asking
from processor.control.steps import FEED_BEHIND, Steps, Taken
from processor.feed.progress import FeedProgress
from processor.feed.transactions import Transactions
from processor.kafka.labels import read_labels
from processor.kafka.meta import FeedRecord, Meta
from sketches.agm.live.changes import NO_ID
from sketches.feed import Labels, Step, Tracker
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import TopicNames
from topics.messages import Command
from topics.pages import Damaged

KEY = "feed/"

_log = logging.getLogger("edgesketch.feed")
_RESERVED_IDS = 1 << 16
_LOOK_SECONDS = 5  # a shard's word of a change can be lost
_LONGEST_PAUSE = 10


class FeedParts(NamedTuple):
    """What publishers use. ``imported`` reads the labels that an import left in the shard log."""

    connection: Connection
    meta: Meta
    asking: Asking
    ask: Callable[[Command], Awaitable[dict[str, Any]]]
    make_topics: Callable[[str], Awaitable[None]]
    imported: Callable[[int], tuple[Labels, int, int]]
    interval: float


class Publisher:
    """Publishes while ``wanted``. Then it removes the labels, and ends."""

    def __init__(self, graph: str, parts: FeedParts, progress: FeedProgress) -> None:
        self.wanted = True
        self._graph, self._parts, self._progress = graph, parts, progress
        self._changed, self._loop = asyncio.Event(), asyncio.get_running_loop()
        self._record = FeedRecord()
        self._steps = self._new_steps()

    def wake(self) -> None:
        self._progress.behind_since = self._progress.behind_since or time.monotonic()
        self._changed.set()

    async def run(self) -> None:
        pause = 0.125
        while True:
            started = time.monotonic()
            try:
                if await self._session(threading.Event()) and not self.wanted:
                    return
                pause = 0.125
            except (KafkaException, TopicsError) as error:
                cause = error.args[0].str() if isinstance(error, KafkaException) else error
                _log.warning("the feed of graph %r starts again: %s", self._graph, cause)
                pause = 0.25 if time.monotonic() > started + 60 else min(2 * pause, _LONGEST_PAUSE)
            self._steps = self._new_steps()
            await asyncio.sleep(pause - 0.125)

    def _new_steps(self) -> Steps:
        steps = Steps(lambda: self._loop.call_soon_threadsafe(self._changed.set))
        self._parts.asking.feed_began(self._graph, steps)
        self.wake()
        return steps

    async def _session(self, stopping: threading.Event) -> bool:
        """True if it has removed the labels."""
        parts, graph = self._parts, self._graph
        await parts.make_topics(graph)
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(stopping.set)
            producer = await asyncio.to_thread(Transactions, parts.connection, graph, stopping)
            stack.push_async_callback(asyncio.to_thread, producer.close)
            stack.callback(stopping.set)
            self._record = (await parts.meta.read(KEY, FeedRecord)).get(graph, FeedRecord())
            topic = TopicNames(parts.connection.prefix).labels(graph)
            labels, step, next_id = await asyncio.to_thread(
                read_labels, parts.connection, topic, stopping
            )
            tracker = Tracker(
                labels, max(step, self._record.step), max(next_id, self._record.next_id)
            )
            del labels
            if self.wanted and self._record.imported is not None:
                tracker = await self._inherit(producer, tracker, self._record.imported)
            if self.wanted:
                await self._follow(producer, tracker)
                return False
            await self._clear(producer, tracker)
            await self._remember(labels=False, imported=None)
            return True

    async def _follow(self, producer: Transactions, tracker: Tracker) -> None:
        steps, fresh = self._steps, True
        await self._remember(labels=True, next_id=tracker.next_id + _RESERVED_IDS)
        steps.tracker = tracker
        steps.ready.set()
        while self.wanted:
            self._changed.clear()
            began = time.monotonic()
            asked = Command("feed", self._graph, "lookup", {"vertices": []}, fresh, timeout=3600)
            result = await self._parts.ask(asked)
            behind = not result["ok"] or FEED_BEHIND in result["warnings"]
            if taken := await asyncio.to_thread(steps.take_all):
                await self._publish(producer, taken, tracker.next_id)
            if steps.tracker is None and behind:
                raise TopicsError("a step could not be taken")
            self._progress.note(self._graph, result, began, self._changed.is_set())
            if self._record.imported is not None and not behind:
                await self._remember(imported=None)
            stalled, fresh = behind and fresh, behind
            if taken or stalled or self._changed.is_set():
                await asyncio.sleep(
                    began + (1 if stalled else self._parts.interval) - time.monotonic()
                )
            if not behind:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_SECONDS):
                        await self._changed.wait()

    async def _publish(self, producer: Transactions, taken: list[Taken], next_id: int) -> None:
        # Ids that a lookup has shown, and steps of tombstones, leave no trace in the topics.
        if next_id + _RESERVED_IDS // 2 > self._record.next_id:
            await self._remember(next_id=next_id + _RESERVED_IDS)
        if taken[-1].step.changed.components.max() == NO_ID:
            await self._remember(step=taken[-1].step.number)
        await asyncio.to_thread(producer.publish, taken, next_id)
        self._progress.count(taken)

    async def _clear(self, producer: Transactions, tracker: Tracker) -> None:
        if len(ids := tracker.labels().ids):
            tracker.number += 1
            step = Step(tracker.number, Labels(ids, np.full(len(ids), NO_ID)))
            await self._publish(producer, [Taken(step, {})], tracker.next_id)

    async def _inherit(self, producer: Transactions, tracker: Tracker, offset: int) -> Tracker:
        """Go on from the ids of an imported graph, in place of any that the topic has."""
        try:
            labels, step, next_id = await asyncio.to_thread(self._parts.imported, offset)
        except Damaged as error:
            _log.warning(
                "graph %r gets new ids: its imported ones are gone (%s)", self._graph, error
            )
            return tracker
        await self._clear(producer, tracker)
        return Tracker(labels, max(step, tracker.number), max(next_id, tracker.next_id), told=False)

    async def _remember(self, **changes: Any) -> None:
        if (record := replace(self._record, **changes)) != self._record:
            await self._parts.meta.write(KEY + self._graph, record)
            self._record = record
