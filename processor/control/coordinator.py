"""Taking one command to every shard, and their replies to one result."""

import asyncio
import contextlib
import logging
import uuid
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from processor.control import commands
from processor.control.admission import Admission, Loan
from processor.control.combiner import merge
from processor.control.commands import BUILT_IN, CHANGES, ON_ALL_GRAPHS
from processor.control.turns import Turn, Turns
from processor.kafka.reader import Place
from processor.kafka.writer import acknowledged
from processor.shard.ledger import Reply
from sketches.errors import SketchError
from topics.errors import TopicsError
from topics.frames import LOG_VERSION, Order, Ticket, encode_record
from topics.messages import Command, failure

if TYPE_CHECKING:
    from processor.worker import Worker

_log = logging.getLogger("edgesketch.control")
_NUDGE_SECONDS = 0.5


@dataclass
class _Round:
    """One order to all shards, and their replies so far."""

    order: Order
    missing: set[int]
    replies: dict[int, Reply] = field(default_factory=dict)
    complete: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass
class _Progress:
    """How far a command has come, and what it holds."""

    command: Command
    ticket: Ticket
    clock: asyncio.Timeout
    behind: dict[Place, int] = field(default_factory=dict)
    round: _Round | None = None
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
    """Every worker has one. ``on_result`` callbacks get each result and the seconds it took."""

    def __init__(self, worker: "Worker") -> None:
        self.on_result: list[Callable[[dict[str, Any], float], None]] = []
        self._worker = worker
        self._rounds: dict[Ticket, _Round] = {}
        self._turns = Turns()
        self._admission = Admission(worker.budget.for_queries, lambda: worker.shards.keys())

    def origin(self, partition: int) -> str:
        """The first half of the ticket of a command on this partition of the control topic."""
        return f"{self._worker.deployment.topics[self._worker.names.control].id}/{partition}"

    def awaits(self, ticket: Ticket) -> bool:
        return ticket in self._rounds

    def deliver(self, ticket: Ticket, shard: int, reply: Reply) -> None:
        """Take a shard's reply, if this worker is waiting for it.

        It may answer an earlier order with the same ticket, whose allowance was another.
        """
        if (round_ := self._rounds.get(ticket)) is None or shard not in round_.missing:
            return
        if reply.needs is not None and round_.order.allowances:
            if sum(reply.needs) > round_.order.allowances[shard]:
                reply = Reply(needs=reply.needs, deferred=True)
            elif reply.deferred:
                return
        round_.replies[shard] = reply
        round_.missing.remove(shard)
        if not round_.missing:
            round_.complete.set()

    async def ask(self, command: Command) -> dict[str, Any]:
        """The result message for one of the worker's own commands, which must be a small one."""
        async with self.answer(command) as result:
            return result

    @contextlib.asynccontextmanager
    async def answer(
        self, command: Command, ticket: Ticket | None = None
    ) -> AsyncIterator[dict[str, Any]]:
        """The result message for a command. Its memory stays reserved until the block ends.

        Commands take effect in the order of these calls.
        """
        loop, ticket = asyncio.get_running_loop(), ticket or (uuid.uuid4().hex, -1)
        started, progress = (
            loop.time(),
            _Progress(command, ticket, asyncio.timeout(command.timeout)),
        )
        try:
            result = await self._result(progress)
            for listener in self.on_result if ticket[1] >= 0 else ():
                listener(result, loop.time() - started)
            yield result
        finally:
            progress.give_back()

    async def _result(self, progress: _Progress) -> dict[str, Any]:
        command = progress.command
        try:
            with self._turns.take(command, progress.logged) as turn:
                async with progress.clock:
                    replies = await self._gather(progress, turn)
            progress.round = None
            return await merge(command, replies, progress.seconds_left)
        except SketchError as error:
            return failure(command, error.code, str(error))
        except TimeoutError:
            return failure(command, "timeout", _why_late(progress))
        except TopicsError:
            raise
        except Exception as error:  # the command would be delivered again, and fail every worker
            _log.exception("%r failed on graph %r", command.command, command.graph)
            return failure(command, "internal", f"{type(error).__name__}: {error}")

    async def _gather(self, progress: _Progress, turn: Turn) -> list[Reply]:
        worker, command = self._worker, progress.command
        arguments, name = commands.checked(worker, command), command.command
        await worker.exchange.listen()
        if command.fresh:
            graph = None if name in ON_ALL_GRAPHS else command.graph
            progress.behind = await worker.barrier.input_ends(graph)
            await worker.barrier.wait(progress.behind)
        with progress.waiting_its_turn():
            for event in turn.after_answered:
                await event.wait()
        for event in turn.after_logged:
            await event.wait()
        if name in BUILT_IN:
            return await self._round(progress, turn, arguments)
        loan = self._admission.first_loan(command.graph, name, worker.deployment.shards)
        while True:
            await progress.borrow(loan)
            replies = await self._round(progress, turn, arguments)
            needs = [reply.needs or (0, 0) for reply in replies]
            self._admission.remember(command.graph, name, needs)
            if not any(reply.deferred for reply in replies):
                return replies
            del replies
            progress.round, loan = None, self._admission.next_loan(name, needs)

    async def _round(
        self, progress: _Progress, turn: Turn, arguments: dict[str, Any]
    ) -> list[Reply]:
        worker, command, ticket = self._worker, progress.command, progress.ticket
        await worker.writer.room()
        allowances = progress.loan.allowances if progress.loan else []
        what = (command.graph, command.command, arguments)
        order = Order(LOG_VERSION, ticket, *what, progress.seconds_left, allowances)
        shards = range(worker.deployment.shards)
        round_ = progress.round = self._rounds[ticket] = _Round(order, set(shards))
        try:
            if progress.logged:
                record = encode_record(order)
                acks = [worker.writer.put(worker.names.log, shard, record) for shard in shards]
                turn.logged.set()
                await acknowledged(acks)
            else:
                worker.exchange.nudge(order, False, set(shards))
            pause = _NUDGE_SECONDS
            while not round_.complete.is_set():
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await round_.complete.wait()
                worker.exchange.nudge(order, progress.logged, set(round_.missing))
                pause = min(2 * pause, 4)
            return [round_.replies.pop(shard) for shard in shards]
        finally:
            if self._rounds.get(ticket) is round_:
                del self._rounds[ticket]


def _why_late(progress: _Progress) -> str:
    within = f"within {progress.command.timeout:g} seconds"
    if progress.round is not None:
        shards = ", ".join(f"shard {number}" for number in sorted(progress.round.missing))
        later = "; the command may still take effect" if progress.command.command in CHANGES else ""
        return f"{shards or 'the shard log'} did not answer {within}{later}"
    if not progress.behind:
        return f"the command did not reach the shard log {within}"
    places = ", ".join(f"{topic} partition {number}" for topic, number in sorted(progress.behind))
    return f"no shard was asked, since input was not routed {within}: {places}"
