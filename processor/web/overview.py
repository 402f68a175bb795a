"""What the status page shows. Shards are asked only when a page polls, and once for all pages."""

import asyncio
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from processor.web.lag import Lag, LagReader
from processor.web.view import View
from topics.messages import Command

_SHARED_SECONDS = 0.9  # a reading serves every poll for this long
_POLL_SECONDS = 1.5  # a poll waits this long for a new reading, then takes the old one
_WATCHED_SECONDS = 5
_RATE_SECONDS = 10
_RECOUNT_SECONDS = 30  # equal counters nearly always mean the same graph, but not after a drop
_TIMEOUT_SECONDS = 10
_REST = 19  # seconds left to ingest for each second spent counting components
_POINTS = 600


@dataclass
class _Graph:
    row: dict[str, Any] = field(default_factory=dict)
    totals: deque[tuple[float, int]] = field(default_factory=deque)
    history: deque[tuple[float, int]] = field(default_factory=lambda: deque(maxlen=_POINTS))
    answer: dict[str, Any] | None = None
    counted: dict[str, Any] | None = None  # the row that the answer belongs to
    counted_at: float = float("-inf")

    def note(self, row: dict[str, Any], now: float) -> None:
        """Take a new status, and add the rate of updates lately."""
        self.totals.append((now, row["updates"]))
        while self.totals[0][0] < now - _RATE_SECONDS:
            self.totals.popleft()
        since, updates = self.totals[0]
        self.row = row | {
            "rate": (row["updates"] - updates) / (now - since) if since < now else None
        }

    def is_counted(self, now: float) -> bool:
        return (
            self.counted is not None
            and now < self.counted_at + _RECOUNT_SECONDS
            and all(self.row[name] == self.counted[name] for name in ("updates", "edges"))
        )


class Overview:
    """The status page's readings, and their short history."""

    def __init__(self, view: View, lag: LagReader) -> None:
        self._view, self._lag_reader = view, lag
        self._graphs: dict[str, _Graph] = {}
        self._watched: dict[str | None, float] = {}  # None is the first graph
        self._lag: Lag | None = None
        self._problem: str | None = "waiting for the first reading"
        self._reading: asyncio.Task[None] | None = None
        self._next_reading = self._next_count = self._read_at = 0.0

    async def read(self, graph: str | None) -> dict[str, Any]:
        """Every graph's status, and the components of one: by default the first."""
        view, now = self._view, time.monotonic()
        self._watched[graph if graph in self._graphs else None] = now
        if view.ready.is_set():
            if self._reading is None or (self._reading.done() and now >= self._next_reading):
                self._next_reading = now + _SHARED_SECONDS
                self._reading = asyncio.create_task(self._refresh())
            for finished in (await asyncio.wait([self._reading], timeout=_POLL_SECONDS))[0]:
                finished.result()
        name = self._chosen(graph)
        chosen, lag = _Graph() if name is None else self._graphs[name], self._lag
        rejects, has_feed = view.rejects, chosen.row.get("settings", {}).get("feed")
        used = sum(shard.partition.nbytes for shard in view.shards.values())
        used += view.budget.combined if view.budget else 0
        return {
            "now": time.time(),
            "read_at": self._read_at or None,
            "prefix": view.prefix,
            "problem": self._problem if view.ready.is_set() else "the worker is not ready",
            "shards": sorted(view.shards),
            "lag": lag and {"input": sum(lag.inputs.values()), "log": sum(lag.shards.values())},
            "memory": {"used": used, "budget": view.memory_limit},
            "graphs": [it.row for it in self._graphs.values()],
            "graph": name,
            "components": chosen.answer,
            "events": view.events.of(name) if view.events and name and has_feed else None,
            "history": list(chosen.history),
            "rejected": rejects.count if rejects else 0,
            "rejects": list(rejects.latest)[::-1] if rejects else [],
        }

    def close(self) -> None:
        if self._reading is not None:
            self._reading.cancel()

    def _chosen(self, graph: str | None) -> str | None:
        return graph if graph in self._graphs else next(iter(self._graphs), None)

    async def _refresh(self) -> None:
        listing, self._lag = await asyncio.gather(
            self._ask("graphs"), self._lag_reader.read(self._view.lag)
        )
        if not listing["ok"]:
            self._problem = listing["error"]["message"]
            return
        now, earlier, self._graphs = time.monotonic(), self._graphs, {}
        self._problem = None if self._lag else "the broker does not answer"
        self._read_at = time.time()
        for row in listing["result"]["graphs"]:
            graph = earlier.get(row["graph"])
            if graph is None or row["updates"] < graph.row["updates"]:  # dropped, and made again
                graph = _Graph()
            graph.note(row, now)
            self._graphs[row["graph"]] = graph
        self._watched = {g: at for g, at in self._watched.items() if at > now - _WATCHED_SECONDS}
        if now >= self._next_count:
            await self._count_watched()

    async def _count_watched(self) -> None:
        names, started = {self._chosen(name) for name in self._watched}, time.monotonic()
        watched = [graph for name, graph in self._graphs.items() if name in names]
        for graph in sorted(watched, key=lambda graph: graph.counted_at):
            if time.monotonic() > started + _SHARED_SECONDS:
                break  # the others are first next time
            if not graph.is_counted(started):
                graph.answer = await self._components(graph.row)
                graph.counted = graph.row if "count" in graph.answer else None
                graph.counted_at = time.monotonic()
            if graph.answer is not None and "count" in graph.answer:
                graph.history.append((time.time(), graph.answer["count"]))
        now = time.monotonic()
        self._next_count = now + _REST * (now - started)

    async def _components(self, row: dict[str, Any]) -> dict[str, Any]:
        message = await self._ask("components", row["graph"])
        lacking = not message["ok"] and message["error"]["code"] == "no_such_sketch"
        if lacking and "component_estimate" in row["settings"]["sketches"]:
            message = await self._ask("component_estimate", row["graph"])
        if not message["ok"]:
            return {"error": message["error"]["message"]}
        result = message["result"]
        return {
            "count": result.get("count", result.get("estimate")),
            "sizes": result["sizes"],
            "vertices": result["vertices"],
            "guarantee": message["guarantee"],
            "warnings": message["warnings"],
        }

    async def _ask(self, command: str, graph: str = "default") -> dict[str, Any]:
        asked = Command("page", graph, command, fresh=False, timeout=_TIMEOUT_SECONDS)
        assert self._view.ask is not None  # a worker that is ready has connected
        return await self._view.ask(asked)
