"""A real Apache Kafka in KRaft mode on loopback, run from its Maven artifacts.

``python -m tests.support.broker`` runs one in the foreground, on port ``KAFKA_PORT`` or 9092.
"""

import base64
import fcntl
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

VERSION = "4.1.2"
CACHE = Path(__file__).resolve().parents[2] / ".cache"

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>edgesketch</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{version}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""

# The quick compiler and the serial collector leave the cores to the code under test.
_JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
_LOGGING = [
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaServer=info",
]
_SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}


class Unavailable(Exception):
    """This machine cannot run the broker."""


def libraries(version=VERSION):
    """The folder of Kafka's jars, resolved by Maven on first use."""
    if not shutil.which("java"):
        raise Unavailable("Apache Kafka needs Java 17 or later, and there is no `java` on PATH")
    jars = CACHE / f"kafka-{version}" / "jars"
    jars.parent.mkdir(parents=True, exist_ok=True)
    with (jars.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            _resolve(jars, version)
    return jars


def _resolve(jars, version):
    if not shutil.which("mvn"):
        raise Unavailable("fetching Apache Kafka needs Maven, and there is no `mvn` on PATH")
    print(f"Fetching Apache Kafka {version} with Maven, once", file=sys.stderr)
    (jars.parent / "pom.xml").write_text(_POM.format(version=version))
    command = ["mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=partial"]
    done = subprocess.run(command, cwd=jars.parent, capture_output=True, text=True, timeout=900)
    if done.returncode:
        reason = (done.stdout + done.stderr).strip().partition("\n")[0]
        raise Unavailable(f"Maven could not fetch Apache Kafka {version}: {reason}")
    (jars.parent / "partial").rename(jars)


def java(version):
    """The start of a command that runs a class of this version of Kafka."""
    return [*_JAVA, *_LOGGING, "-cp", f"{libraries(version)}/*"]


def tie_to_us(process, folder):
    """The pipe closes however this process ends, even by kill -9, and ``process`` goes too."""
    script = 'read _; kill -9 "$0"; rm -rf "$1"'
    return subprocess.Popen(
        ["sh", "-c", script, str(process.pid), folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def free_ports(count):
    """Loopback ports that were all free just now."""
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


class Broker:
    """One broker. It keeps its ports and data through ``stop`` and ``start``, until ``close``.

    ``settings`` are laid over the server's properties. ``listeners`` maps the names of further
    listeners to their security protocols; ``addresses`` then says where each one is.
    """

    def __init__(self, settings=None, *, port=None, listeners=None):
        self.cluster_id = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode()[:22]
        self._java = java(VERSION)
        self._process = self._watchdog = None
        self._folder = tempfile.TemporaryDirectory(prefix="edgesketch-kafka-")
        self.directory = Path(self._folder.name)
        self.log = self.directory / "broker.log"
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        ports = dict(zip(protocols, free_ports(len(protocols)), strict=True))
        ports["PLAINTEXT"] = port or ports["PLAINTEXT"]
        self.addresses = {name: f"127.0.0.1:{number}" for name, number in ports.items()}
        self.address = self.addresses["PLAINTEXT"]
        self.settings = {
            **_SETTINGS,
            "log.dirs": self.directory / "data",
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "listeners": ",".join(f"{name}://{at}" for name, at in self.addresses.items()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            **(settings or {}),
        }

    def start(self):
        """Start, and return once the broker serves."""
        return self.launch().ready()

    def launch(self):
        properties = self.directory / "server.properties"
        properties.write_text("".join(f"{key}={value}\n" for key, value in self.settings.items()))
        with self.log.open("w") as log:
            output = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            if "process.roles" in self.settings and not (self.directory / "data").exists():
                tool = ["kafka.tools.StorageTool", "format", "-t", self.cluster_id]
                tool += ["-c", properties]
                if subprocess.run([*self._java, *tool], **output).returncode:
                    raise RuntimeError(f"Kafka could not format its storage:\n{self._tail()}")
            self._process = subprocess.Popen([*self._java, "kafka.Kafka", properties], **output)
        self._watchdog = tie_to_us(self._process, self.directory)
        return self

    def ready(self):
        deadline = time.monotonic() + 180
        while not re.search(r"Kafka ?Server.* started", self.log.read_text()):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                raise RuntimeError(f"Kafka did not start:\n{self._tail()}")
            time.sleep(0.1)
        return self

    def stop(self, *, kill=False):
        """Shut down cleanly, or crash with ``kill``."""
        if self._process is None:
            return
        self._process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
        try:
            self._process.wait(60)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._watchdog.kill()
        self._watchdog.communicate()
        self._process = self._watchdog = None

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def freeze(self):
        """Stop answering while its connections stay open, as in a long pause of the machine."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def restart(self, *, kill=False):
        self.stop(kill=kill)
        self.start()

    def wait(self):
        """Block until the broker ends by itself, and return the end of its log."""
        self._process.wait()
        return self._tail()

    def close(self):
        """Stop for good, and remove the data."""
        self.stop(kill=True)
        self._folder.cleanup()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    def _tail(self):
        return self.log.read_text()[-3000:]


def main():
    text = os.environ.get("KAFKA_PORT") or "9092"
    if not (text.isdecimal() and 0 < int(text) < 1 << 16):
        return f"KAFKA_PORT must be a port number, not {text!r}"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        socket.create_server(("127.0.0.1", int(text))).close()
    except OSError as error:
        return f"cannot listen on port {text}: {os.strerror(error.errno)}; set KAFKA_PORT"
    try:
        with Broker(port=int(text)) as broker:
            print(f"Apache Kafka {VERSION} is ready at {broker.address}", flush=True)
            print("Ctrl-C stops it and removes its data", flush=True)
            return f"Kafka stopped:\n{broker.wait()}"
    except (Unavailable, RuntimeError) as error:
        return str(error)
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main())
