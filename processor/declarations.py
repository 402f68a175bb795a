"""The settings that a graph is to get if an update reaches a shard before its ``create`` does."""

import contextlib
import threading
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from processor.kafka.reader import Place
from sketches.errors import SketchError
from topics.limits import MAX_GRAPHS
from topics.messages import BadCommand, parse_command

if TYPE_CHECKING:
    from processor.worker import Worker


class Declarations:
    """Graphs in the configuration file, and those whose ``create`` is not yet answered.

    Commands and updates travel on different topics. Without this, updates sent just after a
    ``create`` could overtake it, and the graph would get the default sketch.
    """

    def __init__(self, worker: "Worker", configured: dict[str, dict[str, Any]]) -> None:
        self.configured = configured
        self._worker = worker
        self._lock = threading.Lock()
        self._settled: set[str] = set()  # graphs that exist, and have no create on its way
        self._scanned: dict[Place, int] = {}
        self._pending: dict[str, tuple[Place, int, dict[str, Any]]] = {}

    def settings_of(self, graphs: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Those that have any. Blocks when a graph is new, so it is not for the event loop."""
        if not (new := set(graphs) - self.configured.keys() - self._settled):
            return self.configured
        with self._lock:
            self._catch_up()
            pending = {graph: it[2] for graph, it in self._pending.items() if graph in new}
        for shard in list(self._worker.shards.values())[:1]:
            self._settled |= {graph for graph in new - pending.keys() if graph in shard.lanes}
        return self.configured | pending

    def forget(self, graph: str) -> None:
        self._settled.discard(graph)

    def _catch_up(self) -> None:
        """Read the commands that have come since last time, and forget those now answered."""
        worker = self._worker
        ends = worker.wait_for(worker.deployment.ends([worker.names.control]))
        if ends == self._scanned and not self._pending:
            return
        committed = worker.wait_for(worker.cluster.committed(ends))
        self._pending = {
            graph: (place, offset, settings)
            for graph, (place, offset, settings) in self._pending.items()
            if offset >= committed.get(place, 0)
        }
        for place, end in ends.items():
            if (start := max(committed.get(place, 0), self._scanned.get(place, 0))) < end:
                start = max(start, worker.wait_for(worker.cluster.beginnings([place]))[place])
                worker.lookup.scan(place, range(start, end), partial(self._read, place))
        self._scanned = ends

    def _read(self, place: Place, offset: int, value: bytes | None) -> None:
        with contextlib.suppress(BadCommand, SketchError, MemoryError):
            command = parse_command(value)
            if command.command == "drop":
                self._pending.pop(command.graph, None)
            elif command.command == "create" and len(self._pending) < 2 * MAX_GRAPHS:
                settings = self._worker.admit(command.arguments).as_dict()
                self._pending.setdefault(command.graph, (place, offset, settings))
