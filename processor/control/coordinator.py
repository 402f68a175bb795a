"""Taking one command to every shard, and their replies to one result."""

import asyncio
import contextlib
import logging
import uuid
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from processor.control import commands
from processor.control.combiner import merge
from processor.kafka.group import Place
from processor.kafka.writer import acknowledged
from processor.shard.ledger import Reply
from processor.shard.orders import CHANGES
from sketches.errors import SketchError
from topics.errors import TopicsError
from topics.frames import LOG_VERSION, Order, Ticket, encode_record
from topics.messages import Command, failure

if TYPE_CHECKING:
    from processor.worker import Worker

_log = logging.getLogger("edgesketch.control")
_NUDGE_SECONDS = 0.5


@dataclass
class _Waiting:
    shards: set[int]
    behind: dict[Place, int] = field(default_factory=dict)
    replies: dict[int, Reply] = field(default_factory=dict)
    complete: asyncio.Event = field(default_factory=asyncio.Event)
    ordered: bool = False


class Coordinator:
    """Every worker has one. ``on_result`` callbacks get each result and the seconds it took."""

    def __init__(self, worker: "Worker") -> None:
        self.on_result: list[Callable[[dict[str, Any], float], None]] = []
        self._worker = worker
        self._waiting: dict[Ticket, _Waiting] = {}
        self._last_turn: asyncio.Future[None] | None = None

    def origin(self, partition: int) -> str:
        """The first half of the ticket of a command on this partition of the control topic."""
        return f"{self._worker.deployment.topics[self._worker.names.control].id}/{partition}"

    def awaits(self, ticket: Ticket) -> bool:
        return ticket in self._waiting

    def deliver(self, ticket: Ticket, shard: int, reply: Reply) -> bool:
        """Take a shard's reply, if this worker is waiting for it."""
        if waiting := self._waiting.get(ticket):
            waiting.replies.setdefault(shard, reply)
            waiting.shards.discard(shard)
            if not waiting.shards:
                waiting.complete.set()
        return waiting is not None

    async def ask(self, command: Command, ticket: Ticket | None = None) -> dict[str, Any]:
        """The result message for a command. Commands enter the log in the order of these calls."""
        loop, ticket = asyncio.get_running_loop(), ticket or (uuid.uuid4().hex, -1)
        started, waiting = loop.time(), _Waiting(set(range(self._worker.deployment.shards)))
        deadline = started + command.timeout
        self._waiting[ticket] = waiting
        try:
            async with asyncio.timeout_at(deadline):
                await self._gather(command, ticket, waiting, deadline)
            replies = [reply for _, reply in sorted(waiting.replies.items())]
            result = await merge(command, replies, deadline - loop.time())
        except SketchError as error:
            result = failure(command, error.code, str(error))
        except TimeoutError:
            result = failure(command, "timeout", _why_late(command, waiting))
        except TopicsError:
            raise
        except Exception as error:  # the command would be delivered again, and fail every worker
            _log.exception("%r failed on graph %r", command.command, command.graph)
            result = failure(command, "internal", f"{type(error).__name__}: {error}")
        finally:
            if self._waiting.get(ticket) is waiting:
                del self._waiting[ticket]
        for listener in self.on_result if ticket[1] >= 0 else ():
            listener(result, loop.time() - started)
        return result

    async def _gather(
        self, command: Command, ticket: Ticket, waiting: _Waiting, deadline: float
    ) -> None:
        worker, loop = self._worker, asyncio.get_running_loop()
        logged = command.fresh or command.command in CHANGES
        async with self._turn(logged) as earlier:
            arguments = commands.checked(worker, command)
            await worker.exchange.listen()
            if command.fresh:
                waiting.behind = await worker.barrier.input_ends()
                await worker.barrier.wait(waiting.behind)
            if earlier is not None:
                await asyncio.shield(earlier)
            seconds = deadline - loop.time()
            order = Order(LOG_VERSION, ticket, command.graph, command.command, arguments, seconds)
            shards = range(worker.deployment.shards if logged else 0)
            acks = [worker.writer.send(worker.names.log, n, encode_record(order)) for n in shards]
            waiting.ordered = True
        await acknowledged(acks)
        if not logged:
            worker.exchange.nudge(order, logged, set(waiting.shards))
        pause = _NUDGE_SECONDS
        while not waiting.complete.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await waiting.complete.wait()
            worker.exchange.nudge(order, logged, set(waiting.shards))
            pause = min(2 * pause, 4)

    @contextlib.asynccontextmanager
    async def _turn(self, logged: bool) -> AsyncIterator[asyncio.Future[None] | None]:
        """Yields what must finish before this command enters the log."""
        if not logged:
            yield None
            return
        earlier, mine = self._last_turn, asyncio.get_running_loop().create_future()
        self._last_turn = mine
        try:
            yield earlier
        finally:
            if earlier is None or earlier.done():
                mine.set_result(None)
            else:
                earlier.add_done_callback(lambda _: mine.set_result(None))


def _why_late(command: Command, waiting: _Waiting) -> str:
    within = f"within {command.timeout:g} seconds"
    if waiting.ordered:
        shards = ", ".join(f"shard {number}" for number in sorted(waiting.shards))
        later = "; the command may still take effect" if command.command in CHANGES else ""
        return f"{shards} did not answer {within}{later}"
    if not waiting.behind:
        return f"the command did not reach the shard log {within}"
    places = ", ".join(f"{topic} partition {number}" for topic, number in sorted(waiting.behind))
    return f"no shard was asked, since input was not routed {within}: {places}"
