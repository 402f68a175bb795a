"""One worker process: it joins the group, and runs whatever it is assigned."""

import asyncio
import gc
import logging
import sys
import threading
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from typing import Any, TypeVar

from confluent_kafka.admin import AdminClient

from processor.app import App
from processor.budget import Budget, default_budget
from processor.config import Config
from processor.control.agent import ControlAgent
from processor.control.barrier import Barrier
from processor.control.coordinator import Coordinator
from processor.control.exchange import Exchange
from processor.declarations import Declarations
from processor.deployment import Deployment, topic_specs
from processor.kafka.cluster import Cluster
from processor.kafka.fetcher import Lookup
from processor.kafka.group import Group
from processor.kafka.reader import Place
from processor.kafka.writer import Writer
from processor.meta import Meta
from processor.options import WorkerOptions
from processor.rejects import Rejects
from processor.router import Router
from processor.shard.shard import Shard
from processor.warmup import warm_up
from sketches.engine import Engine
from sketches.settings import Settings
from topics.connection import Connection
from topics.decoding import UpdateDecoder
from topics.errors import TopicsError, Unreachable
from topics.layout import TopicNames, ensure_topics, is_embedded
from topics.updates import Decoder

_Result = TypeVar("_Result")
_log = logging.getLogger("edgesketch.worker")
_SHUTDOWN_SECONDS = 300
_TROUBLE_SECONDS = 3  # shorter faults are not worth a word
_REMINDER_SECONDS = 60


class Worker:
    """Built and run inside one event loop. Any failure stops it: it never goes on in doubt."""

    def __init__(self, connection: Connection, options: WorkerOptions, config: Config) -> None:
        self.connection, self.options = connection, options
        self.names = TopicNames(connection.prefix)
        self.decoders: dict[str, Decoder] = {self.names.updates: UpdateDecoder()}
        self.decoders |= config.decoders()
        self.routers: dict[str, Router] = {}
        self.shards: dict[int, Shard] = {}
        self.control: ControlAgent | None = None
        self.ready = asyncio.Event()
        self.stopping = threading.Event()
        self.budget = Budget(options.memory or default_budget(), self._used, self._share)
        self.lookup = Lookup(connection)
        self.declarations = Declarations(self, config.graphs)
        self.barrier = Barrier(self)
        self.coordinator = Coordinator(self)
        self.exchange = Exchange(self)
        self._unreachable: str | None = None
        self._in_group = True
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[BaseException | None] = self._loop.create_future()
        self._assignments: asyncio.Queue[set[Place] | None] = asyncio.Queue()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._cleanup = AsyncExitStack()

    async def run(self) -> None:
        """Serve until :meth:`stop`, then checkpoint. Raises whatever else ends it."""
        sys.setswitchinterval(0.001)  # kernels wait this long for the GIL while a batch decodes
        self._loop.set_default_executor(ThreadPoolExecutor(64, "work"))
        serving = self.spawn(self._serve())
        self.spawn(self._report())
        try:
            if error := await self._ended:
                raise error
            serving.cancel()
            await asyncio.wait([serving])
            self.ready.clear()
            await asyncio.wait_for(self._assign(set(), checkpoint=True), _SHUTDOWN_SECONDS)
        except TimeoutError:
            raise TopicsError("the last checkpoint timed out; the log will be replayed") from None
        finally:
            self.stopping.set()
            self.lookup.close()
            for task in self._tasks:
                task.cancel()
            for shard in self.shards.values():
                shard.abandon()
            await self._cleanup.aclose()

    def stop(self, error: BaseException | None = None) -> None:
        """End the worker, cleanly or with an error. Safe from any thread."""

        def end() -> None:
            if not self._ended.done():
                self._ended.set_result(error)

        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(end)

    def trouble(self) -> str | None:
        """Why this worker cannot serve just now, apart from starting and recovering."""
        causes = [self._unreachable, *(router.waiting_for for router in self.routers.values())]
        if hasattr(self, "bulk_writer"):
            causes.append(self.cluster.trouble(_TROUBLE_SECONDS))
            if (
                max(self.writer.stalled_seconds, self.bulk_writer.stalled_seconds)
                > _TROUBLE_SECONDS
            ):
                causes.append("Kafka does not acknowledge writes")
        if not self._in_group:
            causes.append("it has lost its place in the consumer group")
        return next(filter(None, causes), None)

    def spawn(self, work: Coroutine[Any, Any, _Result]) -> asyncio.Task[_Result]:
        """Run a task whose failure ends the worker."""

        def finished(task: asyncio.Task[Any]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception() is not None:
                self.stop(task.exception())

        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(finished)
        return task

    def wait_for(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """From another thread, run a coroutine on the loop."""
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _serve(self) -> None:
        await self._connect()
        self.spawn(self._watch_topics())
        shards = [f"shard-{number}" for number in range(self.deployment.shards)]
        agents = [*self.decoders, *shards, self.names.control, "replies", "nudges"]
        self.app = App(self.connection, agents, self.stop)
        self._cleanup.push_async_callback(self.app.stop)
        await self.app.start()
        await self.exchange.start()
        self.group = Group(
            self.connection,
            [*self.decoders, self.names.control, self.names.log],
            self.names.control,
            self.options.session_timeout,
            lambda places: self._loop.call_soon_threadsafe(self._assignments.put_nowait, places),
            self.stop,
        )
        self._cleanup.callback(self.group.leave)
        await asyncio.to_thread(warm_up)
        gc.freeze()  # the libraries' objects would otherwise be walked again and again
        while True:
            places = await self._assignments.get()
            self._in_group = places is not None
            if places is None:  # shards are kept: after a broker outage they come straight back
                await self._assign({(self.names.log, number) for number in self.shards})
            elif self._assignments.empty():
                await self._assign(places)
                self.spawn(self._announce())

    async def _connect(self) -> None:
        admin, self.embedded = await self._patiently(lambda admin: (admin, is_embedded(admin)))
        self.cluster = Cluster(self.connection, admin, self.embedded)
        self._cleanup.callback(self.cluster.close)
        # Commands and results have a producer of their own, so they never queue behind frames.
        self.writer, self.bulk_writer = Writer(self.connection), Writer(self.connection)
        self._cleanup.callback(self.writer.close)
        self._cleanup.callback(self.bulk_writer.close)
        self.rejects = Rejects(self.names.rejects, self.bulk_writer, self.lookup)
        self.meta = Meta(self.connection, self.writer, self.stopping)
        self.deployment = Deployment(self.names, self.cluster, self.meta)
        await self.deployment.choose_shards(self.options.shards, self.embedded)
        specs = topic_specs(self.names, self.deployment.shards)
        await self._patiently(lambda admin: ensure_topics(admin, specs))
        for settings in self.declarations.configured.values():
            self.admit(settings)
        await self.deployment.join(list(self.decoders), self.options.accept_loss)

    async def _patiently(self, step: Callable[[AdminClient], _Result]) -> _Result:
        """Take a step of the start with a new admin client, as often as Kafka is away."""
        while True:
            try:
                result = await asyncio.to_thread(lambda: step(self.connection.admin()))
            except Unreachable as error:
                self._unreachable = str(error)
                await asyncio.sleep(0.5)
            else:
                self._unreachable = None
                return result

    async def _assign(self, places: set[Place], checkpoint: bool = False) -> None:
        """Stop what is no longer ours and start what is new. The rest runs on undisturbed."""
        owned = {topic: {p for name, p in places if name == topic} for topic, _ in places}
        wanted = {n for n in owned.get(self.names.log, ()) if n < self.deployment.shards}
        await self.deployment.verify([topic for topic in owned if topic != self.names.log])
        commanded = self.names.control in owned and self.deployment.places(self.names.control)
        if self.control is not None and self.control.places != commanded:
            await self.control.stop()
            self.control = None
        for topic, router in list(self.routers.items()):
            if owned.get(topic) != router.partitions:
                await router.stop()
                del self.routers[topic]
        leaving = [shard for number, shard in self.shards.items() if number not in wanted]
        await asyncio.gather(*(shard.stop(checkpoint) for shard in leaving))
        self.shards = {n: self.shards[n] if n in self.shards else Shard(self, n) for n in wanted}
        for topic in self.decoders.keys() & owned.keys() - self.routers.keys():
            self.routers[topic] = Router(self, topic, owned[topic])
            await self.routers[topic].start()
        if self.control is None and self.names.control in owned:
            self.control = ControlAgent(self)
            await self.control.start()
        if places:
            _log.info("serving shards %s of %d", sorted(wanted), self.deployment.shards)

    async def _announce(self) -> None:
        while not all(shard.serving for shard in self.shards.values()):
            await asyncio.sleep(0.01)
        if not self._ended.done():
            self.ready.set()

    async def _watch_topics(self) -> None:
        while True:
            await self.deployment.ends([*self.decoders, self.names.control])
            await self.deployment.verify([self.names.log, self.names.changelog])
            await self.deployment.note_reading(self.decoders)
            await asyncio.sleep(1)

    async def _report(self) -> None:
        said_at = None
        while True:
            await asyncio.sleep(0.25)
            trouble, now = self.trouble(), self._loop.time()
            if trouble and (said_at is None or now > said_at + _REMINDER_SECONDS):
                _log.warning("cannot serve, and waits: %s", trouble)
                said_at = now
            elif not trouble and said_at is not None:
                _log.warning("can serve again")
                said_at = None

    def admit(self, arguments: Mapping[str, Any], exists: bool = False) -> Settings:
        """Check the arguments of ``create``, so that every shard can build the graph."""
        settings = Settings.parse(arguments)
        if not exists:
            self.budget.require(settings.expected_bytes())
        Engine(settings, 0, self.deployment.shards)
        return settings

    def _used(self) -> int:
        return sum(shard.nbytes for shard in list(self.shards.values()))

    def _share(self) -> float:
        return max(1, len(self.shards)) / self.deployment.shards
