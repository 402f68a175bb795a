"""The control agent: a result for every command, and only then a commit."""

import asyncio
from collections import deque
from typing import TYPE_CHECKING, Any

from confluent_kafka import Message

from processor.app import Feed
from processor.control.watches import WATCH_COMMANDS, Watches
from processor.kafka.group import Place
from processor.kafka.writer import Ack, acknowledged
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

_MOST_OPEN = 256


class ControlAgent:
    """Runs on one worker at a time. Its successor repeats whatever it has not committed."""

    def __init__(self, worker: "Worker") -> None:
        self._worker = worker
        self._watches = Watches(worker, self.publish)
        self._open: deque[tuple[Place, int, asyncio.Task[None]]] = deque()
        self._room = asyncio.Semaphore(_MOST_OPEN)
        self._feed: Feed | None = None
        self._stopped = False

    async def start(self) -> None:
        worker = self._worker
        places = worker.deployment.places(worker.names.control)
        committed, low, _, _ = await asyncio.gather(
            worker.cluster.committed(places),
            worker.cluster.beginnings(places),
            worker.exchange.listen(),
            self._watches.start(),
        )
        for graph, settings in worker.declarations.configured.items():
            worker.spawn(self._declare(graph, settings))
        starts = {place[1]: max(committed.get(place, 0), low[place]) for place in places}
        self._feed = worker.app.feed(worker.names.control, starts, self._take, _MOST_OPEN)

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
        def send() -> list[Ack]:
            writer, topic, key = (
                self._worker.writer,
                self._worker.names.results,
                result_key(command),
            )
            return [writer.send(topic, -1, r, key) for r in encode_result(result, command.encoding)]

        await acknowledged(await asyncio.to_thread(send))

    async def _take(self, batch: list[Message]) -> None:
        for message in batch:
            if message.error() is None:
                await self._room.acquire()
                if self._feed is None or self._feed.stopped:
                    return
                place = (self._worker.names.control, int(message.partition() or 0))
                offset = int(message.offset() or 0)
                task = self._worker.spawn(self._serve(place, offset, message.value()))
                self._open.append((place, offset + 1, task))
                task.add_done_callback(self._commit)

    async def _serve(self, place: Place, offset: int, value: bytes | None) -> None:
        worker = self._worker
        ticket: Ticket = (worker.coordinator.origin(place[1]), offset)
        try:
            command = parse_command(value)
        except BadCommand as error:
            if error.command is None:  # with no id, there is nobody to answer
                await acknowledged([worker.rejects.write(*place, offset, str(error), value)])
            else:
                await self.publish(error.command, failure(error.command, "bad_command", str(error)))
            return
        if command.command in WATCH_COMMANDS:
            await self._watches.obey(command)
        else:
            await self.publish(command, await worker.coordinator.ask(command, ticket))

    def _commit(self, _finished: asyncio.Task[None]) -> None:
        self._room.release()
        while self._open and not self._stopped:
            place, offset, task = self._open[0]
            if not task.done() or task.cancelled() or task.exception():
                return
            self._open.popleft()
            self._worker.group.commit({place: offset})

    async def _declare(self, graph: str, settings: dict[str, Any]) -> None:
        command = Command("configuration", graph, "create", settings, fresh=False)
        result = await self._worker.coordinator.ask(command)
        if not result["ok"] and result["error"]["code"] != "timeout":  # it is in the log regardless
            raise TopicsError(f"graph {graph!r} of the configuration: {result['error']['message']}")
