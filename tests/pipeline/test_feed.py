"""The feed on real Kafka, from its creation to its end."""

import asyncio
import json
import subprocess
from pathlib import Path

import jsonschema
import networkx as nx
import pytest

from processor.schemas import schemas
from tests.support import feed
from tests.support.broker import VERSION, libraries
from tests.support.endpoints import metrics, reading
from tests.support.graphs import churn, truth
from tests.support.workers import PATIENCE, until
from topics import AsyncClient, TopicsError

JAVA = """
import org.apache.kafka.clients.producer.internals.BuiltInPartitioner;
class Partitions {
    public static void main(String[] keys) {
        var hex = java.util.HexFormat.of();
        for (String key : keys)
            System.out.println(BuiltInPartitioner.partitionForKey(hex.parseHex(key), 4));
    }
}
"""


@pytest.fixture(params=["running", "served"], ids=["one-shard", "two-shards"])
def site(request, brokers):
    return request.getfixturevalue(request.param)


def ids(site, graph, *vertices):
    message = site.ask("lookup", graph, vertices=vertices)
    assert message["ok"] and not message["warnings"], message
    return [row[1] for row in message["result"]["rows"]]


def test_every_step_is_the_graph_at_its_as_of(site, promote_at):
    name, (u, v, delete) = f"stepped-{promote_at}", churn(8, 90, 400)
    site.result("create", name, sketches={"connectivity": {"promote_at": promote_at}}, feed=True)
    start = site.ask("status", name)["as_of"][site.names.updates]["1"]
    rows = [
        {"graph": name, "op": "delete" if gone else "insert", "u": a, "v": b}
        for a, b, gone in zip(u.tolist(), v.tolist(), delete.tolist(), strict=True)
    ]
    for at in range(0, len(rows), 20):
        site.produce(rows[at : at + 20], partition=1)
        last = ids(site, name, *{*u[: at + 20].tolist()})
    vertices = [*{*u.tolist()}]
    until(lambda: list(map(feed.table(site, name).get, vertices)) == last)
    follower = feed.Follower()
    for labels, events in feed.steps(site, name):
        follower.take(labels, events)
        for event in events[:1]:
            jsonschema.validate(event, schemas()["change"])
            seen = event["as_of"][site.names.updates]["1"] - start
            follower.check(truth(u[:seen], v[:seen], delete[:seen]))
    follower.check(truth(u, v, delete))


def test_events_come_unasked_to_the_client_the_terminal_and_the_page(served):
    served.client.insert(["a", "b", "x"], ["b", "c", "y"], graph="told")
    assert served.run("alter", "told", "--feed").returncode == 0
    large, small = ids(served, "told", "a", "x")
    events = served.client.changes("told", PATIENCE)
    served.client.insert("c", "x", graph="told")
    expected = {"event": "merge", "component": large, "other": small, "size": 3, "other_size": 2}
    assert (merge := next(events)) == merge | expected

    async def hear():
        async with AsyncClient(served.connection) as client:
            await client.delete("a", "b", graph="told")
            async for event in client.changes("told", PATIENCE, beginning=True):
                if event["event"] == "split":
                    return event

    split = asyncio.run(hear())
    assert (split["component"], split["size"], split["other_size"]) == (large, 4, 1)
    shown = served.run("changes", "--graph", "told", "--from-beginning", "--until-quiet", 1).stdout
    assert f"component {small} (2 vertices) merged into component {large} (3 vertices)" in shown
    assert f"component {split['other']} (1 vertex) split from" in shown
    until(
        lambda: (
            [it["event"] for it in reading(served.url, "told")["events"] or ()]
            == ["split", "merge"]
        )
    )
    until(lambda: metrics(served.url).get(("feed_lag_seconds", "told")) == 0)
    assert metrics(served.url)["feed_events_total", "told"] == 2
    with pytest.raises(TopicsError, match="has no feed"):
        served.client.changes("untold")


def test_keys_land_where_java_puts_them(running, tmp_path):
    names = [*range(-20, 20), *(f"gerät {n} " * (n + 1) for n in range(40))]
    running.result("create", "keyed", feed=True)
    running.client.insert(names, names, graph="keyed")
    until(lambda: len(feed.table(running, "keyed")) == len(names))
    messages = feed.committed(running, running.names.labels("keyed"))
    jsonschema.validate(json.loads(messages[0].value()), schemas()["label"])
    (source := Path(tmp_path, "Partitions.java")).write_text(JAVA)
    command = ["java", "-cp", f"{libraries(VERSION)}/*", source, *(m.key().hex() for m in messages)]
    chosen = subprocess.check_output(command, text=True).split()
    assert [message.partition() for message in messages] == list(map(int, chosen))


def test_drop_leaves_no_label_and_ids_outlive_export_and_import(site, tmp_path):
    graph = nx.gnm_random_graph(60, 35, seed=4)
    site.result("create", "kept", feed=True)
    for u, v in graph.edges:  # one at a time, so that a new count would give other ids
        site.client.insert(u, v, graph="kept")
        ids(site, "kept", u)
    vertices = [vertex for vertex, degree in graph.degree if degree]
    labels = dict(zip(vertices, ids(site, "kept", *vertices), strict=True))
    until(lambda: feed.table(site, "kept") == labels)
    assert site.run("export", tmp_path / "file", "--graph", "kept").returncode == 0
    site.result("drop", "kept")
    assert feed.table(site, "kept") == {}
    for name in ("kept", "copied"):
        assert site.run("import", tmp_path / "file", "--graph", name).returncode == 0
        until(lambda name=name: feed.table(site, name) == labels)
        site.client.insert("new", "newer", graph=name)
        assert ids(site, name, "new")[0] > max(labels.values())
    site.result("alter", "copied", feed=False)
    assert feed.table(site, "copied") == {}
    refused = site.run("import", tmp_path / "file", "--graph", "no topic")
    assert "cannot have a feed" in refused.stderr + refused.stdout


def test_names_that_no_topic_can_have_are_refused(running):
    running.result("create", "a.b", feed=True)
    for name, words in [("a b", "cannot have a feed"), ("ä", "letters"), ("a_b", "collides")]:
        error = running.ask("create", name, feed=True)["error"]
        assert error["code"] == "bad_settings" and words in error["message"]
        assert running.ask("status", name)["error"]["code"] == "no_such_graph"


def test_a_sketch_is_added_to_all_shards_or_to_none(served):
    served.client.insert(range(30), range(1, 31), graph="grown")
    assert served.result("alter", "grown", add={"edge_connectivity": {"k": 2}})["altered"]
    assert len(served.result("bridges", "grown")["edges"]) == 30
    served.result("alter", "grown", remove=["edge_connectivity"])
    assert served.ask("bridges", "grown")["error"]["code"] == "no_such_sketch"
    served.result("create", "half", sketches={"connectivity": {"promote_at": 0}})
    served.client.insert(1, 2, graph="half")  # one shard has sketched it, and the other is empty
    assert (
        served.ask("alter", "half", add={"edge_connectivity": {}})["error"]["code"] == "not_exact"
    )
    assert list(served.result("status", "half")["settings"]["sketches"]) == ["connectivity"]


def test_the_configuration_and_alterations_agree_after_a_restart(deployment, tmp_path):
    (config := tmp_path / "config.toml").write_text("[graphs.one]\n[graphs.two]\nfeed = true\n")
    worker = deployment.start("--config", config)
    for graph in ("one", "two"):
        deployment.client.insert("a", "b", graph=graph)
    until(lambda: deployment.ask("alter", "one", feed=True, add={"edge_connectivity": {}})["ok"])
    assert (
        "configuration"
        in deployment.ask("alter", "one", remove=["connectivity"])["error"]["message"]
    )
    before = [until(lambda graph=graph: feed.table(deployment, graph)) for graph in ("one", "two")]
    worker.stop()
    config.write_text("[graphs.one]\n[graphs.two]\nfeed = false\n")
    deployment.start("--config", config)
    until(lambda: not feed.table(deployment, "two"))
    assert ids(deployment, "one", "a") == [before[0]["a"]]
    assert deployment.result("bridges", "one")["edges"]
