"""The settings that a graph is to get if an update reaches a shard before its ``create`` does."""

import contextlib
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
        self._pending: dict[str, dict[str, Any] | None] = {}

    def settings_of(self, graph: str) -> dict[str, Any] | None:
        """Blocks the first time that a graph is named, so it is not for the event loop."""
        if graph in self.configured:
            return self.configured[graph]
        if graph not in self._pending and len(self._pending) < 2 * MAX_GRAPHS:
            self._pending[graph] = self._unanswered_create(graph)
        return self._pending.get(graph)

    def forget(self, graph: str) -> None:
        self._pending.pop(graph, None)

    def _unanswered_create(self, graph: str) -> dict[str, Any] | None:
        worker, found = self._worker, None
        for place, unanswered in worker.wait_for(self._unanswered()).items():
            with closing(Scanner(worker.connection, *place)) as scanner:
                start = max(unanswered.start, scanner.bounds().start)
                for _, _, value in scanner.read(start, unanswered.stop):
                    with contextlib.suppress(BadCommand, SketchError):
                        command = parse_command(value)
                        if command.graph == graph and command.command == "drop":
                            found = None
                        elif command.graph == graph and command.command == "create":
                            found = found or worker.admit(command.arguments).as_dict()
        return found

    async def _unanswered(self) -> dict[tuple[str, int], range]:
        worker = self._worker
        places = worker.deployment.places(worker.names.control)
        committed, ends = await worker.cluster.committed(places), await worker.cluster.ends(places)
        ranges = {place: range(committed.get(place, 0), ends[place]) for place in places}
        return {place: offsets for place, offsets in ranges.items() if offsets}
