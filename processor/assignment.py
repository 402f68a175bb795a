"""Running a router, a shard or the controller for each partition that the group assigns."""

import asyncio
import logging
from collections.abc import Coroutine
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from processor.control.controller import MOST_FETCHED, Controller
from processor.kafka.clients import Clients
from processor.kafka.fetcher import InputReader
from processor.kafka.reader import TP, Reader
from processor.parts import Parts
from processor.routing.compaction import follow
from processor.routing.resuming import find_starts
from processor.routing.router import MOST_MESSAGES, Router
from processor.runtime import StartReader, Subscription
from processor.shard.shard import Shard
from processor.tasks import Tasks

_Owner = TypeVar("_Owner")
_log = logging.getLogger("edgesketch.worker")
_LOG_RECORDS = 8  # in one batch


@dataclass
class _Running(Generic[_Owner]):
    """The owner of some partitions, with what feeds it and what works beside it."""

    owner: _Owner
    partitions: set[int]
    subscription: Subscription | None = None
    tasks: list[asyncio.Task[None]] = field(default_factory=list)

    def halt(self) -> None:
        for task in self.tasks:
            task.cancel()
        if self.subscription is not None:
            self.subscription.stop()


class Assignment:
    """What this worker runs now. It keeps ``shards`` up to date, for the parts that read it."""

    def __init__(
        self,
        kafka: Clients,
        parts: Parts,
        shards: dict[int, Shard],
        tasks: Tasks,
        accept_loss: bool,
    ) -> None:
        self._kafka, self._parts, self._published = kafka, parts, shards
        self._tasks, self._accept_loss = tasks, accept_loss
        self._names = kafka.deployment.names
        self._routers: dict[str, _Running[Router]] = {}
        self._shards: dict[int, _Running[Shard]] = {}
        self._control: _Running[Controller] | None = None

    def trouble(self) -> str | None:
        return next(filter(None, (it.owner.waiting_for for it in self._routers.values())), None)

    async def change(self, tps: set[TP], checkpoint: bool = False) -> None:
        """Stop what is no longer ours and start what is new. The rest runs on undisturbed."""
        deployment, names = self._kafka.deployment, self._names
        owned = {topic: {number for name, number in tps if name == topic} for topic, _ in tps}
        shards = {number for number in owned.pop(names.log, ()) if number < deployment.shards}
        await deployment.verify(owned)  # the group may know of added partitions first
        if names.control in owned:
            owned[names.control] = {number for _, number in deployment.tps(names.control)}
        if self._control is not None and self._control.partitions != owned.get(names.control):
            await self._stop_control(self._control)
        for topic in [t for t, it in self._routers.items() if it.partitions != owned.get(t)]:
            await self._stop_router(topic)
        await asyncio.gather(
            *(self._stop_shard(n, checkpoint) for n in self._shards.keys() - shards)
        )
        for number in sorted(shards - self._shards.keys()):
            self._start_shard(number)
        for topic in self._parts.decoders.keys() & owned.keys() - self._routers.keys():
            await self._start_router(topic, owned[topic])
        if self._control is None and names.control in owned:
            await self._start_control(owned[names.control])
        if tps:
            _log.info("serving shards %s of %d", sorted(shards), deployment.shards)

    def abandon(self) -> None:
        """Stop at once, and store nothing."""
        for running in (*self._routers.values(), *self._shards.values(), self._control):
            if running is not None:
                running.halt()
        for running in self._shards.values():
            running.owner.stop()
        self._parts.store.reset_state()

    async def _start_router(self, topic: str, partitions: set[int]) -> None:
        kafka, (router, compaction) = self._kafka, self._parts.router(topic)
        running = self._routers[topic] = _Running(router, partitions)
        where = (topic, partitions, kafka.cluster, kafka.deployment)
        starts, settings = await find_starts(*where, self._accept_loss)
        compaction.configure(settings)
        await router.start(starts)
        self._spawn(running, follow(compaction, *where, router.commit))
        firsts = {start.source.partition: start.first for start in starts}
        decoder = self._parts.decoders[topic]
        keys, avro = decoder.needs_keys, any(each.schema_registry for each in decoder.bindings)
        reader = partial(
            InputReader,
            kafka.connection,
            topic,
            firsts,
            most=MOST_MESSAGES,
            keys=keys,
            schema_headers=avro,
        )
        self._subscribe("router", running, reader)

    async def _stop_router(self, topic: str) -> None:
        self._routers[topic].halt()
        await self._routers[topic].owner.stop()
        del self._routers[topic]
        self._parts.routed.forget(topic)

    def _start_shard(self, number: int) -> None:
        shard, gaps = self._parts.shard(number)
        running = self._shards[number] = _Running(shard, {number})
        self._published[number] = shard
        self._spawn(running, gaps.judge())
        self._spawn(running, self._recover(running, number))

    async def _recover(self, running: _Running[Shard], number: int) -> None:
        shard, store = running.owner, self._parts.store
        shard.begin_replay(await store.recover(number), await self._kafka.deployment.answered())
        start = {number: shard.partition.progress.offset}
        reader = partial(Reader, self._kafka.connection, self._names.log, start, most=_LOG_RECORDS)
        self._subscribe("shard", running, reader)
        await shard.replayed()
        self._spawn(running, store.keep_checkpointing(number))
        await shard.catch_up()

    async def _stop_shard(self, number: int, checkpoint: bool) -> None:
        running = self._shards[number]
        running.halt()
        running.owner.stop()
        if checkpoint and running.subscription is not None and not self._kafka.embedded:
            await self._parts.store.checkpoint(number)
        self._parts.store.release(number)
        del self._shards[number], self._published[number]

    async def _start_control(self, partitions: set[int]) -> None:
        running = self._control = _Running(self._parts.controller(), partitions)
        starts = await running.owner.start(self._parts.configured)
        reader = partial(
            InputReader, self._kafka.connection, self._names.control, starts, most=MOST_FETCHED
        )
        self._subscribe("control", running, reader)

    async def _stop_control(self, running: _Running[Controller]) -> None:
        running.halt()
        await running.owner.stop()
        self._control = None

    def _subscribe(self, agent: str, running: _Running[Any], reader: StartReader) -> None:
        running.subscription = self._parts.app.subscribe(
            agent, running.owner, reader, self._tasks.stop
        )

    def _spawn(self, running: _Running[Any], work: Coroutine[Any, Any, None]) -> None:
        running.tasks.append(self._tasks.spawn(work))
