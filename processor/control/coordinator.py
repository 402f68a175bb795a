"""Taking one command to every shard, and their replies to one result."""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from processor.commands import BUILT_IN, CHANGES, ON_ALL_GRAPHS, Reply, error_of
from processor.control.admission import Admission, Loan
from processor.control.barrier import Barrier
from processor.control.checks import Checks
from processor.control.combiner import merge
from processor.control.exchange import Exchange, Round
from processor.control.turns import Turn, Turns
from processor.kafka.reader import TP
from processor.kafka.writer import Writer, acknowledged
from topics.errors import TopicsError
from topics.frames import LOG_VERSION, CommandOffset, LoggedCommand, encode_record
from topics.messages import Command, failure

OnResult = Callable[[dict[str, Any], float], None]
"""Hears of each result for the control topic, and the seconds that it took."""

_REPEAT_SECONDS = 0.5


@dataclass
class _Pending:
    """How far a command has come, and what it holds."""

    command: Command
    command_offset: CommandOffset
    clock: asyncio.Timeout
    behind: dict[TP, int] = field(default_factory=dict)
    round: Round | None = None
    loan: Loan | None = None

    @property
    def logged(self) -> bool:
        """Whether it takes its place in the shard log, or goes straight to the shards."""
        return self.command.fresh or self.command.command in CHANGES

    @property
    def seconds_left(self) -> float:
        return (self.clock.when() or 0) - asyncio.get_running_loop().time()

    @contextlib.contextmanager
    def waiting_its_turn(self) -> Iterator[None]:
        """The clock stops, as it does for a command that is still unread."""
        left = self.seconds_left
        self.clock.reschedule(None)
        yield
        self.clock.reschedule(asyncio.get_running_loop().time() + left)

    async def borrow(self, loan: Loan) -> None:
        self.give_back()
        with self.waiting_its_turn():
            await loan.gate.borrow(loan.size)
            self.loan = loan

    def give_back(self) -> None:
        if self.loan is not None:
            self.loan.gate.give_back(self.loan.size)
            self.loan = None


class Coordinator:
    """Answers commands from the replies of all shards. ``log`` has each shard's partition."""

    def __init__(
        self,
        checks: Checks,
        barrier: Barrier,
        admission: Admission,
        exchange: Exchange,
        writer: Writer,
        log: Sequence[TP],
        listeners: Sequence[OnResult] = (),
    ) -> None:
        self._checks, self._barrier, self._admission = checks, barrier, admission
        self._exchange, self._writer, self._log = exchange, writer, log
        self._listeners = listeners
        self._turns = Turns()

    async def listen(self) -> None:
        """Get ready for replies, which the first command would otherwise wait for."""
        await self._exchange.listen()

    async def ask(self, command: Command) -> dict[str, Any]:
        """The result message for one of the worker's own commands, which must be a small one."""
        async with self.answer(command) as result:
            return result

    @contextlib.asynccontextmanager
    async def answer(
        self, command: Command, command_offset: CommandOffset | None = None
    ) -> AsyncIterator[dict[str, Any]]:
        """The result message for a command. Its memory stays reserved until the block ends.

        Commands take effect in the order of these calls.
        """
        loop, command_offset = asyncio.get_running_loop(), command_offset or (uuid.uuid4().hex, -1)
        started, pending = (
            loop.time(),
            _Pending(command, command_offset, asyncio.timeout(command.timeout)),
        )
        try:
            result = await self._result(pending)
            for listener in self._listeners if command_offset[1] >= 0 else ():
                listener(result, loop.time() - started)
            yield result
        finally:
            pending.give_back()

    async def _result(self, pending: _Pending) -> dict[str, Any]:
        command = pending.command
        try:
            with self._turns.take(command, pending.logged) as turn:
                async with pending.clock:
                    replies = await self._gather(pending, turn)
            pending.round = None
            return await merge(command, replies, pending.seconds_left)
        except TimeoutError:
            return failure(command, "timeout", _why_late(pending))
        except TopicsError:
            raise
        except Exception as error:
            return failure(command, *error_of(error, command.command, command.graph))

    async def _gather(self, pending: _Pending, turn: Turn) -> list[Reply]:
        command, name = pending.command, pending.command.command
        arguments = self._checks.arguments_of(command)
        await self.listen()
        if command.fresh:
            graph = None if name in ON_ALL_GRAPHS else command.graph
            pending.behind = await self._barrier.input_ends(graph)
            await self._barrier.wait(pending.behind)
        with pending.waiting_its_turn():
            for event in turn.after_answered:
                await event.wait()
        for event in turn.after_logged:
            await event.wait()
        if name in BUILT_IN:
            return await self._round(pending, turn, arguments)
        loan = self._admission.first_loan(command.graph, name, len(self._log))
        while True:
            await pending.borrow(loan)
            replies = await self._round(pending, turn, arguments)
            needs = [reply.needs or (0, 0) for reply in replies]
            self._admission.remember(command.graph, name, needs)
            if not any(reply.deferred for reply in replies):
                return replies
            del replies
            pending.round, loan = None, self._admission.next_loan(name, needs)

    async def _round(self, pending: _Pending, turn: Turn, arguments: dict[str, Any]) -> list[Reply]:
        await self._writer.room()
        allowances = pending.loan.allowances if pending.loan else []
        what = (pending.command_offset, pending.command.graph, pending.command.command, arguments)
        command = LoggedCommand(LOG_VERSION, *what, pending.seconds_left, allowances)
        round_ = pending.round = Round(command, set(range(len(self._log))))
        with self._exchange.collecting(round_):
            if pending.logged:
                record = encode_record(command)
                acks = [self._writer.put(*tp, record) for tp in self._log]
                turn.logged.set()
                await acknowledged(acks)
            else:
                self._exchange.send_direct(round_, logged=False)
            pause = _REPEAT_SECONDS
            while not round_.complete.is_set():
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await round_.complete.wait()
                self._exchange.send_direct(round_, pending.logged)
                pause = min(2 * pause, 4)
        return [round_.replies.pop(shard) for shard in range(len(self._log))]


def _why_late(pending: _Pending) -> str:
    within = f"within {pending.command.timeout:g} seconds"
    if pending.round is not None:
        shards = ", ".join(f"shard {number}" for number in sorted(pending.round.missing))
        later = "; the command may still take effect" if pending.command.command in CHANGES else ""
        return f"{shards or 'the shard log'} did not answer {within}{later}"
    if not pending.behind:
        return f"the command did not reach the shard log {within}"
    tps = ", ".join(f"{topic} partition {number}" for topic, number in sorted(pending.behind))
    return f"no shard was asked, since input was not routed {within}: {tps}"
