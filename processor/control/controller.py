"""The steps of the control agent: a result for every command, and only then a commit."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from processor.commands import CHANGES
from processor.control.catalogue import Catalogue
from processor.control.coordinator import Answered, Coordinator
from processor.control.gate import Gate
from processor.control.groups import WATCH_COMMANDS, Group, grouped
from processor.control.results import Results
from processor.control.watches import Watches
from processor.kafka.cluster import Commit
from processor.kafka.deployment import Deployment
from processor.kafka.fetching import Fetched
from processor.kafka.messages import Messages
from processor.kafka.reader import TP
from processor.kafka.rejects import Rejects
from processor.kafka.writer import acknowledged
from processor.tasks import Tasks
from sketches.core.arrays import I64
from sketches.settings import Settings
from topics.decoding.bulk import windows
from topics.errors import TopicsError
from topics.messages import BadCommand, Command, failure, parse_command

MOST_FETCHED = 2048

_log = logging.getLogger("edgesketch.control")
_OPEN_BYTES = 64 << 20
_DECODED = 80  # the most bytes of objects that one byte of a command becomes
_LEAST_BYTES = 8 << 10  # of a command, with a task of its own


class _Open(NamedTuple):
    """Commands that came together, and are committed together."""

    commits: dict[TP, Commit]
    tasks: list[asyncio.Task[None]]


class Controller:
    """Owns the control topic on one worker. Its successor repeats what is not committed."""

    def __init__(
        self,
        deployment: Deployment,
        coordinator: Coordinator,
        watches: Watches,
        catalogue: Catalogue,
        results: Results,
        rejects: Rejects,
        commit: Callable[[Mapping[TP, Commit]], None],
        tasks: Tasks,
    ) -> None:
        self._deployment, self._coordinator, self._watches = deployment, coordinator, watches
        self._results, self._rejects, self._commit, self._tasks = results, rejects, commit, tasks
        self._catalogue = catalogue
        self._open: deque[_Open] = deque()
        self._room = Gate(lambda: _OPEN_BYTES)
        self._stopped = False

    async def start(self, configured: Mapping[str, dict[str, Any]]) -> dict[int, int]:
        """Take over the watches, and declare the configured graphs. Returns where to read from."""
        starts, *_ = await asyncio.gather(
            self._deployment.unanswered(),
            self._coordinator.take_over(),
            self._watches.start(),
            self._catalogue.start(),
        )
        for graph, settings in configured.items():
            self._tasks.spawn(self._declare(graph, settings))
        return {partition: offsets.start for (_, partition), offsets in starts.items()}

    async def stop(self) -> None:
        self._watches.stop()
        self._catalogue.stop()
        if tasks := [task for commands in self._open for task in commands.tasks]:
            await asyncio.wait(tasks, timeout=1)
        self._stopped = True
        for task in tasks:
            task.cancel()

    def pieces(self, batch: Fetched) -> Iterator[Messages]:
        """The batch's messages, in pieces that fit in memory once they are decoded."""
        messages = Messages.of(batch)
        if (lost := batch.unreadable) is not None:  # whoever sent these sees no result
            reason = f"offsets {lost.start} to {lost.stop - 1} cannot be read: {lost.reason}"
            messages = Messages.placeholder(lost.partition, lost.stop - 1, reason)
        for piece in windows(_weights(messages.values), _OPEN_BYTES // 8):
            yield messages.cut(piece.start, piece.stop)

    async def make_room(self, messages: Messages) -> None:
        await self._room.borrow(int(_weights(messages.values).sum()))

    def answer(self, messages: Messages) -> None:
        """Begin to answer. Commands take effect in the order of these calls."""
        topic, origin = self._deployment.names.control, self._deployment.origin
        places = list(zip(messages.partitions.tolist(), messages.offsets.tolist(), strict=True))
        origins = {partition: origin(partition) for partition in dict(places)}
        commands, tasks = [], []
        for at, (value, (partition, offset)) in enumerate(
            zip(messages.values, places, strict=True)
        ):
            try:
                size = len(value or b"")
                commands.append((parse_command(value), size, (origins[partition], offset)))
            except BadCommand as error:
                refusal = self._refuse((topic, partition), offset, messages.cut(at, at + 1), error)
                tasks.append(self._tasks.spawn(refusal))
        tasks += (self._tasks.spawn(self._serve(group)) for group in grouped(commands))
        commits = {(topic, number): Commit(offset + 1) for number, offset in dict(places).items()}
        self._open.append(_Open(commits, tasks))
        weight = int(_weights(messages.values).sum())
        for number, task in enumerate(tasks):  # the shares add up to the whole
            task.add_done_callback(partial(self._finish, (weight + number) // len(tasks)))

    async def _serve(self, group: Group) -> None:
        if group.commands[0].command in WATCH_COMMANDS:
            await self._watches.obey(group.commands[0])
        else:
            await self._coordinator.answer(group, self._deliver)

    async def _deliver(self, answered: Answered) -> None:
        if answered.commands[0].command in CHANGES:
            await self._catalogue.note(answered.commands[0], answered.results[0])
        await self._results.publish(answered)

    async def _refuse(self, tp: TP, offset: int, message: Messages, error: BadCommand) -> None:
        if (command := error.command) is not None:
            await self._results.publish_one(command, failure(command, "bad_command", str(error)))
        else:  # with no id, there is nobody to answer
            reject = partial(self._rejects.write, *tp, offset, message.fault or str(error))
            ack = await asyncio.to_thread(reject, message.values[0], size=message.sizes.get(0))
            await acknowledged([ack])

    def _finish(self, weight: int, _finished: asyncio.Task[None]) -> None:
        self._room.give_back(weight)
        while self._open and not self._stopped:
            commits, tasks = self._open[0]
            while (
                tasks and tasks[-1].done() and not (tasks[-1].cancelled() or tasks[-1].exception())
            ):
                tasks.pop()
            if tasks:
                return
            self._open.popleft()
            self._commit(commits)

    async def _declare(self, graph: str, settings: dict[str, Any]) -> None:
        command = Command("configuration", graph, "create", settings, fresh=False)
        result = await self._coordinator.ask(command)
        if not result["ok"] and result["error"]["code"] == "graph_exists":
            result = await self._keep_alterations(command) or result
        await self._catalogue.note(command, result)
        code = None if result["ok"] else result["error"]["code"]
        if code == "memory_budget":  # its first update makes it, and then intake pauses
            _log.warning("graph %r of the configuration: %s", graph, result["error"]["message"])
        elif code not in (None, "timeout"):  # after a timeout, it is in the log regardless
            raise TopicsError(
                f"graph {graph!r} of the configuration: {result['error']['message']}; change the "
                "configuration to match, or start without that graph in it and drop one"
            )

    async def _keep_alterations(self, create: Command) -> dict[str, Any] | None:
        """It may have been given more sketches, or a feed. Only a stated feed overrules that."""
        status = await self._coordinator.ask(replace(create, command="status", arguments={}))
        if not status["ok"]:
            return status
        held = Settings.parse(status["result"]["settings"])
        wanted = Settings.parse(create.arguments)
        shared = {name: held.sketches.get(name) for name in wanted.sketches}
        if replace(held, sketches=shared, feed=wanted.feed) != wanted:  # type: ignore[arg-type]
            return None
        feed = {"feed": wanted.feed if "feed" in create.arguments else held.feed}
        return await self._coordinator.ask(replace(create, command="alter", arguments=feed))


def _weights(values: Sequence[bytes | None]) -> I64:
    """Each command's share of the room for open ones."""
    sizes = np.array([len(value or b"") for value in values], np.int64)
    return np.clip(_DECODED * sizes, _LEAST_BYTES, _OPEN_BYTES // 2)
