"""A worker process on a real Apache Kafka of the benchmark's own, with one graph."""

import atexit
import functools
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil
from confluent_kafka import Producer

from benchmarks.harness import Timed, resident
from benchmarks.streams import Stream
from tests.support.broker import Broker
from tests.support.workers import WorkerProcess
from topics.client import Client
from topics.connection import Connection
from topics.decoding import pack
from topics.layout import TopicNames, metadata
from topics.updates import DEFAULT_GRAPH, Updates

_PATIENCE_SECONDS = 300


@functools.cache
def broker() -> str:
    """The address of a broker that lasts as long as this process."""
    made = Broker()
    atexit.register(made.close)
    return made.start().address


def packed(stream: Stream, most: int | None = None) -> list[bytes]:
    """The stream as packed batches that are as large as fits, or of ``most`` updates."""
    u, v, delete = stream.columns()
    updates, step = Updates(u, v, 1 - 2 * delete.view(np.int8)), most or stream.updates
    pieces = (updates.take(slice(at, at + step)) for at in range(0, stream.updates, step))
    return [message for piece in pieces for message in pack(piece, DEFAULT_GRAPH)]


class Deployment:
    """A new prefix, and a worker started with ``flags``, from this checkout or from ``source``."""

    def __init__(self, *flags: str, source: Path | None = None) -> None:
        self._variables = {"PYTHONSAFEPATH": "1", "PYTHONPATH": str(source)} if source else {}
        self._others: list[WorkerProcess] = []
        self.connection = Connection(broker(), f"bench-{uuid.uuid4().hex[:8]}")
        self.names = TopicNames(self.connection.prefix)
        self.admin = self.connection.admin()
        self.client = Client(self.connection)
        self.partitions = len(metadata(self.admin).topics[self.names.updates].partitions)
        settings = {"enable.idempotence": True, "queue.buffering.max.messages": 0}
        self._producer = Producer(self.connection.config(**settings))
        self._scratch = tempfile.TemporaryDirectory()
        self._flags = ["--brokers", broker(), "--prefix", self.connection.prefix, *flags]
        self._flags += ["--session-timeout", str(_PATIENCE_SECONDS)]  # it is held still at times
        self._has_graph = False

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        for worker in (self._worker, *self._others):
            worker.kill()
        self.client.close()
        self._scratch.cleanup()

    @property
    def pid(self) -> int:
        return self._worker.process.pid

    def start(self) -> None:
        """Start the worker. ``start_seconds`` is the time to its first fresh answer."""
        start = time.perf_counter()
        self._worker = self._launch("worker")
        try:
            self._worker.ready()
            self.ask("graphs")
        except BaseException:
            self._worker.kill()
            raise
        self.start_seconds = time.perf_counter() - start

    def add_worker(self) -> None:
        self._others.append(self._launch(f"other-{len(self._others)}"))
        self._others[-1].wait_for("replays").ready()
        self.ask("graphs")

    def peak_bytes(self) -> int:
        """The peak resident sizes of the first worker and of its fetching processes, added up."""
        worker = psutil.Process(self.pid)
        return sum(resident("VmHWM", process.pid) for process in (worker, *worker.children()))

    def stop(self) -> None:
        self._worker.stop()

    def restart(self) -> None:
        self.stop()
        self.start()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep the worker and its fetching processes off the CPU."""
        worker = psutil.Process(self.pid)
        processes = [worker, *worker.children()]
        for process in processes:
            process.suspend()
        try:
            yield
        finally:
            for process in processes:
                process.resume()

    def ask(self, command: str, **arguments: Any) -> dict[str, Any]:
        """The ``result`` of a command that must succeed."""
        message = self.client.ask(command, timeout=_PATIENCE_SECONDS, **arguments)
        if not message["ok"]:
            raise RuntimeError(f"{command} failed: {message['error']}\n{self._worker.output}")
        return message["result"]

    def renew(self, **settings: Any) -> None:
        """Make the graph anew."""
        if self._has_graph:
            self.ask("drop")
        self.ask("create", **settings)
        self._has_graph = True

    def send(self, messages: Sequence[bytes], topic: str | None = None) -> None:
        """Write to the input's partitions in turn, or to another topic's first, and wait."""
        partitions = 1 if topic else self.partitions
        produce, topic = self._producer.produce, topic or self.names.updates
        for number, message in enumerate(messages):
            produce(topic, message, partition=number % partitions)
        if self._producer.flush(_PATIENCE_SECONDS):
            raise RuntimeError("the broker did not take the input")

    def _launch(self, name: str) -> WorkerProcess:
        return WorkerProcess(self._flags, Path(self._scratch.name, f"{name}.log"), self._variables)

    def catch_up(self, messages: Sequence[bytes], command: str = "components") -> Timed:
        """Give the worker a backlog, and time it from there to a fresh result."""
        with self.held():
            self.send(messages)
        start = time.perf_counter()
        result = self.ask(command)
        return Timed(time.perf_counter() - start, result)
