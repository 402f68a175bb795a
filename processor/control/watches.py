"""Standing queries. They are kept in the meta topic, so the next control agent takes them over."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import msgspec

from processor.control.commands import WITHOUT_ARGUMENTS
from processor.deployment import read_meta
from sketches.errors import SketchError
from sketches.params import Param, check
from sketches.settings import sketches_for
from topics.messages import Command, failure, success

if TYPE_CHECKING:
    from processor.worker import Worker

WATCH_COMMANDS = ("watch", "unwatch")
MAX_WATCHES = 256
INTERVAL = Param("interval", "number", "least seconds between results", 1.0, low=0.05, high=86400)

_KEY = "watch/"
_PASSING = ("timeout", "memory_budget")  # these say nothing about the graph
_RECHECK_SECONDS = 5  # a create, drop or import changes an answer without any new input


class Watches:
    def __init__(
        self, worker: "Worker", publish: Callable[[Command, dict[str, Any]], Awaitable[None]]
    ) -> None:
        self._worker, self._publish = worker, publish
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._lock = asyncio.Lock()

    async def start(self) -> None:
        for key, stored in (await asyncio.to_thread(read_meta, self._worker.connection)).items():
            if key.startswith(_KEY):
                self._follow(Command(**stored["query"]), stored["interval"], stored["answer"])

    def stop(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    async def obey(self, command: Command) -> None:
        async with self._lock:
            try:
                result = await (self._add if command.command == "watch" else self._remove)(command)
            except SketchError as error:
                result = failure(command, error.code, str(error))
            await self._publish(command, result)

    async def _add(self, command: Command) -> dict[str, Any]:
        """The first result of a watch is the query's present answer."""
        arguments = dict(command.arguments)
        name, given = arguments.pop("query", None), arguments.pop("interval", None)
        interval = check([INTERVAL], {"interval": given}, "watch", "bad_command")["interval"]
        if not isinstance(name, str) or name in ("create", "import", *WITHOUT_ARGUMENTS):
            raise SketchError("bad_command", "watch needs query: the name of a sketch's query")
        sketches_for(name)
        if len(self._tasks) >= MAX_WATCHES and str(command.id) not in self._tasks:
            raise SketchError(
                "limit", f"there are {MAX_WATCHES} watches already, which is the limit"
            )
        query = replace(command, command=name, arguments=arguments, fresh=True)
        result = await self._worker.coordinator.ask(query)
        if result["ok"] or result["error"]["code"] in ("no_such_graph", "undetermined"):
            self._cancel(str(command.id))
            await self._store(query, interval, _digest(result))
            self._follow(query, interval, _digest(result))
            return result | {"watch": True}
        return result

    async def _remove(self, command: Command) -> dict[str, Any]:
        name = command.arguments.get("watch")
        if not isinstance(name, str | int) or len(command.arguments) > 1:
            raise SketchError("bad_command", "unwatch takes only watch: the id of a watch command")
        if not self._cancel(str(name)):
            raise SketchError("no_such_watch", f"there is no watch {name!r:.200}")
        await self._worker.deployment.remember(f"{_KEY}{name}", None)
        return success(command, {"watch": name}, {"kind": "exact"}, [], {})

    def _cancel(self, name: str) -> bool:
        task = self._tasks.pop(name, None)
        return task is not None and task.cancel()

    def _follow(self, query: Command, interval: float, answer: str) -> None:
        self._tasks[str(query.id)] = self._worker.spawn(self._run(query, interval, answer))

    async def _run(self, query: Command, interval: float, answer: str) -> None:
        worker, loop = self._worker, asyncio.get_running_loop()
        seen, asked = None, loop.time()
        while True:
            await asyncio.sleep(interval)
            ends = await worker.barrier.input_ends()
            if ends == seen and loop.time() < asked + _RECHECK_SECONDS:
                continue
            result = await worker.coordinator.ask(query)
            if not result["ok"] and result["error"]["code"] in _PASSING:
                continue
            seen, asked = ends, loop.time()
            if _digest(result) != answer:
                answer = _digest(result)
                await self._store(query, interval, "")  # a crash now leaves the last result unknown
                await self._publish(query, result | {"watch": True})
                await self._store(query, interval, answer)

    async def _store(self, query: Command, interval: float, answer: str) -> None:
        stored = {"query": asdict(query), "interval": interval, "answer": answer}
        await self._worker.deployment.remember(f"{_KEY}{query.id}", stored)


def _digest(result: dict[str, Any]) -> str:
    """What must change for a watch to fire. Edge and vertex totals alone move with every update."""
    answer = result["result"] if result["ok"] else result["error"]["code"]
    if result["ok"] and result["command"] == "components":
        answer = answer["count"]
    return hashlib.blake2b(msgspec.json.encode(answer, order="sorted"), digest_size=16).hexdigest()
