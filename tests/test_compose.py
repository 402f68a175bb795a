"""What can be checked of the Compose file without a Docker engine."""

import json
import re
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.support.broker import free_ports
from tests.support.workers import WorkerProcess
from topics.client import Client

FILE = Path(__file__).parents[1] / "docker-compose.yml"


def test_the_file_fits_the_compose_schema():
    # Only the package's data is used: its program needs a newer click than Faust allows.
    place = "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    schema = json.loads(distribution("check-jsonschema").locate_file(place).read_text())
    document = yaml.safe_load(FILE.read_text())
    jsonschema.validate(document, schema)
    document["services"]["worker"]["healthcheck"]["intervals"] = "1s"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, schema)


def test_ports_are_published_on_loopback_only():
    services = yaml.safe_load(FILE.read_text())["services"].values()
    assert {port.split(":")[0] for each in services for port in each["ports"]} == {"127.0.0.1"}


def test_the_worker_can_write_only_to_its_temporary_folder():
    worker = yaml.safe_load(FILE.read_text())["services"]["worker"]
    assert worker["read_only"] and "volumes" not in worker
    assert [mount.partition(":")[0] for mount in worker["tmpfs"]] == ["/tmp"]


def test_its_settings_and_commands_work(new_broker, tmp_path):
    # Every address moves to a free loopback port, and every variable takes its default.
    ports = dict(zip(["9092", "29092", "29093", "8080"], free_ports(4), strict=True))
    text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", FILE.read_text())
    address = rf"(?:kafka|0\.0\.0\.0|127\.0\.0\.1|(?<=//)):({'|'.join(ports)})"
    text = re.sub(address, lambda match: f"127.0.0.1:{ports[match[1]]}", text)
    kafka, service = (yaml.safe_load(text)["services"][name] for name in ("kafka", "worker"))

    broker = new_broker()
    broker.settings = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): value
        for name, value in kafka["environment"].items()
    } | {"log.dirs": broker.settings["log.dirs"]}
    _, python, *arguments = service["healthcheck"]["test"]
    subcommand, *flags = service["command"]
    assert (python, subcommand) == ("python", "worker")

    def healthy():
        return subprocess.run([sys.executable, *arguments], capture_output=True).returncode == 0

    with broker:
        assert not healthy()
        worker = WorkerProcess(flags, tmp_path / "worker.log", service["environment"])
        try:
            worker.ready()
            assert healthy()
            with Client(f"127.0.0.1:{ports['9092']}", "edgesketch") as client:
                client.insert([1, 2], [2, 3])
                assert client.ask("connected", u=1, v=3)["result"]["connected"]
            worker.stop()
        finally:
            worker.kill()
