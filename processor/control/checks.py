"""Checking a command before any shard sees it, so that no shard can fail on it."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from processor.commands import CHANGES, WITHOUT_ARGUMENTS
from processor.state.budget import Budget
from processor.state.graph import GraphFactory, LiveGraph
from sketches.errors import SketchError
from sketches.params import check
from sketches.settings import Settings, sketches_for
from topics.messages import Command


class Checks:
    """``find`` gives a graph as a shard of this worker has it.

    ``configured`` are the graphs of the configuration. ``prepare`` may make ready for a change
    that has passed the other checks, or refuse it.
    """

    def __init__(
        self,
        factory: GraphFactory,
        budget: Budget,
        find: Callable[[str], LiveGraph | None],
        configured: Mapping[str, Mapping[str, Any]],
    ) -> None:
        self._factory, self._budget, self._find = factory, budget, find
        self._configured = configured
        self.prepare: Callable[[Command, dict[str, Any]], Awaitable[None]] | None = None

    async def arguments_of(self, command: Command) -> dict[str, Any]:
        """The arguments to put in the log. A query's own are checked by the sketch that has it."""
        arguments = self._checked(command)
        if self.prepare is not None and command.command in CHANGES:
            await self.prepare(command, arguments)
        return arguments

    def _check_alter(self, command: Command) -> None:
        """The shards check the rest, against the settings that the graph has by then."""
        arguments, graph = command.arguments, self._find(command.graph)
        added, removed = arguments.get("add"), arguments.get("remove")
        if not arguments:
            raise SketchError("bad_command", "alter needs feed, add or remove")
        if command.graph in self._configured and isinstance(removed, list):
            for name in Settings.parse(self._configured[command.graph]).sketches:
                if name in removed:
                    message = f"the configuration gives the graph {name}; change that first"
                    raise SketchError("bad_settings", message)
        if added and graph is not None:
            new = Settings.parse(graph.plain_settings | {"sketches": added, "feed": False})
            self._budget.require(new.expected_bytes(graph.status["edges"] * self._factory.shards))

    def _checked(self, command: Command) -> dict[str, Any]:
        name, arguments = command.command, command.arguments
        if name == "create":
            return self._factory.check(arguments, self._find(command.graph) is not None).as_dict()
        if name == "alter":
            self._check_alter(command)
            return arguments
        if name == "import":
            offsets = arguments.get("manifests")
            numbers = [*offsets, arguments.get("bytes")] if isinstance(offsets, list) else []
            sound = all(type(n) is int and n >= 0 for n in (*numbers, arguments.get("labels", 0)))
            if not sound or len(numbers) != self._factory.shards + 1:
                raise SketchError("bad_command", "import is sent by 'edgesketch import'")
            self._budget.require(arguments["bytes"])
        elif name in WITHOUT_ARGUMENTS:
            check((), arguments, name, "bad_command")
        else:
            sketches_for(name)
        return arguments
