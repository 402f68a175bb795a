"""Real worker processes on a real broker, and the plain clients that talk to them."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import psutil
import pytest
from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition

from processor.kafka.reader import Scanner
from tests.support.endpoints import url_of
from topics.client import Client
from topics.connection import Connection
from topics.layout import TopicNames

EDGESKETCH = [sys.executable, "-m", "processor"]
PATIENCE = 120  # a first start compiles kernels, beside other tests that do the same


def until(condition, seconds=60, pause=0.02):
    """Wait for ``condition()`` to be true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(pause)
    return value


class WorkerProcess:
    def __init__(self, arguments, path, env=None):
        self._path = path
        with path.open("wb") as log:
            self.process = subprocess.Popen(
                [*EDGESKETCH, "worker", *map(str, arguments)],
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
            )

    @property
    def output(self):
        return self._path.read_text()

    def wait_for(self, words, count=1):
        until(
            lambda: self.output.count(words) >= count or self.process.poll() is not None, PATIENCE
        )
        assert self.output.count(words) >= count, (self.process.poll(), self.output)
        return self

    def ready(self):
        return self.wait_for("ready brokers=")

    def watch_memory(self):
        """From now on, keep in ``peak`` the most that it and its children have held together."""

        def sample():
            with suppress(psutil.NoSuchProcess):
                worker = psutil.Process(self.process.pid)
                while self.process.poll() is None:
                    total = worker.memory_info().rss
                    for child in worker.children():
                        with suppress(psutil.NoSuchProcess):
                            # Between fork and exec, a child shows its parent's memory.
                            if child.cmdline() != worker.cmdline():
                                total += child.memory_info().rss
                    self.peak = max(self.peak, total)
                    time.sleep(0.02)

        self.peak = 0
        threading.Thread(target=sample, daemon=True).start()
        return self

    def stop(self):
        """SIGTERM, which must end it cleanly."""
        self.process.terminate()
        time.sleep(0.005)
        self.process.terminate()  # as when both a process and its group are signalled
        assert self.process.wait(PATIENCE) == 0, self.output
        assert "Traceback" not in self.output, self.output

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()

    def failure(self):
        """The last line of a worker that must end with an error."""
        assert self.process.wait(PATIENCE) == 1, self.output
        assert "Traceback" not in self.output, self.output
        return self.output.splitlines()[-1]


class Deployment:
    """One prefix on one broker. Closing it kills its workers."""

    def __init__(self, brokers, prefix, folder):
        self.connection, self.names = Connection(brokers, prefix), TopicNames(prefix)
        self.flags = ["--brokers", brokers, "--prefix", prefix]
        self.client = Client(self.connection)
        self.producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})
        self.workers, self._folder = [], folder

    def launch(self, *arguments, env=None):
        """Start a worker without waiting for it."""
        path = self._folder / f"{self.connection.prefix}-{len(self.workers)}.log"
        arguments = [*self.flags, "--session-timeout", 3, *arguments]
        self.workers.append(WorkerProcess(arguments, path, env))
        return self.workers[-1]

    def start(self, *arguments, env=None):
        return self.launch(*arguments, env=env).ready()

    def produce(self, messages, topic=None, partition=None):
        """Send with a plain producer: bytes as they are, and anything else as JSON."""
        topic = topic or self.names.updates
        for number, message in enumerate(messages):
            value = message if isinstance(message, bytes | None) else json.dumps(message).encode()
            where = {"key": str(number)} if partition is None else {"partition": partition}
            self.producer.produce(topic, value, **where)
            if number % 20_000 == 0:
                self.producer.flush(PATIENCE)
        assert self.producer.flush(PATIENCE) == 0

    def ask(self, command, graph="default", **arguments):
        return self.client.ask(command, graph, **{"timeout": PATIENCE} | arguments)

    def result(self, command, graph="default", **arguments):
        message = self.ask(command, graph, **arguments)
        assert message["ok"], message["error"]
        return message["result"]

    def records(self, topic, partition=0):
        """The offset, key and value of everything in a partition."""
        with closing(Scanner(self.connection, topic, partition)) as scanner:
            held = scanner.bounds()
            return list(scanner.read(held.start, held.stop))

    def rejects(self):
        return [json.loads(value) for _, _, value in self.records(self.names.rejects)]

    def results(self):
        return [json.loads(value) for _, _, value in self.records(self.names.results)]

    def committed(self, topic, partition=0):
        with closing(self._member()) as member:
            return member.committed([TopicPartition(topic, partition)], timeout=30)[0].offset

    def move_offsets(self, topic, offsets):
        """Set the group's offsets by partition, as an operator does while no worker runs."""
        wanted = [TopicPartition(topic, *at) for at in offsets.items()]

        def moved():
            with suppress(KafkaException):  # until the group has given a dead worker up
                return member.commit(offsets=wanted, asynchronous=False)

        with closing(self._member()) as member:
            until(moved)

    def run(self, *arguments):
        """Run another subcommand against this deployment."""
        command = [*EDGESKETCH, *map(str, arguments), *self.flags]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)

    def _member(self):
        return Consumer(self.connection.config(**{"group.id": self.names.prefix}))

    def close(self):
        for worker in self.workers:
            worker.kill()
            print(worker.output)  # pytest shows it if the test failed
        self.client.close()


@pytest.fixture
def deployment(brokers, prefix, tmp_path):
    """A fresh prefix with no worker yet."""
    with closing(Deployment(brokers, prefix, tmp_path)) as made:
        yield made


@pytest.fixture(scope="session")
def running(brokers, tmp_path_factory):
    """A deployment with one worker that tests share. Give your graphs names of their own."""
    prefix = f"shared-{os.getpid()}-{time.time_ns()}"
    with closing(Deployment(brokers, prefix, tmp_path_factory.mktemp("worker"))) as made:
        made.start("--session-timeout", 30)
        yield made


@pytest.fixture(scope="session")
def served(brokers, tmp_path_factory):
    """One worker with two shards and its endpoints at ``url``. Give graphs names of their own."""
    prefix = f"served-{os.getpid()}-{time.time_ns()}"
    with closing(Deployment(brokers, prefix, tmp_path_factory.mktemp("served"))) as made:
        flags = ["--shards", 2, "--http", 0, "--memory", "1G", "--session-timeout", 30]
        made.url = url_of(made.start(*flags))
        yield made
