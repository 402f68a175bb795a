"""A real PostgreSQL from the system's packages, and Kafka Connect with Debezium from Maven's."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from itertools import starmap
from pathlib import Path

from tests.support import broker
from tests.support.broker import CACHE, Unavailable, free_ports, tie_to_us

DEBEZIUM = "3.3.1.Final"
_ARTIFACTS = [
    ("org.apache.kafka", "connect-runtime", broker.VERSION),
    ("io.debezium", "debezium-connector-postgres", DEBEZIUM),
    ("org.slf4j", "slf4j-simple", "1.7.36"),
]
_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>edgesketch</groupId><artifactId>test-connect</artifactId><version>1</version>
<dependencies>{}</dependencies></project>
"""
_NEEDS = """
<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>
"""
_JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


class _Server:
    """A process with a folder of its own, both of which end with the tests."""

    def __init__(self, name):
        self.folder = Path(tempfile.mkdtemp(prefix=f"edgesketch-{name}-"))
        (self.port,) = free_ports(1)
        self._process = self._watchdog = None

    def _launch(self, command, **options):
        with (self.folder / "log").open("a") as log:
            output = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._process = subprocess.Popen(command, cwd=self.folder, **output, **options)
        self._watchdog = tie_to_us(self._process, self.folder)

    def check(self):
        """True, so that it can stand in a condition that is waited for."""
        log = (self.folder / "log").read_text(errors="replace")
        assert self._process.poll() is None and "unrecoverable" not in log, log[-4000:]
        return True

    def stop(self, how=signal.SIGKILL):
        if self._process is not None:
            self._process.send_signal(how)
            self._process.wait(60)
            self._watchdog.kill()
            self._watchdog.communicate()
            self._process = None

    def close(self):
        self.stop(signal.SIGQUIT if isinstance(self, Postgres) else signal.SIGKILL)
        shutil.rmtree(self.folder)


class Postgres(_Server):
    """A server on loopback, with logical decoding on."""

    def __init__(self):
        found = [*map(Path, filter(None, [shutil.which("initdb")]))]
        found += sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
        if not found:
            raise Unavailable("there is no PostgreSQL server: install the package postgresql")
        super().__init__("postgres")
        self._programs = found[0].resolve().parent
        user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if user:
            shutil.chown(self.folder, **user)
        initdb = [
            self._programs / "initdb",
            "data",
            "-U",
            "test",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "-N",
        ]
        subprocess.run(
            [*initdb, "--no-locale"], cwd=self.folder, check=True, stdout=subprocess.DEVNULL, **user
        )
        settings = {"listen_addresses": "127.0.0.1", "port": self.port, "wal_level": "logical"}
        settings |= {"unix_socket_directories": "", "fsync": "off"}
        flags = [f"--{name}={value}" for name, value in settings.items()]
        self._launch([self._programs / "postgres", "-D", "data", *flags], **user)

    def is_ready(self):
        return self.check() and not self._psql("select 1").returncode

    def sql(self, statements):
        """The rows that they give, each a list of texts."""
        done = self._psql(statements)
        assert not done.returncode, done.stderr
        return [line.split("|") for line in done.stdout.splitlines()]

    def _psql(self, statements):
        address = ["-h", "127.0.0.1", "-p", str(self.port), "-U", "test", "postgres"]
        command = [self._programs / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", *address]
        return subprocess.run(command, input=statements, capture_output=True, text=True)


class Connect(_Server):
    """Kafka Connect in standalone mode. ``connectors`` has the settings of each, by name."""

    def __init__(self, brokers, postgres, connectors):
        self._jars = _libraries()
        super().__init__("connect")
        converter = "org.apache.kafka.connect.json.JsonConverter"
        worker = {
            "bootstrap.servers": brokers,
            "listeners": f"http://127.0.0.1:{self.port}",
            "offset.storage.file.filename": "offsets",
            "plugin.discovery": "service_load",
            "key.converter": converter,
            "value.converter": converter,
        }
        (self.folder / "worker").write_text("".join(f"{k}={v}\n" for k, v in worker.items()))
        self._names = list(connectors)
        for name, settings in connectors.items():
            common = {
                "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
                "plugin.name": "pgoutput",
                "database.hostname": "127.0.0.1",
                "database.port": str(postgres.port),
                "database.user": "test",
                "database.dbname": "postgres",
                "poll.interval.ms": "50",
                **dict.fromkeys(("topic.prefix", "slot.name", "publication.name"), name),
            }
            (self.folder / name).write_text(json.dumps({"name": name, "config": common | settings}))

    def start(self):
        """With no memory of an earlier run, so each connector takes a new snapshot."""
        (self.folder / "offsets").unlink(missing_ok=True)
        program = ["-cp", f"{self._jars}/*", "org.apache.kafka.connect.cli.ConnectStandalone"]
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        self._launch([*_JAVA, quiet, *program, "worker", *self._names])


def _libraries():
    """The folder of the jars of Connect and Debezium, resolved by Maven on first use."""
    folder = CACHE / f"debezium-{DEBEZIUM}"
    if not (folder / "jars").is_dir():
        if not shutil.which("mvn"):
            raise Unavailable("fetching Debezium needs Maven, and there is no `mvn` on PATH")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "pom.xml").write_text(_POM.format("".join(starmap(_NEEDS.format, _ARTIFACTS))))
        command = ["mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=partial"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
        if done.returncode:
            raise Unavailable(f"Maven could not fetch Debezium: {done.stdout[:300]}")
        (folder / "partial").rename(folder / "jars")
    return folder / "jars"
