"""Input that is refused: who counts it, who says so, and what it cannot hold up."""

import pytest

from tests.support.endpoints import fetch, metrics, url_of
from tests.support.registry import Registry
from tests.support.workers import until
from topics.layout import TopicSpec, ensure_topics

BINDING = '[[bindings]]\ntopic = "{topic}"\ngraph = "{graph}"\nu = "{u}"\nv = "to"\n'


@pytest.fixture
def bound(deployment, tmp_path):
    """Binds one topic to the graphs ``right`` and ``wrong``, and returns its name."""

    def bind(more=""):
        topic = f"{deployment.names.prefix}-in"
        ensure_topics(deployment.connection.admin(), [TopicSpec(topic, 2)])
        text = BINDING.format(topic=topic, graph="right", u="from") + more
        text += BINDING.format(topic=topic, graph="wrong", u="form")
        (tmp_path / "config.toml").write_text(text)
        deployment.flags += ["--config", tmp_path / "config.toml"]
        return topic

    return bind


def test_refused_messages_count_once_and_warn_when_they_are_nearly_all(deployment, bound):
    def status(graph):
        message = deployment.ask("status", graph)
        return message["result"]["updates"], message["result"]["refused"], message["warnings"]

    topic, worker = bound(), deployment.start("--shards", 3, "--auto-create", "false")
    deployment.produce([*({"from": n, "to": n + 1} for n in range(5000)), b"junk"], topic)
    assert status("right") == (5000, 1, [])
    assert status("wrong") == (0, 5001, ["mostly_refused"])
    assert deployment.ask("components", "wrong")["warnings"] == ["mostly_refused"]
    rows = deployment.result("graphs")["graphs"]
    assert [row["warnings"] for row in rows] == [[], ["mostly_refused"]]
    assert worker.output.count("refused offset") == 1 and "form is missing" in worker.output

    worker.stop()
    deployment.move_offsets(topic, {0: 0, 1: 0})  # everything comes a second time
    deployment.produce([{"source": n, "to": n} for n in range(4000)], topic)  # a new schema
    deployment.start()
    assert status("right") == (5000, 4001, ["mostly_refused"])
    deployment.produce([{"from": n, "to": n} for n in range(1000)], topic)
    assert status("right") == (6000, 4001, [])


def test_without_auto_create_a_stray_update_is_a_reject(deployment):
    deployment.start("--shards", 2, env={"EDGESKETCH_AUTO_CREATE": "false"})
    stray = {"graph": "g", "u": 1, "v": 2}
    deployment.produce([stray])
    assert deployment.result("graphs")["graphs"] == []
    (reject,) = deployment.rejects()
    assert reject["graph"] == "g" and "auto_create" in reject["reason"]
    create = {"id": 1, "graph": "g", "command": "create", "sketches": {"mst": {}}}
    deployment.produce([create], deployment.names.control)
    deployment.produce([stray | {"w": 5}])
    assert deployment.result("mst", "g")["weight"] == 5


def test_a_registry_that_is_away_holds_up_only_its_graphs(deployment, bound):
    with Registry() as registry:
        topic = bound(f'schema_registry = "{registry.url}"\n')
        worker = deployment.start("--http", 0)
        registry.failure = (503, {})
        deployment.produce([b"\0\0\0\0\1datum"], topic)
        worker.wait_for("cannot serve")
        assert fetch(f"{url_of(worker)}/readyz")[0] == 503
        deployment.client.insert(1, 2, graph="other")
        assert deployment.result("connected", "other", u=1, v=2, timeout=20)["connected"]
        registry.failure = None
        assert deployment.result("status", "right")["refused"] == 1
        until(lambda: fetch(f"{url_of(worker)}/readyz")[0] == 200)


def test_variables_meant_for_other_programs(deployment):
    foreign = {"APP_VERSION": "1.4.2", "WEB_PORT": "tcp://127.0.0.1:80", "BROKER_URL": "redis:"}
    deployment.start(env=foreign | {"APP_DEBUG": "yes", "STORE_URL": "none://", "TIMEZONE": "?"})
    assert deployment.result("graphs")["graphs"] == []


def test_a_batch_is_cut_at_the_budget_and_goes_on_later(deployment):
    heavy = {"edge_connectivity": {"k": 20, "promote_at": 0, "rounds": 48}}
    worker = deployment.start("--memory", "20M", "--shards", 2)
    deployment.result("create", sketches=heavy)
    deployment.client.insert(range(600), range(1, 601))
    status = deployment.result("status")
    assert status["paused"] and 0 < status["updates"] < 600 and status["state_bytes"] < 60 << 20
    worker.stop()  # its checkpoint holds a part of one frame
    url = url_of(deployment.start("--memory", "2G", "--http", 0))
    assert deployment.result("status")["updates"] == 600
    assert len(deployment.result("bridges")["edges"]) == 600
    assert sum(metrics(url)["updates_total", "default", shard] for shard in "01") == 600


def test_a_query_that_can_never_fit(deployment):
    deployment.start("--memory", "200M")
    deployment.client.insert(range(3_000_000), range(1, 3_000_001))
    error = deployment.ask("labels")["error"]
    assert error["code"] == "memory_budget" and "raise --memory" in error["message"]
    assert deployment.result("connected", u=0, v=3_000_000)["connected"]
