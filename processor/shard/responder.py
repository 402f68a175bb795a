"""Giving each built-in command that reaches a shard its one reply."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import msgspec
from msgspec.structs import replace

from processor.commands import CHANGES, Reply, no_such_graph
from processor.shard.changes import Changes
from processor.state.graph import LiveGraph
from processor.state.partition import TablePartition
from processor.tasks import Tasks
from topics.frames import LoggedCommand

_MOST_HELD = 1024


class Replies(Protocol):
    """Where replies go. Each has the key of the command or the round that it answers."""

    def is_awaited_here(self, key: str) -> bool:
        """Any thread may ask."""

    def reply(self, key: str, shard: int, reply: msgspec.Struct) -> None: ...

    def tell_change(self, graph: str) -> None:
        """Let the publisher of a graph's feed know that there is something to ask for."""

    def send_reply(self, key: str, shard: int, reply: msgspec.Struct) -> None:
        """Send to another worker. It blocks while the broker is behind."""


class Responder:
    """One shard's replies. ``checkpoint`` writes one, and says where it is."""

    def __init__(
        self,
        partition: TablePartition,
        changes: Changes,
        checkpoint: Callable[[], Awaitable[dict[str, Any]]],
        replies: Replies,
        tasks: Tasks,
    ) -> None:
        self._partition, self._changes = partition, changes
        self._checkpoint, self._replies, self._tasks = checkpoint, replies, tasks
        self._answering: dict[str, asyncio.Task[None]] = {}
        self._held: dict[str, Reply | None] = {}

    def stop(self) -> None:
        """Leave open commands unanswered: the shard's next owner finds them in the log."""
        for task in self._answering.values():
            task.cancel()

    async def decide(self, command: LoggedCommand) -> Reply | None:
        """Make a change, which must happen whether or not its reply is wanted."""
        self._partition.cuts.release()  # the command comes after all that precedes it in the log
        return await self._changes.make(command) if command.command in CHANGES else None

    def hold(self, command: LoggedCommand, decided: Reply | None) -> None:
        """Answer only if the command comes again directly, which shows that someone waits."""
        self._held[command.key] = decided
        if len(self._held) > _MOST_HELD:
            del self._held[next(iter(self._held))]

    def answer_direct(self, command: LoggedCommand, logged: bool) -> None:
        """A ``logged`` command waits for its place in the log, unless the log is paused."""
        if command.key in self._held:
            self.answer(command, self._held.pop(command.key))
        elif logged and not self._partition.paused:
            return
        elif command.command not in CHANGES:
            self.answer(command)
        elif command.command == "drop" and self._changes.drop_early(command):
            self._reply(command, _ready(Reply(result={"dropped": True})))

    def answer(self, command: LoggedCommand, decided: Reply | None = None) -> None:
        """Queue the work now, so that it sees the log up to this moment and no further."""
        if command.key not in self._answering:
            self._reply(command, _ready(decided) if decided else self._outcome(command))

    def _outcome(self, command: LoggedCommand) -> Awaitable[Reply]:
        graphs = self._partition.graphs
        if command.command == "checkpoint":
            return self._checkpointed()
        if command.command == "graphs":
            return _listing(asyncio.gather(*map(self._status, graphs.values())))
        if self._changes.is_dropping(command.graph):
            return _ready(Reply(error=("memory_budget", "the graph was dropped")))
        if command.graph not in graphs:
            return _ready(no_such_graph(command.graph))
        return self._status(graphs[command.graph])

    def _reply(self, command: LoggedCommand, outcome: Awaitable[Reply]) -> None:
        """Add what the shard knows now, at the command's place in the log."""
        progress, pending = self._partition.progress, asyncio.ensure_future(outcome)
        as_of = progress.as_of()

        async def send() -> None:
            try:
                reply = replace(await pending, as_of=as_of)
            finally:
                self._answering.pop(command.key, None)
            self._replies.reply(command.key, self._partition.number, reply)

        self._answering[command.key] = self._tasks.spawn(send())

    def _status(self, graph: LiveGraph) -> asyncio.Future[Reply]:
        partition = self._partition
        shared = {"paused": partition.paused, "checkpointed_at": partition.checkpointed_at}
        known = partition.progress.warnings_of(graph.name) | {*["intake_paused"] * partition.paused}

        def read() -> Reply:
            if not graph.failure:
                graph.engine.settle()
            counters = graph.status if graph.failure else graph.engine.status()
            result: dict[str, Any] = {"graph": graph.name, **counters, **shared}
            if graph.settings.window is not None and not graph.failure:
                result["horizon"] = graph.engine.horizon
            warnings = sorted({*graph.warnings, *known, *["graph_failed"] * bool(graph.failure)})
            reply = Reply(None, result, warnings=warnings, settings=graph.plain_settings)
            return replace(reply, counts=(counters["updates"], counters["refused"]))

        return graph.run(read)

    async def _checkpointed(self) -> Reply:
        paused = self._partition.paused
        if not (written := await self._checkpoint()):
            return Reply(error=("memory_budget", "a drop is under way; try again in a moment"))
        return Reply(result=written, warnings=["intake_paused"] * paused)


async def _listing(statuses: Awaitable[list[Reply]]) -> Reply:
    rows = [
        reply.result | {"settings": reply.settings, "warnings": reply.warnings}
        for reply in await statuses
    ]
    return Reply(result={"graphs": rows})


async def _ready(reply: Reply) -> Reply:
    return reply
