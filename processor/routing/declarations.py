"""The settings that a graph is to get if an update reaches a shard before its ``create`` does."""

import contextlib
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakSet

from processor.kafka.deployment import Deployment
from processor.kafka.fetcher import Lookup
from processor.kafka.reader import TP
from processor.state.graph import GraphFactory, LiveGraph
from processor.tasks import Tasks
from sketches.errors import SketchError
from topics.limits import MAX_GRAPHS
from topics.messages import BadCommand, parse_command


class _Create(NamedTuple):
    tp: TP
    offset: int
    settings: dict[str, Any]


class Declarations:
    """Graphs in the configuration file, and those whose ``create`` is not yet answered.

    Commands and updates travel on different topics. Without this, updates sent just after a
    ``create`` could overtake it, and the graph would get the default sketch. ``find`` gives a
    graph of this worker's table by name, and spares the search for graphs that exist.
    """

    def __init__(
        self,
        configured: dict[str, dict[str, Any]],
        deployment: Deployment,
        lookup: Lookup,
        factory: GraphFactory,
        find: Callable[[str], LiveGraph | None],
        tasks: Tasks,
    ) -> None:
        self._configured, self._deployment, self._lookup = configured, deployment, lookup
        self._factory, self._find, self._tasks = factory, find, tasks
        self._lock = threading.Lock()
        self._settled: WeakSet[LiveGraph] = WeakSet()  # they have no create on its way
        self._scanned: dict[TP, int] = {}
        self._pending: dict[str, _Create] = {}

    def settings_of(self, graphs: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Those that have any. Blocks when a graph is new, so it is not for the event loop."""
        found = {name: self._find(name) for name in graphs if name not in self._configured}
        if not (new := {name for name, graph in found.items() if graph not in self._settled}):
            return self._configured
        with self._lock:
            self._catch_up()
            pending = {name: it.settings for name, it in self._pending.items() if name in new}
            self._settled.update(filter(None, map(found.get, new - pending.keys())))
        return self._configured | pending

    def _catch_up(self) -> None:
        """Read the commands that have come since last time, and forget those now answered."""
        deployment = self._deployment
        ends = self._tasks.wait_for(deployment.ends([deployment.names.control]))
        if ends == self._scanned and not self._pending:
            return
        unanswered = self._tasks.wait_for(deployment.unanswered())
        self._pending = {
            name: it for name, it in self._pending.items() if it.offset >= unanswered[it.tp].start
        }
        for tp, offsets in unanswered.items():
            if unread := range(max(offsets.start, self._scanned.get(tp, 0)), offsets.stop):
                self._lookup.scan(tp, unread, partial(self._read, tp))
            self._scanned[tp] = offsets.stop

    def _read(self, tp: TP, offset: int, value: bytes | None) -> None:
        with contextlib.suppress(BadCommand, SketchError, MemoryError):
            command = parse_command(value)
            if command.command == "drop":
                self._pending.pop(command.graph, None)
            elif command.command == "create" and len(self._pending) < 2 * MAX_GRAPHS:
                settings = self._factory.check(command.arguments).as_dict()
                if not (settings.get("feed") and self._deployment.names.feed_fault(command.graph)):
                    self._pending.setdefault(command.graph, _Create(tp, offset, settings))
