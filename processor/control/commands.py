"""The commands that every graph has, and the checks made before any shard sees one."""

from typing import TYPE_CHECKING, Any

from sketches.errors import SketchError
from sketches.params import check
from sketches.settings import sketches_for
from topics.messages import Command

if TYPE_CHECKING:
    from processor.worker import Worker

CHANGES = ("create", "drop", "import")
WITHOUT_ARGUMENTS = ("drop", "status", "graphs", "checkpoint")
ON_ALL_GRAPHS = frozenset({"graphs", "checkpoint"})
BUILT_IN = frozenset({*CHANGES, *WITHOUT_ARGUMENTS})
PAUSED = "intake is paused at the memory budget: drop a graph, raise --memory, or set fresh=false"


def checked(worker: "Worker", command: Command) -> dict[str, Any]:
    """The arguments to put in the log. A query's own are checked by the sketch that has it."""
    name, arguments = command.command, command.arguments
    if name == "create":
        exists = any(command.graph in shard.lanes for shard in worker.shards.values())
        return worker.admit(arguments, exists).as_dict()
    if name == "import":
        offsets, size = arguments.get("manifests"), arguments.get("bytes")
        listed = isinstance(offsets, list) and len(offsets) == worker.deployment.shards
        if not listed or not all(type(n) is int and n >= 0 for n in [*offsets, size]):  # type: ignore[misc]
            raise SketchError("bad_command", "import is sent by 'edgesketch import'")
        worker.budget.require(arguments["bytes"])
    elif name in WITHOUT_ARGUMENTS:
        check((), arguments, name, "bad_command")
    else:
        sketches_for(name)
    return arguments
