"""The graphs' settings as the controller knows them, for the work that goes on unasked."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Protocol

from processor.tasks import Tasks
from topics.messages import Command


class Service(Protocol):
    """Something that runs for the graphs with a certain setting, such as a feed."""

    async def start(self) -> None: ...

    def stop(self) -> None: ...

    def follow(self, graph: str, settings: dict[str, Any]) -> None:
        """A graph has these settings now. They are empty if it is gone."""

    def listed(self, graphs: set[str]) -> None:
        """These are all the graphs that there are, and each has been followed."""

    async def settled(self, graph: str) -> None:
        """Wait for whatever should be done before the result of a change goes out."""


class Catalogue:
    """Tells the services of every graph at the start, and then of each change."""

    def __init__(
        self,
        ask: Callable[[Command], Awaitable[dict[str, Any]]],
        services: Sequence[Service],
        tasks: Tasks,
    ) -> None:
        self._ask, self._services, self._tasks = ask, services, tasks
        self._listing: asyncio.Task[None] | None = None
        self._changed: set[str] = set()  # since a listing was asked for
        self._stopped = False

    async def start(self) -> None:
        for service in self._services:
            await service.start()
        self._list(fresh=False)

    def stop(self) -> None:
        self._stopped = True
        if self._listing is not None:
            self._listing.cancel()
        for service in self._services:
            service.stop()

    async def note(self, command: Command, result: dict[str, Any]) -> None:
        """Follow a change, before its result goes out."""
        if self._stopped:
            return
        if not result["ok"]:
            if result["error"]["code"] == "timeout" or command.command == "import":
                self._list(fresh=True)  # it may take effect all the same
            return
        if self._listing is not None and not self._listing.done():
            self._changed.add(command.graph)
        for service in self._services:
            service.follow(command.graph, result["result"].get("settings", {}))
        for service in self._services:
            await service.settled(command.graph)

    def _list(self, fresh: bool) -> None:
        async def ask() -> None:
            command = Command("catalogue", "default", "graphs", {}, fresh, timeout=3600)
            while not (listing := await self._ask(command))["ok"]:
                await asyncio.sleep(1)
            found = {row["graph"]: row["settings"] for row in listing["result"]["graphs"]}
            for service in self._services:
                for graph in found.keys() - self._changed:
                    service.follow(graph, found[graph])
                service.listed(found.keys() | self._changed)

        if self._listing is not None:
            self._listing.cancel()
        self._listing, self._changed = self._tasks.spawn(ask()), set()
