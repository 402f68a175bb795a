"""Asking one shard's part of a graph: its status, or a query of one of its sketches."""

import asyncio
import time
from typing import Any

from msgspec.structs import replace

from processor.commands import Reply, error_of
from processor.state.budget import Budget, too_large
from processor.state.graph import LiveGraph
from processor.state.partition import TablePartition
from sketches.combine import combine, summary_arrays, time_limit
from sketches.interface import Request
from topics.frames import LoggedCommand


class Queries:
    """One shard's queries. With several ``shards``, a reply holds a summary and not the answer."""

    def __init__(self, partition: TablePartition, shards: int, budget: Budget) -> None:
        self._partition, self._shards, self._budget = partition, shards, budget
        self._running: dict[int, Request] = {}

    def stop(self) -> None:
        for request in list(self._running.values()):
            request.stop.fill(1)

    def status(self, graph: LiveGraph) -> asyncio.Future[Reply]:
        partition = self._partition
        shared = {"paused": partition.paused, "checkpointed_at": partition.checkpointed_at}
        known = partition.progress.warnings_of(graph.name) | {*["intake_paused"] * partition.paused}

        def read() -> Reply:
            counters = graph.status if graph.failure else graph.engine.status()
            result: dict[str, Any] = {"graph": graph.name, **counters, **shared}
            warnings = sorted({*graph.warnings, *known, *["graph_failed"] * bool(graph.failure)})
            reply = Reply(None, result, warnings=warnings, settings=graph.settings.as_dict())
            return replace(reply, counts=(counters["updates"], counters["refused"]))

        return graph.run(read)

    def ask(self, graph: LiveGraph, command: LoggedCommand, deadline: float) -> Reply:
        """Blocks, and must be run in the graph's queue."""
        shard = self._partition.number
        try:
            sketch, request = graph.settings.request(command.command, command.arguments)
            needs = graph.engine.query_bytes(sketch, request)
            if needs[0] > (capacity := self._budget.for_queries()):
                raise too_large(command.command, needs[0], capacity)
            if sum(needs) > sum(command.allowances[shard : shard + 1]):
                return Reply(needs=needs, deferred=True)
            self._running[id(command)] = request
            reply = self._summarize(graph, sketch, request, deadline)
            return replace(reply, needs=needs, counts=(graph.engine.updates, graph.engine.refused))
        except Exception as error:  # a query changes nothing, so the shard is still sound
            return Reply(error=error_of(error, command.command, graph.name))
        finally:
            self._running.pop(id(command), None)

    def _summarize(self, graph: LiveGraph, sketch: str, request: Request, deadline: float) -> Reply:
        request.stop.fill(time.monotonic() >= deadline)
        request.check_time()
        with time_limit(request, deadline - time.monotonic()):
            summary = graph.engine.summarize(sketch, request)
            if self._shards == 1:
                answer = combine(sketch, request, [summary])
                return Reply(None, answer.result, answer.guarantee, answer.warnings)
        arrays = summary_arrays(summary).items()
        packed = {name: (a.dtype.str, list(a.shape), a.tobytes()) for name, a in arrays}
        return Reply(settings=graph.settings.as_dict(), summary=packed)
