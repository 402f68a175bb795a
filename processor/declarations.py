"""The settings that a graph is to get if an update reaches a shard before its ``create`` does."""

import contextlib
from collections.abc import Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any

from processor.kafka.reader import Scanner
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
        self._plain: set[str] = set()  # graphs found to have no create on its way

    def settings_of(self, graphs: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Those that have any. Blocks when a graph is new, so it is not for the event loop."""
        new = set(graphs) - self._plain - self.configured.keys()
        pending = self._unanswered_creates(new) if new else {}
        if len(self._plain) < 2 * MAX_GRAPHS:
            self._plain |= new - pending.keys()
        return self.configured | pending

    def forget(self, graph: str) -> None:
        self._plain.discard(graph)

    def _unanswered_creates(self, graphs: set[str]) -> dict[str, dict[str, Any]]:
        worker = self._worker
        found: dict[str, dict[str, Any]] = {}
        for place, unanswered in worker.wait_for(self._unanswered()).items():
            with closing(Scanner(worker.connection, *place)) as scanner:
                start = max(unanswered.start, scanner.bounds().start)
                for _, _, value in scanner.read(start, unanswered.stop):
                    with contextlib.suppress(BadCommand, SketchError, MemoryError):
                        command = parse_command(value)
                        if command.command == "drop":
                            found.pop(command.graph, None)
                        elif command.command == "create" and command.graph in graphs:
                            settings = worker.admit(command.arguments).as_dict()
                            found.setdefault(command.graph, settings)
        return found

    async def _unanswered(self) -> dict[tuple[str, int], range]:
        worker = self._worker
        places = worker.deployment.places(worker.names.control)
        committed, ends = await worker.cluster.committed(places), await worker.cluster.ends(places)
        ranges = {place: range(committed.get(place, 0), ends[place]) for place in places}
        return {place: offsets for place, offsets in ranges.items() if offsets}
