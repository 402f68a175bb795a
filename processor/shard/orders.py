"""How a shard obeys commands and answers queries."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import closing
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from processor.budget import too_large
from processor.checkpoints import CheckpointReader
from processor.control.commands import CHANGES, ON_ALL_GRAPHS, PAUSED
from processor.kafka.reader import Scanner
from processor.shard.lane import Lane
from processor.shard.ledger import Reply
from sketches.combine import combine, summary_arrays, time_limit
from sketches.errors import SketchError
from sketches.interface import Request
from sketches.settings import Settings
from topics.errors import Unreachable
from topics.frames import Order, Ticket
from topics.pages import Damaged

if TYPE_CHECKING:
    from processor.shard.shard import Shard

_log = logging.getLogger("edgesketch.shard")
_PASSED_KEPT = 1024

_Key = tuple[Ticket, tuple[int, ...]]  # a query that is asked again has other allowances


class Orders:
    def __init__(self, shard: "Shard") -> None:
        self._shard, self._worker = shard, shard.worker
        self._answering: dict[_Key, asyncio.Task[None]] = {}
        self._requests: dict[_Key, Request] = {}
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
        if not (stale or self._shard.gaps):
            self._answer(order, reply)
        elif at < 0 or not stale:  # no commit says whether it was answered, so wait to be nudged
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
            self._reply(order, _ready(Reply(error=("memory_budget", PAUSED))))

    def _answer(self, order: Order, decided: Reply | None = None) -> None:
        if _key(order) in self._answering:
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
            self._ask(lanes[order.graph], order)

    def _reply(self, order: Order, outcome: Awaitable[Reply | None]) -> None:
        """Send the outcome, unless it is None because it has been sent already."""
        complete, pending = self._completer(order), asyncio.ensure_future(outcome)

        async def send() -> None:
            try:
                reply = await pending
            finally:
                self._answering.pop(_key(order), None)
            if reply is not None:
                await self._worker.exchange.reply(order.ticket, self._shard.number, complete(reply))

        self._answering[_key(order)] = self._worker.spawn(send())

    def _completer(self, order: Order) -> Callable[[Reply], Reply]:
        """Adds what the ledger says now, at the order's place in the log."""
        ledger = self._shard.ledger
        as_of, warnings = ledger.as_of(), ledger.warnings_of(order.graph)
        if order.command in (*CHANGES, *ON_ALL_GRAPHS):
            warnings = set()
        return lambda it: replace(it, as_of=as_of, warnings=sorted(warnings.union(it.warnings)))

    def _ask(self, lane: Lane, order: Order) -> None:
        complete, deadline = self._completer(order), time.monotonic() + order.seconds
        capacity, worker = self._worker.budget.for_queries(), self._worker

        def work() -> Reply | None:
            reply = self._query(lane, order, deadline, capacity)
            if worker.coordinator.awaits(order.ticket):
                return reply
            # Sent from here, replies cannot pile up behind a slow broker.
            worker.exchange.send_reply(order.ticket, self._shard.number, complete(reply))
            return None

        self._reply(order, lane.run(work))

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
        full = shard.no_place(True, order.version)
        if lane is None and full:
            return Reply(error=("limit", full))
        reply = self._adopt(lane, loaded) if loaded else self._create(lane, order)
        if reply.settings is not None and not full:
            shard.ledger.declared.add(order.graph)
        return reply

    def _adopt(self, lane: Lane | None, loaded: Lane) -> Reply:
        if lane is not None:
            return Reply(error=("graph_exists", f"graph {lane.name!r} exists; drop it first"))
        self._shard.add(loaded)
        self._shard.checkpointer.hurry()
        error = ("graph_failed", loaded.failure) if loaded.failure else None
        return Reply(error, {"created": True}, settings=loaded.settings.as_dict())

    def _create(self, lane: Lane | None, order: Order) -> Reply:
        try:
            wanted = Settings.parse(order.arguments)
            if lane is None:
                self._shard.add(Lane(self._worker, order.graph, self._shard.engine(wanted)))
        except SketchError as error:
            return Reply(error=(error.code, str(error)))
        if lane is not None and (differences := lane.settings.differences(wanted)):
            message = f"graph {order.graph!r} exists with other settings: {'; '.join(differences)}"
            return Reply(error=("graph_exists", message))
        return Reply(result={"created": lane is None}, settings=wanted.as_dict())

    def _load(self, order: Order) -> Lane:
        shard, worker = self._shard, self._worker
        place = (worker.names.log, shard.number)
        try:
            with closing(Scanner(worker.connection, *place, worker.stopping)) as scanner:
                reader = CheckpointReader(scanner, order.arguments["manifests"][shard.number])
                (bundle,) = reader.index.bundles
                if bundle.nbytes > order.arguments["bytes"]:
                    raise Damaged("it is larger than the command says")
                (arrays,) = reader.load()
            if bundle.header["place"] != [shard.number, worker.deployment.shards]:
                raise Damaged("it belongs to another shard")
            return Lane.restored(worker, order.graph, bundle.header, arrays)
        except Unreachable:
            raise
        except Exception as error:  # the file is a user's, and would fail again on every replay
            # Other shards may have loaded theirs, so the graph must exist here, and say it failed.
            failure = f"shard {shard.number} could not load the imported graph: {error}"
            return Lane.restored(worker, order.graph, {"failure": failure}, {})

    def _query(self, lane: Lane, order: Order, deadline: float, capacity: int) -> Reply:
        try:
            sketch, request = lane.settings.request(order.command, order.arguments)
            needs = lane.engine.query_bytes(sketch, request)
            if needs[0] > capacity:
                raise too_large(order.command, needs[0], capacity)
            number = self._shard.number
            if sum(needs) > sum(order.allowances[number : number + 1]):
                return Reply(needs=needs, deferred=True)
            self._requests[_key(order)] = request
            reply = self._summarize(lane, sketch, request, deadline)
            return replace(reply, needs=needs, counts=(lane.engine.updates, lane.engine.refused))
        except SketchError as error:
            return Reply(error=(error.code, str(error)))
        except Exception as error:  # a query changes nothing, so the shard is still sound
            _log.exception("%r failed on graph %r", order.command, lane.name)
            return Reply(error=("internal", f"{type(error).__name__}: {error}"))
        finally:
            self._requests.pop(_key(order), None)

    def _summarize(self, lane: Lane, sketch: str, request: Request, deadline: float) -> Reply:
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

    def _status(self, lane: Lane) -> asyncio.Future[Reply]:
        paused, checkpointed = self._shard.paused, self._shard.checkpointer.last_time
        known = self._shard.ledger.warnings_of(lane.name)

        def read() -> Reply:
            counters = lane.status if lane.failure else lane.engine.status()
            result: dict[str, Any] = {"graph": lane.name, **counters, "paused": paused}
            result["checkpointed_at"] = checkpointed
            warnings = {*lane.warnings, *known, *["intake_paused"] * paused}
            warnings |= {"graph_failed"} if lane.failure else set()
            reply = Reply(None, result, warnings=sorted(warnings), settings=lane.settings.as_dict())
            return replace(reply, counts=(counters["updates"], counters["refused"]))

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


def _key(order: Order) -> _Key:
    return order.ticket, tuple(order.allowances)


def _no_such_graph(order: Order) -> Reply:
    return Reply(error=("no_such_graph", f"there is no graph {order.graph!r}"))


async def _ready(reply: Reply) -> Reply:
    return reply
