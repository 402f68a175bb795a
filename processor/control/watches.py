"""Standing queries. They are kept in the meta topic, so the next control agent takes them over."""

import asyncio
import hashlib
import logging
import math
from collections.abc import Coroutine
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from processor.commands import BUILT_IN, PAUSED
from processor.control.barrier import Barrier
from processor.control.coordinator import Answered, Coordinator
from processor.control.groups import Group, grouped
from processor.control.results import Results
from processor.control.rounds import Asked, Rounds
from processor.kafka.meta import Meta, StoredWatch
from processor.kafka.reader import TP
from processor.tasks import Tasks
from sketches.errors import SketchError
from sketches.params import Param, check
from sketches.settings import sketches_for
from topics.frames import CLOCK
from topics.limits import MAX_RECORD_BYTES
from topics.messages import Command, failure, success

MAX_WATCHES = 256
MAX_WATCH_BYTES = 16 << 20
"""All watches together, as JSON."""

INTERVAL = Param("interval", "number", "least seconds between results", 1.0, low=0.05, high=86400)

_log = logging.getLogger("edgesketch.control")
_KEY = "watch/"
_LARGE = 4096  # larger watches are decoded one at a time
_LOOK_SECONDS = 60
_DECODER = msgspec.json.Decoder(Command)


@dataclass(eq=False)
class _Watch:
    name: str
    graph: str
    stored: StoredWatch
    due: float  # on the loop's clock; never, while it is being checked
    seen: object = None  # the state of the graph that it was last asked about


class Watches:
    """Checks each watch once an interval, and publishes its result when that changes.

    The watches of one graph and interval are checked together, and only if the graph has changed.
    """

    def __init__(
        self,
        coordinator: Coordinator,
        barrier: Barrier,
        rounds: Rounds,
        results: Results,
        meta: Meta,
        tasks: Tasks,
    ) -> None:
        self._coordinator, self._barrier, self._rounds = coordinator, barrier, rounds
        self._results, self._meta, self._tasks = results, meta, tasks
        self._watches: dict[str, _Watch] = {}
        self._timers: set[tuple[str, float]] = set()
        self._running: set[asyncio.Task[None]] = set()
        self._lock, self._checking_large = asyncio.Lock(), asyncio.Lock()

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
        for task in self._running:
            task.cancel()

    async def obey(self, command: Command) -> None:
        async with self._lock:
            try:
                await (self._add if command.command == "watch" else self._remove)(command)
            except SketchError as error:
                await self._results.publish_one(command, failure(command, error.code, str(error)))

    async def _add(self, command: Command) -> None:
        """The first result of a watch is the query's present answer."""
        arguments, name = dict(command.arguments), str(command.id)
        asked, given = arguments.pop("query", None), arguments.pop("interval", None)
        interval = check([INTERVAL], {"interval": given}, "watch", "bad_command")["interval"]
        query = replace(command, command=_check_query(asked), arguments=arguments, fresh=True)
        encoded = msgspec.Raw(msgspec.json.encode(query))
        self._check_room(name, len(encoded))

        async def deliver(answered: Answered) -> None:
            (result,) = answered.results
            if result["ok"] or result["error"]["code"] in ("no_such_graph", "undetermined"):
                self._watches.pop(name, None)
                stored = StoredWatch(encoded, interval, await asyncio.to_thread(_digest, result))
                await self._meta.write(_KEY + name, stored)
                self._follow(name, query.graph, stored)
                result |= {"watch": True}
            await self._results.publish(answered)

        await self._coordinator.answer(Group([query], len(encoded)), deliver)

    async def _remove(self, command: Command) -> None:
        name = command.arguments.get("watch")
        if not isinstance(name, str | int) or len(command.arguments) > 1:
            raise SketchError("bad_command", "unwatch takes only watch: the id of a watch command")
        if self._watches.pop(str(name), None) is None:
            raise SketchError("no_such_watch", f"there is no watch {name!r:.200}")
        await self._meta.write(f"{_KEY}{name}", None)
        await self._results.publish_one(
            command, success(command, {"watch": name}, {"kind": "exact"}, [], {})
        )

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

    def _follow(self, name: str, graph: str, stored: StoredWatch) -> None:
        due = asyncio.get_running_loop().time() + stored.interval
        self._watches[name] = _Watch(name, graph, stored, due)
        if (graph, stored.interval) not in self._timers:
            self._timers.add((graph, stored.interval))
            self._spawn(self._run(graph, stored.interval))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._tasks.spawn(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    async def _run(self, graph: str, interval: float) -> None:
        loop, looked, state = asyncio.get_running_loop(), None, None
        while True:
            await asyncio.sleep(interval)
            watches = [
                it
                for it in self._watches.values()
                if (it.graph, it.stored.interval) == (graph, interval)
            ]
            if not watches:
                self._timers.remove((graph, interval))
                return
            ends, floors = await self._barrier.input_ends(graph), await self._barrier.floors()
            if (ends, floors) != looked or CLOCK in self._barrier.topics_of(graph):
                # Other graphs' updates also move the ends.
                state = await self._version(graph, ends), floors
                looked = (ends, floors) if state[0] is not None else None
            due = [it for it in watches if it.due <= loop.time() and it.seen != state]
            if due and looked is not None:
                await asyncio.wait(self._check_all(due, state), timeout=max(interval, 1))

    async def _version(self, graph: str, ends: dict[TP, int]) -> object:
        """It is another whenever the answers may be. None if the shards cannot say just now."""
        asked = Asked(None, 0, ends, asyncio.get_running_loop().time() + _LOOK_SECONDS)
        try:
            return (await self._rounds.ask(graph, True, asked)).versions
        except TimeoutError:
            return None
        except SketchError as error:
            return None if str(error) == PAUSED else error.code

    def _check_all(self, watches: list[_Watch], state: object) -> list[asyncio.Task[None]]:
        async def alone(watch: _Watch) -> None:
            async with self._checking_large:
                await self._check(Group([_query(watch)], len(watch.stored.query)), by_name, state)

        by_name = {watch.name: watch for watch in watches}
        for watch in watches:
            watch.due = math.inf
        sizes = {watch: len(watch.stored.query) for watch in watches}
        small = ((_query(watch), size, None) for watch, size in sizes.items() if size <= _LARGE)
        checks = [self._check(group, by_name, state) for group in grouped(small)]
        checks += (alone(watch) for watch, size in sizes.items() if size > _LARGE)
        return list(map(self._spawn, checks))

    async def _check(self, group: Group, by_name: dict[str, _Watch], state: object) -> None:
        """Ask, and publish the results that are new."""

        async def deliver(answered: Answered) -> None:
            def digests() -> list[str]:
                return list(map(_digest, answered.results))

            new = []
            found = await asyncio.to_thread(digests) if answered.large else digests()
            for query, result, digest in zip(*answered[:2], found, strict=True):
                watch, error = by_name[str(query.id)], result.get("error", {})
                # These two say nothing about the graph.
                if error.get("code") != "timeout" and error.get("message") != PAUSED:
                    watch.seen = state
                if watch.seen is state and digest != watch.stored.answer:
                    new.append((watch, digest, query, result | {"watch": True}))
                else:
                    watch.due = 0
            await self._store([(it[0], "") for it in new])  # after a crash, any may have gone out
            if new := [it for it in new if self._watches.get(it[0].name) is it[0]]:
                queries, results = [it[2] for it in new], [it[3] for it in new]
                await self._results.publish(Answered(queries, results, answered.large))
                await self._store([it[:2] for it in new])
            for watch, *_ in new:
                watch.due = asyncio.get_running_loop().time() + watch.stored.interval

        await self._coordinator.answer(group, deliver)

    async def _store(self, answers: list[tuple[_Watch, str]]) -> None:
        records = {}
        for watch, digest in answers:
            if self._watches.get(watch.name) is watch:
                watch.stored.answer, records[_KEY + watch.name] = digest, watch.stored
        await self._meta.write_all(records)


def _query(watch: _Watch) -> Command:
    return _DECODER.decode(watch.stored.query)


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
