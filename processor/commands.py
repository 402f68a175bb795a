"""What the control agent and the shards say to each other: the built-in commands, and replies."""

import logging
from typing import Any

import msgspec

from sketches.errors import SketchError

CHANGES = ("create", "alter", "drop", "import")
WITHOUT_ARGUMENTS = ("drop", "status", "graphs", "checkpoint")
ON_ALL_GRAPHS = frozenset({"graphs", "checkpoint"})
BUILT_IN = frozenset({*CHANGES, *WITHOUT_ARGUMENTS})

INPUT_LOST = "input_lost"
MOSTLY_REFUSED = "mostly_refused"
PAUSED = "intake is paused at the memory budget: drop a graph, raise --memory, or set fresh=false"

_log = logging.getLogger("edgesketch.control")


class Reply(msgspec.Struct, omit_defaults=True):
    """An error or a result. ``counts`` are the graph's updates and refusals on this shard."""

    error: tuple[str, str] | None = None
    result: dict[str, Any] = {}
    guarantee: dict[str, Any] = msgspec.field(default_factory=lambda: {"kind": "exact"})
    warnings: list[str] = []
    settings: dict[str, Any] | None = None
    as_of: dict[str, dict[str, int]] = {}
    counts: tuple[int, int] = (0, 0)


def error_of(error: Exception, command: str, graph: str) -> tuple[str, str]:
    """The code and message of a command that failed.

    A bug is logged, and becomes ``internal``: the command would otherwise be delivered again, and
    stop every worker in turn.
    """
    if isinstance(error, SketchError):
        return error.code, str(error)
    _log.error("%r failed on graph %r", command, graph, exc_info=error)
    return "internal", f"{type(error).__name__}: {error}"


def no_such_graph(graph: str) -> Reply:
    return Reply(error=("no_such_graph", f"there is no graph {graph!r}"))


def is_mostly_refused(taken: float, refused: float) -> bool:
    return refused > 0 and refused >= 9 * taken
