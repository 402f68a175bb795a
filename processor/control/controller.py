"""The steps of the control agent: a result for every command, and only then a commit."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from processor.control.coordinator import Coordinator
from processor.control.gate import Gate
from processor.control.results import Results
from processor.control.watches import WATCH_COMMANDS, Watches
from processor.kafka.cluster import Commit
from processor.kafka.deployment import Deployment
from processor.kafka.fetching import Fetched
from processor.kafka.messages import Messages
from processor.kafka.reader import TP
from processor.kafka.rejects import Rejects
from processor.kafka.writer import acknowledged
from processor.tasks import Tasks
from topics.errors import TopicsError
from topics.messages import BadCommand, Command, failure, parse_command

MOST_OPEN = 256

_log = logging.getLogger("edgesketch.control")
_OPEN_BYTES = 64 << 20
_DECODED = 80  # the most bytes of objects that one byte of a command becomes


class _Open(NamedTuple):
    tp: TP
    offset: int
    task: asyncio.Task[None]


class Controller:
    """Owns the control topic on one worker. Its successor repeats what is not committed."""

    def __init__(
        self,
        deployment: Deployment,
        coordinator: Coordinator,
        watches: Watches,
        results: Results,
        rejects: Rejects,
        commit: Callable[[Mapping[TP, Commit]], None],
        tasks: Tasks,
    ) -> None:
        self._deployment, self._coordinator, self._watches = deployment, coordinator, watches
        self._results, self._rejects, self._commit, self._tasks = results, rejects, commit, tasks
        self._open: deque[_Open] = deque()
        self._room = Gate(lambda: _OPEN_BYTES)
        self._stopped = False

    async def start(self, configured: Mapping[str, dict[str, Any]]) -> dict[int, int]:
        """Take over the watches, and declare the configured graphs. Returns where to read from."""
        starts, _, _ = await asyncio.gather(
            self._deployment.unanswered(), self._coordinator.listen(), self._watches.start()
        )
        for graph, settings in configured.items():
            self._tasks.spawn(self._declare(graph, settings))
        return {partition: offsets.start for (_, partition), offsets in starts.items()}

    async def stop(self) -> None:
        self._watches.stop()
        if tasks := [command.task for command in self._open]:
            await asyncio.wait(tasks, timeout=1)
        self._stopped = True
        for command in self._open:
            command.task.cancel()

    def messages(self, batch: Fetched) -> Iterator[Messages]:
        """The batch's messages, one by one."""
        messages = Messages.of(batch)
        if (lost := batch.unreadable) is not None:  # whoever sent these sees no result
            reason = f"offsets {lost.start} to {lost.stop - 1} cannot be read: {lost.reason}"
            messages = Messages.placeholder(lost.partition, lost.stop - 1, reason)
        return (messages.cut(at, at + 1) for at in range(len(messages.values)))

    async def make_room(self, message: Messages) -> None:
        await self._room.borrow(_weight(message))

    def answer(self, message: Messages) -> None:
        """Begin to answer. Commands take effect in the order of these calls."""
        tp = (self._deployment.names.control, int(message.partitions[0]))
        offset = int(message.offsets[0])
        task = self._tasks.spawn(self._serve(tp, offset, message))
        self._open.append(_Open(tp, offset, task))
        task.add_done_callback(partial(self._finish, _weight(message)))

    async def _serve(self, tp: TP, offset: int, message: Messages) -> None:
        try:
            command = parse_command(message.values[0])
        except BadCommand as error:
            await self._refuse(tp, offset, message, error)
            return
        if command.command in WATCH_COMMANDS:
            await self._watches.obey(command)
            return
        where = (self._deployment.origin(tp[1]), offset)
        async with self._coordinator.answer(command, where) as result:
            await self._results.publish(command, result)

    async def _refuse(self, tp: TP, offset: int, message: Messages, error: BadCommand) -> None:
        if (command := error.command) is not None:
            await self._results.publish(command, failure(command, "bad_command", str(error)))
        else:  # with no id, there is nobody to answer
            reject = partial(self._rejects.write, *tp, offset, message.fault or str(error))
            ack = await asyncio.to_thread(reject, message.values[0], size=message.sizes.get(0))
            await acknowledged([ack])

    def _finish(self, weight: int, _finished: asyncio.Task[None]) -> None:
        self._room.give_back(weight)
        while self._open and not self._stopped:
            tp, offset, task = self._open[0]
            if not task.done() or task.cancelled() or task.exception():
                return
            self._open.popleft()
            self._commit({tp: Commit(offset + 1)})

    async def _declare(self, graph: str, settings: dict[str, Any]) -> None:
        command = Command("configuration", graph, "create", settings, fresh=False)
        result = await self._coordinator.ask(command)
        code = None if result["ok"] else result["error"]["code"]
        if code == "memory_budget":  # its first update makes it, and then intake pauses
            _log.warning("graph %r of the configuration: %s", graph, result["error"]["message"])
        elif code not in (None, "timeout"):  # after a timeout, it is in the log regardless
            raise TopicsError(
                f"graph {graph!r} of the configuration: {result['error']['message']}; change the "
                "configuration to match, or start without that graph in it and drop one"
            )


def _weight(message: Messages) -> int:
    """A command's share of the room for open ones."""
    size = _DECODED * len(message.values[0] or b"")
    return min(max(size, _OPEN_BYTES // MOST_OPEN), _OPEN_BYTES // 2)
