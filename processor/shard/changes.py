"""The commands that change which graphs a shard has: create, alter, drop and import."""

import asyncio
from collections.abc import Callable
from contextlib import closing

from processor.checkpoints.records import CheckpointReader
from processor.commands import Reply, error_of, no_such_graph
from processor.kafka.reader import Scanner
from processor.state.graph import GraphFactory, LiveGraph
from processor.state.partition import TablePartition
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.errors import Unreachable
from topics.frames import CommandOffset, LoggedCommand
from topics.pages import Damaged


class Changes:
    """Makes each change once, however often its command comes. ``open_log`` reads imports."""

    def __init__(
        self, partition: TablePartition, factory: GraphFactory, open_log: Callable[[], Scanner]
    ) -> None:
        self._partition, self._factory, self._open_log = partition, factory, open_log
        self._dropped_early: dict[str, CommandOffset] = {}

    def is_dropping(self, graph: str) -> bool:
        """Whether a graph is gone that the log, as far as it is read, still has."""
        return graph in self._dropped_early

    async def make(self, command: LoggedCommand) -> Reply:
        if reply := self._partition.progress.earlier_outcome(command.command_offset):
            return reply
        if command.command == "alter":
            reply = await self._alter(command)
        else:
            imports = command.command == "import"  # the slow part comes before anything changes
            loaded = await asyncio.to_thread(self._load, command) if imports else None
            reply = self._change(command, loaded)
        self._partition.progress.record(command.command_offset, reply)
        return reply

    def drop_early(self, command: LoggedCommand) -> bool:
        """Drop ahead of a paused log. It will end the same way, and then needs no memory."""
        partition, graph = self._partition, command.graph
        if graph not in partition.graphs or partition.progress.earlier_outcome(
            command.command_offset
        ):
            return False
        partition.remove(graph)
        partition.unsettled.add(graph)
        self._dropped_early[graph] = command.command_offset
        return True

    def _change(self, command: LoggedCommand, loaded: LiveGraph | None) -> Reply:
        partition, name = self._partition, command.graph
        existing, drops = partition.graphs.get(name), command.command == "drop"
        if self.is_dropping(name):
            if self._dropped_early[name] == command.command_offset:
                del self._dropped_early[name]
                partition.unsettled.remove(name)
            return Reply(result={"dropped": True} if drops else {"created": False})
        if drops:
            if existing is None:
                return no_such_graph(name)
            partition.remove(name)
            return Reply(result={"dropped": True})
        full = partition.no_place(True, command.version)
        if existing is None and full:
            return Reply(error=("limit", full))
        reply = self._adopt(existing, loaded) if loaded else self._create(existing, command)
        if reply.settings is not None and not full:
            partition.progress.declared.add(name)
        return reply

    async def _alter(self, command: LoggedCommand) -> Reply:
        """A checkpoint may come before its outcome is recorded. Making it again is harmless."""
        if (graph := self._partition.graphs.get(command.graph)) is None:
            return no_such_graph(command.graph)
        before = graph.settings
        try:
            await graph.alter(before.altered(command.arguments))
        except Exception as error:
            return Reply(error=error_of(error, "alter", command.graph))
        added = [name for name in graph.settings.sketches if name not in before.sketches]
        self._partition.changed = True
        self._partition.checkpoint_soon |= bool(added)  # in a replay the edges may not be exact
        result = {"altered": graph.settings != before, "added": added}
        return Reply(result=result, settings=graph.plain_settings)

    def _adopt(self, existing: LiveGraph | None, loaded: LiveGraph) -> Reply:
        if existing is not None:
            return Reply(error=("graph_exists", f"graph {loaded.name!r} exists; drop it first"))
        self._partition.add(loaded)
        self._partition.checkpoint_soon = True
        error = ("graph_failed", loaded.failure) if loaded.failure else None
        return Reply(error, {"created": True}, settings=loaded.settings.as_dict())

    def _create(self, existing: LiveGraph | None, command: LoggedCommand) -> Reply:
        try:
            wanted = Settings.parse(command.arguments)
            if existing is None:
                self._partition.create(command.graph, wanted)
        except SketchError as error:
            return Reply(error=(error.code, str(error)))
        if existing is not None and (differences := existing.settings.differences(wanted)):
            message = (
                f"graph {command.graph!r} exists with other settings: {'; '.join(differences)}"
            )
            return Reply(error=("graph_exists", message))
        return Reply(result={"created": existing is None}, settings=wanted.as_dict())

    def _load(self, command: LoggedCommand) -> LiveGraph:
        shard = self._partition.number
        try:
            with closing(self._open_log()) as scanner:
                reader = CheckpointReader(scanner, command.arguments["manifests"][shard])
                (bundle,) = reader.index.bundles
                if bundle.nbytes > command.arguments["bytes"]:
                    raise Damaged("it is larger than the command says")
                (arrays,) = reader.load()
            if bundle.header["place"] != [shard, self._factory.shards]:
                raise Damaged("it belongs to another shard")
            return self._factory.restore(command.graph, bundle.header, arrays)
        except Unreachable:
            raise
        except Exception as error:  # the file is a user's, and would fail again on every replay
            # Other shards may have loaded theirs, so the graph must exist here, and say it failed.
            failure = f"shard {shard} could not load the imported graph: {error}"
            return self._factory.restore(command.graph, {"failure": failure}, {})
