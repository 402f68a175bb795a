"""Keeping commands in the order of the control topic, wherever their order can be seen."""

import asyncio
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from processor.commands import BUILT_IN, CHANGES, ON_ALL_GRAPHS
from topics.messages import Command


@dataclass(eq=False)
class Turn:
    """One command's place. It may go to the shards once all its events are set."""

    command: Command
    after_logged: list[asyncio.Event] = field(default_factory=list)
    after_answered: list[asyncio.Event] = field(default_factory=list)
    logged: asyncio.Event = field(default_factory=asyncio.Event)
    answered: asyncio.Event = field(default_factory=asyncio.Event)

    def finish(self) -> None:
        self.logged.set()
        self.answered.set()


class Turns:
    """Changes keep their order among themselves, and with the queries of their graph.

    Queries change nothing, so one that waits for memory holds up no other. They do not enter
    the log, so a change waits until the earlier queries of its graph are answered.
    """

    def __init__(self) -> None:
        self._open: dict[Turn, None] = {}
        self._changes: dict[Turn, None] = {}

    @contextlib.contextmanager
    def take(self, command: Command, logged: bool) -> Iterator[Turn]:
        turn, changes = Turn(command), command.command in CHANGES
        if not logged:
            yield turn
            return
        for earlier in self._open if changes else self._changes:
            other = earlier.command
            if changes and other.command in CHANGES:
                turn.after_logged.append(earlier.logged)
            elif changes and other.graph == command.graph and other.command not in BUILT_IN:
                turn.after_answered.append(earlier.answered)
            elif other.graph == command.graph or {other.command, command.command} & ON_ALL_GRAPHS:
                turn.after_logged.append(earlier.logged)
        self._open[turn] = None
        if changes:
            self._changes[turn] = None
        try:
            yield turn
        finally:
            del self._open[turn]
            self._changes.pop(turn, None)
            turn.finish()
