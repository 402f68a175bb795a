"""Taking commands to every shard, in their order and within their time, and back to results."""

import asyncio
import contextlib
import uuid
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from processor.commands import BUILT_IN, CHANGES, ON_ALL_GRAPHS, Reply, error_of
from processor.control.admission import SMALL
from processor.control.asking import Asking
from processor.control.barrier import Barrier
from processor.control.checks import Checks
from processor.control.exchange import Exchange
from processor.control.groups import Group
from processor.control.pending import Pending
from processor.control.totals import total
from processor.control.turns import Turn, Turns
from processor.kafka.reader import TP
from processor.kafka.writer import Writer, acknowledged
from topics.errors import TopicsError
from topics.frames import LOG_VERSION, LoggedCommand, encode_record
from topics.messages import Command, failure

OnResult = Callable[[dict[str, Any], float], None]
"""Hears of each result for the control topic, and the seconds that it took."""


class Answered(NamedTuple):
    """Some commands and their result messages, which may be ``large``."""

    commands: Sequence[Command]
    results: list[dict[str, Any]]
    large: bool = False


class Coordinator:
    """Answers commands from the replies of all shards. ``log`` has each shard's partition."""

    def __init__(
        self,
        checks: Checks,
        barrier: Barrier,
        asking: Asking,
        exchange: Exchange,
        writer: Writer,
        log: Sequence[TP],
        listeners: Sequence[OnResult] = (),
    ) -> None:
        self._checks, self._barrier, self._asking = checks, barrier, asking
        self._exchange, self._writer, self._log = exchange, writer, log
        self._listeners = listeners
        self._turns = Turns()

    async def take_over(self) -> None:
        """Get ready for the control topic's commands."""
        await asyncio.gather(self._exchange.listen(), self._barrier.take_over())

    async def ask(self, command: Command) -> dict[str, Any]:
        """The result message for one of the worker's own commands, which must be a small one."""
        results = []

        async def keep(answered: Answered) -> None:
            results.extend(answered.results)

        await self.answer(Group([command]), keep)
        return results[0]

    async def answer(self, group: Group, deliver: Callable[[Answered], Awaitable[None]]) -> None:
        """Deliver a result for each command. Their memory stays reserved until that is done.

        Commands take effect in the order of these calls.
        """
        loop, commands = asyncio.get_running_loop(), group.commands
        started, first = loop.time(), commands[0]
        ends: dict[TP, int] = {}
        with self._turns.take(first, first.fresh or first.command in CHANGES) as turn:
            while commands:  # those that are left over have been waiting their turn
                pending = Pending(first, asyncio.timeout(first.timeout))
                try:
                    results = await self._results(group, commands, ends, pending, turn)
                    done, commands = commands[: len(results)], commands[len(results) :]
                    if not commands:
                        turn.finish()
                    for listener in self._listeners if group.offset else ():
                        for result in results:
                            listener(result, loop.time() - started)
                    large = pending.loan is None or pending.loan.size > SMALL
                    await deliver(Answered(done, results, large))
                    del results
                finally:
                    pending.give_back()

    async def _results(
        self,
        group: Group,
        commands: Sequence[Command],
        ends: dict[TP, int],
        pending: Pending,
        turn: Turn,
    ) -> list[dict[str, Any]]:
        first = pending.command
        try:
            async with pending.clock:
                arguments = await self._checks.arguments_of(first)
                await self._await_input(ends, pending, turn)
                if first.command not in BUILT_IN:
                    return await self._asking.results(group, commands, ends, pending)
                offset = group.offset or (uuid.uuid4().hex, -1)
                what = (offset, first.graph, first.command, arguments, pending.seconds_left)
                obey = self._alter if first.command == "alter" else self._obey
                return [total(first, await obey(LoggedCommand(LOG_VERSION, *what), pending, turn))]
        except TimeoutError:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._barrier.look(pending.behind)
            fault = ("timeout", pending.why_late())
        except TopicsError:
            raise
        except Exception as error:
            fault = error_of(error, first.command, first.graph)
        return [failure(command, *fault) for command in commands]

    async def _await_input(self, ends: dict[TP, int], pending: Pending, turn: Turn) -> None:
        """Fill ``ends`` if the command is fresh, and wait for what must come before it."""
        command = pending.command
        await self._exchange.listen()
        if command.fresh and not ends:
            graph = None if command.command in ON_ALL_GRAPHS else command.graph
            pending.behind = await self._barrier.input_ends(graph)
            ends |= pending.behind
            # The shards themselves wait for a query's input, and see it sooner than a commit shows.
            await self._barrier.wait(pending.behind, only_here=command.command not in BUILT_IN)
        if turn.after_answered:
            with pending.waiting_its_turn():
                for event in turn.after_answered:
                    await event.wait()
        for event in turn.after_logged:
            await event.wait()

    async def _alter(self, command: LoggedCommand, pending: Pending, turn: Turn) -> list[Reply]:
        """Only some shards may be able to add a sketch, so that comes first, and can be undone."""
        origin, offset = command.command_offset

        async def part(name: str, arguments: dict[str, Any]) -> list[Reply]:
            own = replace(command, command_offset=(f"{origin}/{name}", offset), arguments=arguments)
            return await self._obey(own, pending, Turn(pending.command))

        first: list[Reply] = []
        if added := command.arguments.get("add"):
            first = await part("add", {"add": added})
        replies = first if any(r.error for r in first) else await part("rest", command.arguments)
        made = {name for reply in first for name in reply.result.get("added", ())}
        if made and any(reply.error for reply in replies):
            await part("undo", {"remove": sorted(made)})
        return [replace(r, result=r.result | {"altered": True}) if made else r for r in replies]

    async def _obey(self, command: LoggedCommand, pending: Pending, turn: Turn) -> list[Reply]:
        async def log() -> None:
            record = encode_record(command)
            acks = [self._writer.put(*tp, record) for tp in self._log]
            if command.command in CHANGES:
                self._barrier.note_change(acks)
            if command.command == "drop":
                self._asking.forget(command.graph)
            turn.logged.set()
            await acknowledged(acks)

        await self._writer.room()
        missing = set(range(len(self._log)))
        pending.missing = lambda: missing
        logged = pending.command.fresh or command.command in CHANGES
        return await self._exchange.gather(command, Reply, missing, log if logged else None)
