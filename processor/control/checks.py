"""Checking a command before any shard sees it, so that no shard can fail on it."""

from collections.abc import Callable
from typing import Any

from processor.commands import WITHOUT_ARGUMENTS
from processor.state.budget import Budget
from processor.state.graph import GraphFactory
from sketches.errors import SketchError
from sketches.params import check
from sketches.settings import sketches_for
from topics.messages import Command


class Checks:
    """``exists`` says whether a shard of this worker has a graph."""

    def __init__(
        self, factory: GraphFactory, budget: Budget, exists: Callable[[str], bool]
    ) -> None:
        self._factory, self._budget, self._exists = factory, budget, exists

    def arguments_of(self, command: Command) -> dict[str, Any]:
        """The arguments to put in the log. A query's own are checked by the sketch that has it."""
        name, arguments = command.command, command.arguments
        if name == "create":
            return self._factory.check(arguments, self._exists(command.graph)).as_dict()
        if name == "import":
            offsets = arguments.get("manifests")
            numbers = [*offsets, arguments.get("bytes")] if isinstance(offsets, list) else []
            sound = all(type(number) is int and number >= 0 for number in numbers)
            if not sound or len(numbers) != self._factory.shards + 1:
                raise SketchError("bad_command", "import is sent by 'edgesketch import'")
            self._budget.require(arguments["bytes"])
        elif name in WITHOUT_ARGUMENTS:
            check((), arguments, name, "bad_command")
        else:
            sketches_for(name)
        return arguments
