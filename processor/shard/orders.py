"""How a shard obeys commands and answers queries."""

import asyncio
import logging
import time
from collections.abc import Awaitable
from contextlib import closing
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from processor.checkpoints import CheckpointReader
from processor.kafka.reader import Scanner
from processor.shard.lane import Lane
from processor.shard.ledger import Reply
from sketches.combine import combine, summary_arrays, time_limit
from sketches.errors import SketchError
from sketches.interface import Request
from sketches.settings import Settings
from topics.frames import Order, Ticket
from topics.limits import MAX_GRAPHS
from topics.pages import Damaged

if TYPE_CHECKING:
    from processor.shard.shard import Shard

CHANGES = ("create", "drop", "import")
TOO_MANY_GRAPHS = f"there are {MAX_GRAPHS} graphs already, which is the limit"

_log = logging.getLogger("edgesketch.shard")
_PASSED_KEPT = 1024
_PAUSED = "intake is paused at the memory budget: drop a graph, raise --memory, or set fresh=false"


class Orders:
    def __init__(self, shard: "Shard") -> None:
        self._shard, self._worker = shard, shard.worker
        self._answering: dict[Ticket, asyncio.Task[None]] = {}
        self._requests: dict[Ticket, Request] = {}
        self._replay_end = 0
        self._answered: dict[str, int] = {}
        self._passed: dict[Ticket, Reply | None] = {}
        self._dropped_early: dict[str, Ticket] = {}

    @property
    def ahead_of_log(self) -> bool:
        """Whether a graph is gone that the log, as far as it is read, still has."""
        return bool(self._dropped_early)

    def is_dropping(self, graph: str) -> bool:
        return graph in self._dropped_early

    def stop(self) -> None:
        """Leave open queries unanswered: the shard's next owner finds them in the log."""
        for task in self._answering.values():
            task.cancel()
        for request in list(self._requests.values()):
            request.stop.fill(1)

    async def skip_answered(self, replay_end: int) -> None:
        """Do not answer again, during the replay, what the control agent has committed."""
        worker, self._replay_end = self._worker, replay_end
        committed = await worker.cluster.committed(worker.deployment.places(worker.names.control))
        self._answered = {worker.coordinator.origin(p): at for (_, p), at in committed.items()}

    async def prepare(self, order: Order) -> Lane | None:
        """The slow part of an import, done before anything changes."""
        if order.command != "import" or self._shard.ledger.earlier_outcome(order.ticket):
            return None
        return await asyncio.to_thread(self._load, order)

    def obey(self, order: Order, offset: int, loaded: Lane | None) -> None:
        """Act on an order at its place in the log."""
        origin, at = order.ticket
        stale = offset < self._replay_end and at < self._answered.get(origin, 0)
        reply = None
        if order.command in CHANGES:
            reply = self._shard.ledger.earlier_outcome(order.ticket)
            if reply is None:
                reply = self._change(order, loaded)
                self._shard.ledger.record(order.ticket, reply)
        if not stale:
            self._answer(order, reply)
        elif at < 0:  # a worker's own: no commit says if it was answered, so wait to be nudged
            self._passed[order.ticket] = reply
            if len(self._passed) > _PASSED_KEPT:
                del self._passed[next(iter(self._passed))]

    def nudge(self, order: Order, logged: bool) -> None:
        """Act on an order that comes past the log: one not ``logged``, or one stuck in a pause."""
        shard = self._shard
        if shard.serving and order.ticket in self._passed:
            self._answer(order, self._passed.pop(order.ticket))
            return
        if not shard.serving or (logged and not shard.paused):
            return
        if not logged or order.command in ("status", "graphs", "checkpoint"):
            self._answer(order)
        elif order.command == "drop":
            if order.graph in shard.lanes and not shard.ledger.earlier_outcome(order.ticket):
                # The log will end the same way, and its updates until then need no memory.
                shard.remove(order.graph)
                self._dropped_early[order.graph] = order.ticket
                self._reply(order, _ready(Reply(result={"dropped": True})))
        elif order.command not in CHANGES:
            self._reply(order, _ready(Reply(error=("memory_budget", _PAUSED))))

    def _answer(self, order: Order, decided: Reply | None = None) -> None:
        if order.ticket in self._answering:
            return
        lanes = self._shard.lanes
        if decided is not None:
            self._reply(order, _ready(decided))
        elif order.command == "checkpoint":
            self._reply(order, self._checkpoint())
        elif order.command == "graphs":
            self._reply(order, self._list(asyncio.gather(*map(self._status, lanes.values()))))
        elif self.is_dropping(order.graph):
            self._reply(order, _ready(Reply(error=("memory_budget", "the graph was dropped"))))
        elif order.graph not in lanes:
            self._reply(order, _ready(_no_such_graph(order)))
        elif order.command == "status":
            self._reply(order, self._status(lanes[order.graph]))
        else:
            lane, deadline = lanes[order.graph], time.monotonic() + order.seconds
            self._reply(order, lane.run(lambda: self._query(lane, order, deadline)))

    def _reply(self, order: Order, outcome: Awaitable[Reply]) -> None:
        as_of, pending = self._shard.ledger.as_of(), asyncio.ensure_future(outcome)

        async def send() -> None:
            try:
                reply = await pending
            except SketchError as error:
                reply = Reply(error=(error.code, str(error)))
            finally:
                self._answering.pop(order.ticket, None)
            number = self._shard.number
            await self._worker.exchange.reply(order.ticket, number, replace(reply, as_of=as_of))

        self._answering[order.ticket] = self._worker.spawn(send())

    def _change(self, order: Order, loaded: Lane | None) -> Reply:
        shard, lane = self._shard, self._shard.lanes.get(order.graph)
        if self.is_dropping(order.graph):
            if self._dropped_early[order.graph] == order.ticket:
                del self._dropped_early[order.graph]
            return Reply(
                result={"dropped": True} if order.command == "drop" else {"created": False}
            )
        if order.command == "drop":
            if lane is None:
                return _no_such_graph(order)
            shard.remove(order.graph)
            return Reply(result={"dropped": True})
        if lane is None and len(shard.lanes) >= MAX_GRAPHS:
            return Reply(error=("limit", TOO_MANY_GRAPHS))
        if loaded is not None:
            if lane is not None:
                return Reply(error=("graph_exists", f"graph {order.graph!r} exists; drop it first"))
            shard.add(loaded)
            shard.checkpointer.hurry()
            error = ("graph_failed", loaded.failure) if loaded.failure else None
            return Reply(error, {"created": True}, settings=loaded.settings.as_dict())
        wanted = Settings.parse(order.arguments)
        if lane is None:
            shard.add(Lane(self._worker, order.graph, shard.engine(wanted)))
        elif differences := lane.settings.differences(wanted):
            message = f"graph {order.graph!r} exists with other settings: {'; '.join(differences)}"
            return Reply(error=("graph_exists", message))
        return Reply(result={"created": lane is None}, settings=wanted.as_dict())

    def _load(self, order: Order) -> Lane:
        shard, worker = self._shard, self._worker
        try:
            with closing(Scanner(worker.connection, worker.names.log, shard.number)) as scanner:
                reader = CheckpointReader(scanner, order.arguments["manifests"][shard.number])
                (bundle,), (arrays,) = reader.index.bundles, reader.load()
            if bundle.header["place"] != [shard.number, worker.deployment.shards]:
                raise Damaged("it belongs to another shard")
            return Lane.restored(worker, order.graph, bundle.header, arrays)
        except (Damaged, SketchError, LookupError, ValueError) as error:
            # Other shards may have loaded theirs, so the graph must exist here, and say it failed.
            failure = f"shard {shard.number} could not load the imported graph: {error}"
            return Lane.restored(worker, order.graph, {"failure": failure}, {})

    def _query(self, lane: Lane, order: Order, deadline: float) -> Reply:
        sketch, request = lane.settings.request(order.command, order.arguments)
        self._requests[order.ticket] = request
        try:
            request.stop.fill(time.monotonic() >= deadline)
            request.check_time()
            with time_limit(request, deadline - time.monotonic()):
                summary = lane.engine.summarize(sketch, request)
                if self._worker.deployment.shards == 1:
                    answer = combine(sketch, request, [summary])
                    return Reply(None, answer.result, answer.guarantee, answer.warnings)
            arrays = summary_arrays(summary).items()
            packed = {name: (a.dtype.str, list(a.shape), a.tobytes()) for name, a in arrays}
            return Reply(settings=lane.settings.as_dict(), summary=packed)
        except SketchError:
            raise
        except Exception as error:  # a query changes nothing, so the shard is still sound
            _log.exception("%r failed on graph %r", order.command, lane.name)
            return Reply(error=("internal", f"{type(error).__name__}: {error}"))
        finally:
            self._requests.pop(order.ticket, None)

    def _status(self, lane: Lane) -> asyncio.Future[Reply]:
        paused, checkpointed = self._shard.paused, self._shard.checkpointer.last_time

        def read() -> Reply:
            counters = lane.status if lane.failure else lane.engine.status()
            result: dict[str, Any] = {"graph": lane.name, **counters, "paused": paused}
            result["checkpointed_at"] = checkpointed
            warnings = {*lane.warnings, *["intake_paused"] * paused}
            warnings |= {"graph_failed"} if lane.failure else set()
            return Reply(None, result, warnings=sorted(warnings), settings=lane.settings.as_dict())

        return lane.run(read)

    @staticmethod
    async def _list(statuses: Awaitable[list[Reply]]) -> Reply:
        rows = [
            reply.result | {"settings": reply.settings, "warnings": reply.warnings}
            for reply in await statuses
        ]
        return Reply(result={"graphs": rows})

    async def _checkpoint(self) -> Reply:
        paused = self._shard.paused
        written = await self._shard.checkpointer.write(everything=True)
        if not written:
            return Reply(error=("memory_budget", "a drop is under way; try again in a moment"))
        return Reply(result=written, warnings=["intake_paused"] * paused)


def _no_such_graph(order: Order) -> Reply:
    return Reply(error=("no_such_graph", f"there is no graph {order.graph!r}"))


async def _ready(reply: Reply) -> Reply:
    return reply
