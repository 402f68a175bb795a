"""The control agent: a result for every command, and only then a commit."""

import asyncio
import logging
from collections import deque
from functools import partial
from typing import TYPE_CHECKING, Any

from processor.app import Feed
from processor.control.gate import Gate
from processor.control.watches import WATCH_COMMANDS, Watches
from processor.kafka.cluster import Commit
from processor.kafka.fetching import Fetched
from processor.kafka.reader import Place
from processor.kafka.writer import Ack, acknowledged
from processor.stretches import Messages
from topics.errors import TopicsError
from topics.frames import Ticket
from topics.messages import (
    BadCommand,
    Command,
    encode_result,
    failure,
    parse_command,
    result_key,
)

if TYPE_CHECKING:
    from processor.worker import Worker

_log = logging.getLogger("edgesketch.control")
_MOST_OPEN = 256
_OPEN_BYTES = 64 << 20
_DECODED = 80  # the most bytes of objects that one byte of a command becomes


class ControlAgent:
    """Runs on one worker at a time. Its successor repeats whatever it has not committed."""

    def __init__(self, worker: "Worker") -> None:
        self.places = worker.deployment.places(worker.names.control)
        self._worker = worker
        self._watches = Watches(worker, self.publish)
        self._open: deque[tuple[Place, int, asyncio.Task[None]]] = deque()
        self._room = Gate(lambda: _OPEN_BYTES)
        self._feed: Feed | None = None
        self._stopped = False

    async def start(self) -> None:
        worker = self._worker
        committed = await worker.cluster.committed(self.places)
        low, ends, _, _ = await asyncio.gather(
            worker.cluster.beginnings(self.places),
            worker.deployment.ends([worker.names.control]),
            worker.exchange.listen(),
            self._watches.start(),
        )
        for graph, settings in worker.declarations.configured.items():
            worker.spawn(self._declare(graph, settings))
        starts = {p[1]: min(max(committed.get(p, 0), low[p]), ends[p]) for p in self.places}
        self._feed = worker.app.follow(worker.names.control, starts, self._take, _MOST_OPEN)

    async def stop(self) -> None:
        if self._feed is not None:
            self._feed.stop()
        self._watches.stop()
        if tasks := [task for _, _, task in self._open]:
            await asyncio.wait(tasks, timeout=1)
        self._stopped = True
        for _, _, task in self._open:
            task.cancel()

    async def publish(self, command: Command, result: dict[str, Any]) -> None:
        writer, topic, key = self._worker.writer, self._worker.names.results, result_key(command)

        def send() -> list[Ack]:
            return [writer.send(topic, -1, r, key) for r in encode_result(result, command.encoding)]

        await acknowledged(await asyncio.to_thread(send))

    async def _take(self, batch: Fetched) -> None:
        messages = Messages.of(batch)
        if (lost := batch.unreadable) is not None:  # whoever sent these sees no result
            reason = f"offsets {lost.start} to {lost.stop - 1} cannot be read: {lost.reason}"
            messages = Messages.placeholder(lost.partition, lost.stop - 1, reason)
        for at, value in enumerate(messages.values):
            size = min(
                max(_OPEN_BYTES // _MOST_OPEN, _DECODED * len(value or b"")), _OPEN_BYTES // 2
            )
            await self._room.borrow(size)
            if self._feed is None or self._feed.stopped:
                return
            place = (self._worker.names.control, int(messages.partitions[at]))
            offset = int(messages.offsets[at])
            task = self._worker.spawn(self._serve(place, offset, messages.cut(at, at + 1)))
            self._open.append((place, offset + 1, task))
            task.add_done_callback(partial(self._commit, size))

    async def _serve(self, place: Place, offset: int, message: Messages) -> None:
        worker, value, size = self._worker, message.values[0], message.sizes.get(0)
        ticket: Ticket = (worker.coordinator.origin(place[1]), offset)
        try:
            command = parse_command(value)
        except BadCommand as error:
            if error.command is not None:
                await self.publish(error.command, failure(error.command, "bad_command", str(error)))
                return
            # With no id, there is nobody to answer.
            reject = partial(worker.rejects.write, *place, offset, message.fault or str(error))
            await acknowledged([await asyncio.to_thread(reject, value, size=size)])
            return
        if command.command in WATCH_COMMANDS:
            await self._watches.obey(command)
        else:
            async with worker.coordinator.answer(command, ticket) as result:
                await self.publish(command, result)

    def _commit(self, size: int, _finished: asyncio.Task[None]) -> None:
        self._room.give_back(size)
        while self._open and not self._stopped:
            place, offset, task = self._open[0]
            if not task.done() or task.cancelled() or task.exception():
                return
            self._open.popleft()
            self._worker.group.commit({place: Commit(offset)})

    async def _declare(self, graph: str, settings: dict[str, Any]) -> None:
        command = Command("configuration", graph, "create", settings, fresh=False)
        result = await self._worker.coordinator.ask(command)
        code = None if result["ok"] else result["error"]["code"]
        if code == "memory_budget":  # its first update makes it, and then intake pauses
            _log.warning("graph %r of the configuration: %s", graph, result["error"]["message"])
        elif code not in (None, "timeout"):  # after a timeout, it is in the log regardless
            raise TopicsError(
                f"graph {graph!r} of the configuration: {result['error']['message']}; change the "
                "configuration to match, or start without that graph in it and drop one"
            )
