"""Gathering commands that can be answered as one question."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from processor.commands import BUILT_IN
from topics.frames import CommandOffset
from topics.messages import Command

WATCH_COMMANDS = ("watch", "unwatch")

_ALONE = frozenset({*BUILT_IN, *WATCH_COMMANDS})
_NAMING_VERTICES = frozenset({"u", "v", "vertices", "side"})
_SMALL_BYTES = 4096
_MOST_BYTES, _MOST_COMMANDS = 128 << 10, 1024


@dataclass
class Group:
    """One command, or queries that differ only in their ids and in the vertices that they name.

    ``size`` is that of their messages. ``offset`` is None unless they are from the control topic.
    """

    commands: list[Command]
    size: int = 0
    offset: CommandOffset | None = None
    kind: str = field(init=False)

    def __post_init__(self) -> None:
        self.kind = _kind(self.commands[0])


def grouped(commands: Iterable[tuple[Command, int, CommandOffset | None]]) -> Iterator[Group]:
    """Groups of commands, given with their sizes. No query passes a command that is no query."""
    open_: dict[tuple[object, ...], Group] = {}
    for command, size, offset in commands:
        if command.command in _ALONE or size > _SMALL_BYTES:
            yield from open_.values()
            yield Group([command], size, offset)
            open_ = {}
            continue
        key = (command.graph, command.fresh, command.timeout, _kind(command))
        if (group := open_.get(key)) is None:
            open_[key] = Group([command], size, offset)
            continue
        group.commands.append(command)
        group.size += size
        if group.size > _MOST_BYTES or len(group.commands) == _MOST_COMMANDS:
            yield open_.pop(key)
    yield from open_.values()


def _kind(command: Command) -> str:
    """What a summary depends on."""
    if command.arguments.keys() <= _NAMING_VERTICES:
        return command.command
    rest = sorted(item for item in command.arguments.items() if item[0] not in _NAMING_VERTICES)
    return f"{command.command} {rest!r}"
