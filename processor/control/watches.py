"""Standing queries. They are kept in the meta topic, so the next control agent takes them over."""

import asyncio
import hashlib
import logging
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from processor.commands import BUILT_IN, PAUSED
from processor.control.barrier import Barrier
from processor.control.coordinator import Coordinator
from processor.control.results import Results
from processor.kafka.meta import Meta, StoredWatch
from processor.tasks import Tasks
from sketches.errors import SketchError
from sketches.params import Param, check
from sketches.settings import sketches_for
from topics.limits import MAX_RECORD_BYTES
from topics.messages import Command, failure, success

WATCH_COMMANDS = ("watch", "unwatch")
MAX_WATCHES = 256
MAX_WATCH_BYTES = 16 << 20
"""All watches together, as JSON."""

INTERVAL = Param("interval", "number", "least seconds between results", 1.0, low=0.05, high=86400)

_log = logging.getLogger("edgesketch.control")
_KEY = "watch/"
_RECHECK_SECONDS = 5  # a create, drop or import changes an answer without any new input
_AT_ONCE = 4  # checks of one graph, so that a command never waits behind all its watches
_LARGE = 4096  # larger watches are decoded one at a time
_DECODER = msgspec.json.Decoder(Command)


@dataclass
class _Watch:
    stored: StoredWatch
    task: asyncio.Task[None]


class Watches:
    """Checks each watch once an interval, and publishes its result when that changes."""

    def __init__(
        self, coordinator: Coordinator, barrier: Barrier, results: Results, meta: Meta, tasks: Tasks
    ) -> None:
        self._coordinator, self._barrier, self._meta = coordinator, barrier, meta
        self._publish, self._tasks = results.publish, tasks
        self._watches: dict[str, _Watch] = {}
        self._lock = asyncio.Lock()
        self._checking: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        self._checking_large = asyncio.Semaphore(1)

    async def start(self) -> None:
        for name, stored in (await self._meta.read(_KEY, StoredWatch)).items():
            try:
                query = _DECODER.decode(stored.query)
                _check_query(query.command)
            except (msgspec.DecodeError, SketchError) as error:
                _log.warning("the stored watch %r is ignored: %s", name, error)
            else:
                self._follow(name, query.graph, stored)

    def stop(self) -> None:
        for watch in self._watches.values():
            watch.task.cancel()

    async def obey(self, command: Command) -> None:
        async with self._lock:
            try:
                await (self._add if command.command == "watch" else self._remove)(command)
            except SketchError as error:
                await self._publish(command, failure(command, error.code, str(error)))

    async def _add(self, command: Command) -> None:
        """The first result of a watch is the query's present answer."""
        arguments, name = dict(command.arguments), str(command.id)
        asked, given = arguments.pop("query", None), arguments.pop("interval", None)
        interval = check([INTERVAL], {"interval": given}, "watch", "bad_command")["interval"]
        query = replace(command, command=_check_query(asked), arguments=arguments, fresh=True)
        encoded = msgspec.Raw(msgspec.json.encode(query))
        self._check_room(name, len(encoded))
        async with self._coordinator.answer(query) as result:
            if result["ok"] or result["error"]["code"] in ("no_such_graph", "undetermined"):
                self._cancel(name)
                stored = StoredWatch(encoded, interval, await asyncio.to_thread(_digest, result))
                await self._meta.write(_KEY + name, stored)
                self._follow(name, query.graph, stored)
                result |= {"watch": True}
            await self._publish(command, result)

    async def _remove(self, command: Command) -> None:
        name = command.arguments.get("watch")
        if not isinstance(name, str | int) or len(command.arguments) > 1:
            raise SketchError("bad_command", "unwatch takes only watch: the id of a watch command")
        if not self._cancel(str(name)):
            raise SketchError("no_such_watch", f"there is no watch {name!r:.200}")
        await self._meta.write(f"{_KEY}{name}", None)
        await self._publish(command, success(command, {"watch": name}, {"kind": "exact"}, [], {}))

    def _check_room(self, name: str, size: int) -> None:
        others = [len(it.stored.query) for other, it in self._watches.items() if other != name]
        if len(others) >= MAX_WATCHES:
            raise SketchError("limit", f"there are {MAX_WATCHES} watches, which is the limit")
        if size > MAX_RECORD_BYTES or size + sum(others) > MAX_WATCH_BYTES:
            raise SketchError(
                "limit",
                f"as JSON, a watch has at most {MAX_RECORD_BYTES:,} bytes, and all of them "
                f"together {MAX_WATCH_BYTES:,}",
            )

    def _cancel(self, name: str) -> bool:
        watch = self._watches.pop(name, None)
        return watch is not None and watch.task.cancel()

    def _follow(self, name: str, graph: str, stored: StoredWatch) -> None:
        self._watches[name] = _Watch(stored, self._tasks.spawn(self._run(name, graph, stored)))

    async def _run(self, name: str, graph: str, stored: StoredWatch) -> None:
        loop = asyncio.get_running_loop()
        turn = self._checking.setdefault(graph, asyncio.Semaphore(_AT_ONCE))
        seen, asked = None, loop.time()
        while True:
            await asyncio.sleep(stored.interval)
            ends = await self._barrier.input_ends(graph)
            if ends != seen or loop.time() >= asked + _RECHECK_SECONDS:
                async with self._checking_large if len(stored.query) > _LARGE else turn:
                    if await self._check(_KEY + name, stored):
                        seen, asked = ends, loop.time()

    async def _check(self, key: str, stored: StoredWatch) -> bool:
        """Ask, and publish the result if it is a new one. False if the check must be repeated."""
        query, meta = _DECODER.decode(stored.query), self._meta
        async with self._coordinator.answer(query) as result:
            error = result.get("error", {})
            if error.get("code") == "timeout" or error.get("message") == PAUSED:
                return False  # these say nothing about the graph
            if (digest := await asyncio.to_thread(_digest, result)) != stored.answer:
                stored.answer = ""  # a crash now leaves the last result unknown
                await meta.write(key, stored)
                await self._publish(query, result | {"watch": True})
                stored.answer = digest
                await meta.write(key, stored)
            return True


def _check_query(name: object) -> str:
    if not isinstance(name, str) or name in BUILT_IN:
        raise SketchError("bad_command", "watch needs query: the name of a sketch's query")
    sketches_for(name)
    return name


def _digest(result: dict[str, Any]) -> str:
    """What must change for a watch to fire. Edge and vertex totals alone move with every update."""
    answer = result["result"] if result["ok"] else result["error"]["code"]
    if result["ok"] and result["command"] == "components":
        answer = answer["count"]
    return hashlib.blake2b(msgspec.json.encode(answer, order="sorted"), digest_size=16).hexdigest()
