"""One worker process: it connects, joins the group, runs what it is assigned, and shuts down."""

import asyncio
import gc
import logging
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack

from processor.assignment import Assignment
from processor.config import Config
from processor.kafka.clients import Clients
from processor.kafka.cluster import Commit
from processor.kafka.group import Group
from processor.kafka.reader import TP
from processor.options import WorkerOptions
from processor.parts import Parts
from processor.routing.fields.scanner import FieldScanner
from processor.state.budget import default_budget
from processor.state.warmup import warm_up
from processor.tasks import Tasks
from processor.web.events import LatestEvents
from processor.web.lag import LagSource
from processor.web.view import View
from topics.connection import Connection
from topics.decoders import Decoder
from topics.decoding import UpdateDecoder
from topics.errors import TopicsError
from topics.layout import TopicNames

_log = logging.getLogger("edgesketch.worker")
_SHUTDOWN_SECONDS = 300
_REMINDER_SECONDS = 60


class Worker:
    """Built and run inside one event loop. It waits for Kafka, and stops on any other failure."""

    def __init__(self, connection: Connection, options: WorkerOptions, config: Config) -> None:
        self.names, self.tasks = TopicNames(connection.prefix), Tasks()
        self.view = View(connection.prefix, options.memory or default_budget(), self._trouble)
        self._connection, self._options, self._configured = connection, options, config.graphs
        self._decoders: dict[str, Decoder] = {self.names.updates: UpdateDecoder()}
        self._decoders |= config.decoders(FieldScanner)
        self._kafka: Clients | None = None
        self._assignment: Assignment | None = None
        self._assigned: asyncio.Queue[set[TP] | None] = asyncio.Queue()
        self._waiting_for: str | None = None
        self._cleanup = AsyncExitStack()

    async def run(self) -> None:
        """Serve until ``tasks.stop``, then checkpoint. Raises whatever else ends it."""
        sys.setswitchinterval(0.001)  # kernels wait this long for the GIL while a batch decodes
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(64, "work"))
        serving = self.tasks.spawn(self._serve())
        self.tasks.spawn(self._report())
        try:
            if error := await self.tasks.ended:
                raise error
            serving.cancel()
            await asyncio.wait([serving])
            self.view.ready.clear()
            if self._assignment is not None:
                async with asyncio.timeout(_SHUTDOWN_SECONDS):
                    await self._assignment.change(set(), checkpoint=True)
        except TimeoutError:
            raise TopicsError("the last checkpoint timed out; the log will be replayed") from None
        finally:
            self.tasks.cancel()
            if self._assignment is not None:
                self._assignment.abandon()
            await self._cleanup.aclose()

    async def _serve(self) -> None:
        assignment = self._assignment = await self._start()
        await asyncio.to_thread(warm_up)
        gc.freeze()  # the libraries' objects would otherwise be walked again and again
        while True:
            tps = await self._assigned.get()
            self._wait_for("it has lost its place in the consumer group" if tps is None else None)
            if tps is None:  # shards are kept: after a broker outage they come straight back
                await assignment.change({(self.names.log, number) for number in self.view.shards})
            elif self._assigned.empty():
                await assignment.change(tps)
                self.tasks.spawn(self._announce())

    async def _start(self) -> Assignment:
        options, view, tasks, inputs = self._options, self.view, self.tasks, list(self._decoders)
        kafka = self._kafka = await Clients.open(self._connection, tasks.stopping, self._wait_for)
        self._cleanup.callback(kafka.close)
        await kafka.make_topics(options.shards, self._wait_for)
        parts = Parts(kafka, options, self._decoders, self._configured, self._commit, view, tasks)
        for graph, settings in self._configured.items():
            if parts.factory.check(settings).feed and (fault := self.names.feed_fault(graph)):
                raise TopicsError(f"{fault}; change the configuration")
        await kafka.deployment.join(inputs, options.accept_loss)
        tasks.spawn(kafka.deployment.watch(inputs))
        self._cleanup.push_async_callback(parts.app.stop_agents)
        await parts.app.start_agents()
        self._cleanup.callback(parts.exchange.stop)
        await parts.exchange.start()
        tasks.spawn(parts.combiner.tidy())
        loop = asyncio.get_running_loop()
        self._group = Group(
            self._connection,
            [*inputs, self.names.control, self.names.log],
            self.names.control,
            options.session_timeout,
            lambda tps: loop.call_soon_threadsafe(self._assigned.put_nowait, tps),
            tasks.stop,
        )
        self._cleanup.callback(self._group.leave)
        view.rejects, view.ask = kafka.rejects, parts.coordinator.ask
        view.events = LatestEvents(self._connection, kafka.cluster)
        view.lag = LagSource(inputs, kafka.deployment, kafka.cluster, parts.routed.offsets)
        return Assignment(kafka, parts, view.shards, tasks, options.accept_loss)

    def _commit(self, commits: Mapping[TP, Commit]) -> None:
        self._group.commit(commits)

    def _wait_for(self, cause: str | None) -> None:
        self._waiting_for = cause

    def _trouble(self) -> str | None:
        causes = (it.trouble() for it in (self._assignment, self._kafka) if it is not None)
        return self._waiting_for or next(filter(None, causes), None)

    async def _announce(self) -> None:
        while not all(shard.serving for shard in self.view.shards.values()):
            await asyncio.sleep(0.01)
        if not self.tasks.ended.done():
            self.view.ready.set()

    async def _report(self) -> None:
        said_at = None
        while True:
            await asyncio.sleep(0.25)
            trouble, now = self._trouble(), asyncio.get_running_loop().time()
            if trouble and (said_at is None or now > said_at + _REMINDER_SECONDS):
                _log.warning("cannot serve, and waits: %s", trouble)
                said_at = now
            elif not trouble and said_at is not None:
                _log.warning("can serve again")
                said_at = None
