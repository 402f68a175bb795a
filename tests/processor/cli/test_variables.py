"""Mistyped variables and worker settings are told, and their values are not."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from processor.cli import main
from processor.cli.variables import unknown_variables
from tests.support.workers import EDGESKETCH, PATIENCE, WorkerProcess

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for name in unknown_variables():
        monkeypatch.delenv(name)


def run(*words, **variables):
    command, environment = [*EDGESKETCH, *words], os.environ | variables
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )


def test_only_what_nobody_reads_is_unknown(monkeypatch):
    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    known = set(re.findall(r"EDGESKETCH_([A-Z_]*[A-Z])\b", manual))
    assert len(known) > 15
    known |= {"TEST_ANY", "KILLS", "FAULTS", "PROPERTY_LINGER_MS", "SERVICE_HOST", "SERVICE_PORT"}
    known |= {"SERVICE_PORT_HTTP", "PORT_8080_TCP", "PORT_8080_TCP_ADDR", "KAFKA_SERVICE_HOST"}
    for name in known:
        monkeypatch.setenv(f"EDGESKETCH_{name}", "1")
    for name in ("PORT", "WORKER_PORT"):
        monkeypatch.setenv(f"EDGESKETCH_{name}", "tcp://10.0.0.1:8080")
    assert unknown_variables() == {}
    typos = {"EDGESKETCH_BROKER": "BROKERS", "edgesketch_prefix": "PREFIX"}
    typos |= {"EDGESKETCH_HTTP_PORT": "HTTP", "EDGESKETCH_SASL_PASWORD": "SASL_PASSWORD"}
    for name in typos:
        monkeypatch.setenv(name, "8080")
    assert unknown_variables() == {name: f"EDGESKETCH_{near}" for name, near in typos.items()}


def test_any_command_warns_and_goes_on():
    done = run("generate", "tree", "--vertices", "9", **{"EDGESKETCH_SASL_PASWORD\x1b": "s3cret"})
    assert done.returncode == 0, done.stderr
    assert done.stderr.splitlines()[0] == (
        r"edgesketch: the variable 'EDGESKETCH_SASL_PASWORD\x1b' is ignored; "
        "the nearest known one is EDGESKETCH_SASL_PASSWORD"
    )
    assert "s3cret" not in done.stdout + done.stderr


def test_a_worker_logs_it_as_a_record(tmp_path):
    flags = ["--embedded", "--log-format", "json", "--shards", 2]
    worker = WorkerProcess(flags, tmp_path / "log", {"EDGESKETCH_SHARD": "4"})
    try:
        worker.ready()
    finally:
        worker.kill()
    (line,) = (line for line in worker.output.splitlines() if "EDGESKETCH_SHARD" in line)
    assert json.loads(line)["level"] == "warning"


@pytest.mark.parametrize("name", ["SHARD", "NUM_SHARDS", "SHARD_COUNT", "SHRADS"])
def test_a_worker_refuses_a_mistyped_shard_count(name):
    done = run("worker", "--embedded", **{f"EDGESKETCH_{name}": "4"})
    assert done.returncode == 2
    assert f"'EDGESKETCH_{name}' looks like EDGESKETCH_SHARDS" in done.stderr


@pytest.mark.parametrize(
    ("flag", "value", "hint"),
    [
        ("--memory", "300", "with a unit"),
        ("--memory", "0M", "with a unit"),
        ("--memory", "9" * 400, "with a unit"),
        ("--auto-create", "maybe", "true or false"),
    ],
    ids=lambda value: value[:14],
)
def test_a_bad_setting_gets_a_hint(flag, value, hint, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["worker", "--embedded", flag, value])
    assert hint in capsys.readouterr().err.splitlines()[-1]
