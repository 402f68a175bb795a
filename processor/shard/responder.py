"""Giving each command that reaches a shard its one reply."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

from msgspec.structs import replace

from processor.commands import CHANGES, ON_ALL_GRAPHS, PAUSED, Reply, no_such_graph
from processor.shard.changes import Changes
from processor.shard.queries import Queries
from processor.state.graph import LiveGraph
from processor.state.partition import TablePartition
from processor.tasks import Tasks
from topics.frames import CommandOffset, LoggedCommand

_MOST_HELD = 1024

_Key = tuple[CommandOffset, tuple[int, ...]]  # a query that is asked again has other allowances


class Replies(Protocol):
    """Where replies go."""

    def is_awaited_here(self, offset: CommandOffset) -> bool:
        """Any thread may ask."""

    async def reply(self, offset: CommandOffset, shard: int, reply: Reply) -> None: ...

    def send_reply(self, offset: CommandOffset, shard: int, reply: Reply) -> None:
        """Send to another worker. It blocks while the broker is behind."""


class Responder:
    """One shard's replies. ``checkpoint`` writes one, and says where it is."""

    def __init__(
        self,
        partition: TablePartition,
        changes: Changes,
        queries: Queries,
        checkpoint: Callable[[], Awaitable[dict[str, Any]]],
        replies: Replies,
        tasks: Tasks,
    ) -> None:
        self._partition, self._changes, self._queries = partition, changes, queries
        self._checkpoint, self._replies, self._tasks = checkpoint, replies, tasks
        self._answering: dict[_Key, asyncio.Task[None]] = {}
        self._held: dict[CommandOffset, Reply | None] = {}

    def stop(self) -> None:
        """Leave open queries unanswered: the shard's next owner finds them in the log."""
        for task in self._answering.values():
            task.cancel()
        self._queries.stop()

    async def decide(self, command: LoggedCommand) -> Reply | None:
        """Make a change, which must happen whether or not its reply is wanted."""
        return await self._changes.make(command) if command.command in CHANGES else None

    def hold(self, command: LoggedCommand, decided: Reply | None) -> None:
        """Answer only if the command comes again directly, which shows that someone waits."""
        self._held[command.command_offset] = decided
        if len(self._held) > _MOST_HELD:
            del self._held[next(iter(self._held))]

    def answer_direct(self, command: LoggedCommand, logged: bool) -> None:
        """A ``logged`` command waits for its place in the log, unless the log is paused."""
        name = command.command
        if command.command_offset in self._held:
            self.answer(command, self._held.pop(command.command_offset))
        elif logged and not self._partition.paused:
            return
        elif not logged or name == "status" or name in ON_ALL_GRAPHS:
            self.answer(command)
        elif name == "drop":
            if self._changes.drop_early(command):
                self._reply(command, _ready(Reply(result={"dropped": True})))
        elif name not in CHANGES:
            self._reply(command, _ready(Reply(error=("memory_budget", PAUSED))))

    def answer(self, command: LoggedCommand, decided: Reply | None = None) -> None:
        """Queue the work now, so that it sees the log up to this moment and no further."""
        if _key(command) not in self._answering:
            self._reply(command, _ready(decided) if decided else self._outcome(command))

    def _outcome(self, command: LoggedCommand) -> Awaitable[Reply | None]:
        graphs = self._partition.graphs
        if command.command == "checkpoint":
            return self._checkpointed()
        if command.command == "graphs":
            return _listing(asyncio.gather(*map(self._queries.status, graphs.values())))
        if self._changes.is_dropping(command.graph):
            return _ready(Reply(error=("memory_budget", "the graph was dropped")))
        if command.graph not in graphs:
            return _ready(no_such_graph(command.graph))
        if command.command == "status":
            return self._queries.status(graphs[command.graph])
        return self._ask(graphs[command.graph], command)

    def _reply(self, command: LoggedCommand, outcome: Awaitable[Reply | None]) -> None:
        """Send the outcome, unless it is None because it has been sent already."""
        complete, pending = self._completer(command), asyncio.ensure_future(outcome)

        async def send() -> None:
            try:
                reply = await pending
            finally:
                self._answering.pop(_key(command), None)
            if reply is not None:
                shard = self._partition.number
                await self._replies.reply(command.command_offset, shard, complete(reply))

        self._answering[_key(command)] = self._tasks.spawn(send())

    def _completer(self, command: LoggedCommand) -> Callable[[Reply], Reply]:
        """Adds what the shard knows now, at the command's place in the log."""
        progress = self._partition.progress
        as_of, warnings = progress.as_of(), progress.warnings_of(command.graph)
        if command.command in (*CHANGES, *ON_ALL_GRAPHS):
            warnings = set()
        return lambda it: replace(it, as_of=as_of, warnings=sorted(warnings.union(it.warnings)))

    def _ask(self, graph: LiveGraph, command: LoggedCommand) -> asyncio.Future[Reply | None]:
        complete, deadline = self._completer(command), time.monotonic() + command.seconds

        def work() -> Reply | None:
            reply = self._queries.ask(graph, command, deadline)
            if self._replies.is_awaited_here(command.command_offset):
                return reply
            # Sent from the graph's queue, replies cannot pile up behind a slow broker.
            self._replies.send_reply(
                command.command_offset, self._partition.number, complete(reply)
            )
            return None

        return graph.run(work)

    async def _checkpointed(self) -> Reply:
        paused = self._partition.paused
        if not (written := await self._checkpoint()):
            return Reply(error=("memory_budget", "a drop is under way; try again in a moment"))
        return Reply(result=written, warnings=["intake_paused"] * paused)


def _key(command: LoggedCommand) -> _Key:
    return command.command_offset, tuple(command.allowances)


async def _listing(statuses: Awaitable[list[Reply]]) -> Reply:
    rows = [
        reply.result | {"settings": reply.settings, "warnings": reply.warnings}
        for reply in await statuses
    ]
    return Reply(result={"graphs": rows})


async def _ready(reply: Reply) -> Reply:
    return reply
