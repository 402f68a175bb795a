"""The wall clock, written to every shard's log so that a replay expires the same edges."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from processor.kafka.reader import TP
from processor.kafka.writer import Writer
from processor.tasks import Tasks
from topics.frames import LOG_VERSION, Tick, encode_record

_LEAST_SECONDS, _MOST_SECONDS = 0.05, 1.0
_TICKS_IN_A_WINDOW = 10


class Clock:
    """Ticks while any graph follows the wall clock. ``log`` has each shard's partition."""

    def __init__(self, writer: Writer, log: Sequence[TP], tasks: Tasks) -> None:
        self.windows: dict[str, float] = {}
        self.known = asyncio.Event()
        """Clear while a new controller finds out which graphs those are."""
        self.known.set()
        self._writer, self._log, self._tasks = writer, log, tasks
        self._ticking: asyncio.Task[None] | None = None
        self._last = 0

    def tick(self) -> int:
        """Write the present, and return it. While Kafka is away, it is the last one written."""
        if (now := int(time.time() * 1e3)) > self._last and self._writer.stalled_seconds < 1:
            self._last, record = now, encode_record(Tick(LOG_VERSION, now))
            for tp in self._log:
                self._writer.put(*tp, record)
        return self._last

    async def start(self) -> None:
        self.known.clear()

    def stop(self) -> None:
        self.listed(set())

    def follow(self, graph: str, settings: dict[str, Any]) -> None:
        self.windows.pop(graph, None)
        if settings.get("clock") == "wall":
            self.windows[graph] = settings["window"]
            if self._ticking is None or self._ticking.done():
                self._ticking = self._tasks.spawn(self._run())

    def listed(self, graphs: set[str]) -> None:
        self.windows = {graph: it for graph, it in self.windows.items() if graph in graphs}
        self.known.set()

    async def settled(self, graph: str) -> None:
        pass

    async def _run(self) -> None:
        while self.windows:
            self.tick()
            pause = min(self.windows.values()) / _TICKS_IN_A_WINDOW
            await asyncio.sleep(min(max(pause, _LEAST_SECONDS), _MOST_SECONDS))
