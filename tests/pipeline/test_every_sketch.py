"""Every sketch in the registry, across shards, checkpoints, a crash, and an export."""

import json
import time
from contextlib import closing

import pytest

from sketches.registry import SKETCHES
from tests.support import examples
from tests.support.sharded import Sharded
from tests.support.workers import Deployment


@pytest.fixture(scope="module")
def recovered(brokers, tmp_path_factory):
    """Half of each stream is in a checkpoint, and half was replayed after a kill."""
    folder = tmp_path_factory.mktemp("every")
    with closing(Deployment(brokers, f"every-{time.time_ns()}", folder)) as deployment:
        worker = deployment.start("--shards", 2)
        for name in SKETCHES:
            deployment.result("create", name, **examples.settings(name))
            deployment.produce(examples.messages(name, 0), partition=0)
        deployment.result("checkpoint")
        for name in SKETCHES:
            deployment.produce(examples.messages(name, 1), partition=0)
        deployment.result("graphs")
        worker.kill()
        deployment.start("--session-timeout", 30).wait_for("recovered the checkpoint", 2)
        yield deployment


def expected(name):
    graph = Sharded(shards=2, **examples.settings(name))
    for half in (0, 1):
        examples.feed(graph.update, name, half)
    return graph


def assert_same_answers(deployment, graph_name, name):
    graph = expected(name)
    assert deployment.result("status", graph_name)["updates"] == graph.status("updates") > 0
    for command, arguments in examples.queries(name):
        answer, message = (
            graph.query(command, **arguments),
            deployment.ask(command, graph_name, **arguments),
        )
        assert message.get("result") == json.loads(json.dumps(answer.result)), message
        assert (message["guarantee"], message["warnings"]) == (answer.guarantee, answer.warnings)


@pytest.mark.parametrize("name", SKETCHES)
def test_it_answers_as_if_nothing_had_happened(recovered, name):
    assert_same_answers(recovered, name, name)


def test_export_and_import(recovered, deployment, tmp_path):
    path = tmp_path / "graph.bin"
    assert recovered.run("export", path, "--graph", "mst").returncode == 0
    worker = deployment.start("--shards", 2)
    assert deployment.run("import", path).returncode == 0
    assert "exists" in deployment.run("import", path).stderr
    worker.kill()
    deployment.start()
    assert_same_answers(deployment, "mst", "mst")

    whole = path.read_bytes()
    for damaged, words in [
        (whole[:-5], "cut short"),
        (whole[:-5] + b"XXXXX", "page"),
        (b"u,v\n", "not a file from"),
    ]:
        path.write_bytes(damaged)
        outcome = deployment.run("import", path, "--graph", "other")
        assert (outcome.returncode, words in outcome.stderr) == (1, True), outcome.stderr
    assert deployment.ask("status", "other")["error"]["code"] == "no_such_graph"
    assert "no_such_graph" in deployment.run("export", path, "--graph", "other").stderr


def test_a_graph_that_left_edges_out_needs_the_same_number_of_shards(recovered, running, tmp_path):
    recovered.run("export", tmp_path / "graph.bin", "--graph", "spanner")
    assert "import it into 2 shard(s)" in running.run("import", tmp_path / "graph.bin").stderr
