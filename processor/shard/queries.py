"""A shard's part in rounds of queries: bringing the graph to the cut, and replying from there."""

import asyncio
import time
from functools import partial

import numpy as np

from processor.commands import PAUSED, no_such_graph
from processor.kafka.reader import TP
from processor.rounds import Round, RoundReply
from processor.shard.changes import Changes
from processor.shard.questions import Questions
from processor.shard.responder import Replies
from processor.state.budget import Budget
from processor.state.cuts import HOLD_SECONDS, Cut
from processor.state.graph import LiveGraph
from processor.state.partition import TablePartition
from processor.tasks import Tasks
from topics.frames import Position

_UNFRESH_SECONDS = 0.5  # that a round which is not fresh waits for the other shards' place
_MOST_REMEMBERED = 4096


class Queries:
    """Answers each round once, however often it is repeated. There are ``shards`` in all."""

    def __init__(
        self,
        partition: TablePartition,
        shards: int,
        changes: Changes,
        budget: Budget,
        replies: Replies,
        tasks: Tasks,
    ) -> None:
        self._partition, self._changes, self._budget = partition, changes, budget
        self._place, self._replies, self._tasks = (partition.number, shards), replies, tasks
        self._seen: dict[str, None] = {}
        self._running: set[asyncio.Task[None]] = set()

    def stop(self) -> None:
        """Leave open rounds unanswered: they are repeated to the shard's next owner."""
        self._partition.cuts.close()
        for task in self._running:
            task.cancel()

    def receive(self, round_: Round) -> None:
        if round_.key in self._seen:
            return
        self._seen[round_.key] = None
        if len(self._seen) > _MOST_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        partition, cuts, now = self._partition, self._partition.cuts, time.monotonic()
        target = {(topic, number): offset for topic, number, offset in round_.target}
        positions = cuts.positions(round_.graph)
        if round_.questions is None:
            cuts.open(round_.graph, round_.id, Cut(round_.topics, {}, 0, now + HOLD_SECONDS))
            self._reply(round_, _at(positions))
        elif round_.exact and any(
            tp[0] in round_.topics and at > (target.get(tp, 0), 0) for tp, at in positions.items()
        ):
            cuts.give_up(round_.graph, [round_.id])
            self._reply(round_, _at(positions))
        else:
            floor = round_.floors[partition.number] if round_.floors else 0
            deadline = now + (round_.seconds if round_.fresh else _UNFRESH_SECONDS)
            done = partial(self._at_cut, round_, now)
            cut = Cut(round_.topics, target, floor, deadline, done, lambda: partition.paused)
            cuts.open(round_.graph, round_.id, cut)

    def _at_cut(self, round_: Round, since: float, reached: bool, at: dict[TP, Position]) -> None:
        """Queue the work now, so that it sees the input up to here and no further."""
        partition, name, reply = self._partition, round_.graph, _at(at)
        graph, reply.reached = partition.graphs.get(name), reached
        reply.warnings = sorted(partition.progress.warnings_of(name))
        if round_.fresh and not reached:
            reply.error = ("memory_budget", PAUSED) if partition.paused else None
        elif self._changes.is_dropping(name):
            reply.error = ("memory_budget", "the graph was dropped")
        elif graph is None:
            reply.error = no_such_graph(name).error
        else:
            reply.version, reply.settings = graph.version, graph.plain_settings
            if graph.settings.feed and partition.number == 0:  # every shard sees every change
                graph.on_change = self._replies.tell_change
            if round_.questions:
                self._ask(graph, round_, reply, time.monotonic() - since)
                return
        self._reply(round_, reply)

    def _ask(self, graph: LiveGraph, round_: Round, reply: RoundReply, waited: float) -> None:
        loop, key, shard = asyncio.get_running_loop(), round_.key, self._partition.number
        seconds = [question.seconds - waited for question in round_.questions or ()]
        stops = [np.full(1, left <= 0, np.uint8) for left in seconds]
        timers = [loop.call_later(s, stop.fill, 1) for s, stop in zip(seconds, stops, strict=True)]
        questions = Questions(graph, round_, reply, self._place, self._budget.for_queries())
        rejecting = self._partition.rejecting  # a fresh answer follows the rejects of its input
        rejecting = rejecting if rejecting and round_.fresh and not rejecting.done() else None

        def work() -> bool:
            with self._budget.lend(overdraft=0) as room:
                questions.answer(stops, room)
            if not (later := bool(rejecting) or self._replies.is_awaited_here(key)):
                # Sent from the graph's queue, replies cannot pile up behind a slow broker.
                self._replies.send_reply(key, shard, reply)
            return later

        async def finish(working: asyncio.Future[bool]) -> None:
            try:
                if await working:
                    if rejecting is not None:
                        await asyncio.shield(rejecting)
                    self._replies.reply(key, shard, reply)
            finally:
                for timer, stop in zip(timers, stops, strict=True):
                    timer.cancel()
                    stop.fill(1)

        task = self._tasks.spawn(finish(graph.run(work)))
        self._running.add(task)
        task.add_done_callback(self._running.discard)

    def _reply(self, round_: Round, reply: RoundReply) -> None:
        self._replies.reply(round_.key, self._partition.number, reply)


def _at(positions: dict[TP, Position]) -> RoundReply:
    return RoundReply([(*tp, *at) for tp, at in positions.items()])
