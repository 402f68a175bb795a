"""The worker and the commands on a secured cluster, with no more rights than the manual lists."""

import json
import os
import re
import subprocess
from pathlib import Path

import networkx as nx
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import OffsetSpec

from processor.kafka.deployment import topic_specs
from tests.support.workers import EDGESKETCH, PATIENCE, WorkerProcess
from topics.client import Client
from topics.connection import Connection
from topics.layout import TopicNames, TopicSpec, ensure_topics, feed_topics
from topics.security import variable

MANUAL = Path(__file__).parents[2] / "docs" / "security.md"
GRAPH = nx.gnm_random_graph(200, 150, seed=1)
GRAPH.remove_nodes_from(list(nx.isolates(GRAPH)))
COMPONENTS = nx.number_connected_components(GRAPH)


def environment(settings):
    return {variable(name): value for name, value in settings.items()}


def run(settings, *words):
    command, variables = [*EDGESKETCH, *map(str, words)], os.environ | environment(settings)
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=PATIENCE)


@pytest.fixture
def launch(tmp_path):
    workers = []

    def start(settings, *flags):
        log = tmp_path / f"worker-{len(workers)}.log"
        workers.append(WorkerProcess(flags, log, environment(settings)))
        return workers[-1]

    yield start
    for worker in workers:
        worker.kill()
        print(worker.output)


def least_acls(prefix):
    """The manual's table, as grants for each user."""
    rows = re.findall(
        r"^\| (Topic|Group|TransactionalId) \| `(.+?)` \|(.*)\|(.*)\|$", MANUAL.read_text(), re.M
    )
    return {
        user: [
            (
                kind.replace("Id", "_id"),
                name.replace("PREFIX", prefix).replace("GRAPH", "fed"),
                re.findall(r"\w+", cells[column]),
            )
            for kind, name, *cells in rows
        ]
        for column, user in enumerate(["worker", "client"])
    }


@pytest.mark.parametrize(("listener", "mechanism"), [("SASL", "SCRAM-SHA-512"), ("MUTUAL", None)])
def test_the_pipeline_runs_and_shows_no_secret(
    secured, launch, prefix, tmp_path, listener, mechanism
):
    settings = secured.settings(listener, prefix=prefix, sasl_mechanism=mechanism)
    nx.write_edgelist(GRAPH, tmp_path / "edges.txt", data=False)
    worker = launch(settings, "--log-level", "debug").ready()
    commands = [["send", tmp_path / "edges.txt"], ["query", "components", "--json"]]
    sent, asked = done = [run(settings, *words) for words in commands]
    assert sent.returncode == 0, sent.stderr
    assert json.loads(asked.stdout)["result"]["count"] == COMPONENTS
    worker.stop()

    shown = worker.output + "".join(each.stdout + each.stderr for each in done)
    assert secured.password not in shown
    assert secured.key_password not in shown


@pytest.mark.parametrize("words", [["worker"], ["query", "components"]], ids=lambda w: w[0])
def test_a_command_names_a_wrong_password_in_one_line(secured, words):
    done = run(secured.settings("SASL", sasl_password="s3cret"), *words)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 1
    assert "wrong password" in line
    assert "s3cret" not in line


def test_the_least_acls_are_enough(secured, launch, prefix, tmp_path):
    names = TopicNames(prefix)
    ensure_topics(secured.admin, topic_specs(names, 2) + feed_topics(names, "fed"))
    for user, grants in least_acls(prefix).items():
        secured.allow(user, grants)
    settings = secured.settings("SASL", prefix=prefix, sasl_username="worker")
    workers = [launch(settings), launch(settings)]  # two, so that they need the exchange
    for worker in workers:
        worker.ready().wait_for("serving shards")

    as_client = settings | {"sasl_username": "client"}
    with Client(Connection.resolve(as_client, {})) as client:
        client.insert(*zip(*GRAPH.edges, strict=True))
        for _ in range(3):  # the third removes the first
            assert client.ask("checkpoint")["ok"]
        assert client.ask("create", "growing", sketches={"certificate": {"k": 2}})["ok"]
        client.delete(1, 2, graph="growing")  # goes to the rejects
        assert client.ask("status", "growing")["result"]["refused"] == 1
        assert client.ask("create", "fed", feed=True)["ok"]
        client.insert([1, 2], [1, 2], graph="fed")
        assert client.ask("lookup", "fed", vertices=[1])["warnings"] == []
        client.insert(1, 2, graph="fed")
        assert next(client.changes("fed", PATIENCE, beginning=True))["event"] == "merge"
        for worker in workers:
            worker.stop()
        workers.append(launch(settings).ready().wait_for("recovered the checkpoint"))
        assert client.ask("components")["result"]["count"] == COMPONENTS

        secured.allow("client", [("topic", names.changelog, ["read"])])
        secured.allow("client", [("group", prefix, ["describe"])])
        exported = run(as_client, "export", tmp_path / "saved")
        assert exported.returncode == 0, exported.stderr
        assert client.ask("drop")["ok"]
        secured.allow("client", [("topic", names.log, ["write"])])
        imported = run(as_client, "import", tmp_path / "saved")
        assert imported.returncode == 0, imported.stderr
        assert client.ask("components")["result"]["count"] == COMPONENTS

    def offset(topic, which):
        (asked,) = secured.admin.list_offsets({TopicPartition(topic, 0): which}).values()
        return asked.result().offset

    assert offset(names.changelog, OffsetSpec.earliest()) > 0
    assert offset(names.rejects, OffsetSpec.latest()) == 1
    assert not any("uthoriz" in worker.output for worker in workers)


def test_a_topic_that_may_not_be_created_is_named(secured, launch, prefix):
    names = TopicNames(prefix)
    ensure_topics(secured.admin, [s for s in topic_specs(names, 1) if s.name != names.meta])
    secured.allow("worker", least_acls(prefix)["worker"])
    line = launch(secured.settings("SASL", prefix=prefix, sasl_username="worker")).failure()
    assert f"topic {names.meta} is missing" in line
    assert "cleanup.policy=compact" in line


def test_check_says_when_it_may_not_read_a_topics_settings(secured, prefix, tmp_path):
    ensure_topics(secured.admin, [TopicSpec(prefix, 1, {"cleanup.policy": "compact"})])
    secured.allow("worker", [("topic", prefix, ["read"])])
    (tmp_path / "c.toml").write_text(f'[[bindings]]\ntopic = "{prefix}"\nu = "a"\nv = "b"')
    settings = secured.settings("SASL", sasl_username="worker")
    done = run(settings, "check", "--config", tmp_path / "c.toml", "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    (warning,) = json.loads(done.stdout)["warnings"]
    assert "settings cannot be read" in warning


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_librdkafkas_debugging_shows_no_secret(secured, prefix, mechanism):
    settings = secured.settings("SASL", prefix=prefix, sasl_mechanism=mechanism)
    done = run(settings, "status", "--timeout", 0.1, "-X", "debug=all")
    assert "is a worker running" in done.stderr
    assert "|SASL" in done.stderr
    assert secured.password not in done.stderr
