"""Bound topics through a real worker. One worker serves them all, each with its own graph."""

import json
import random
import uuid
from contextlib import closing

import networkx as nx
import pytest
from jsonschema import ValidationError, validate

from processor.schemas import schemas
from tests.support.registry import Registry, datum, record
from tests.support.workers import Deployment, until
from topics.layout import TopicSpec, ensure_topics

CONFIG = """
[graphs.peers]
edges = "set"
sketches = {{ connectivity = {{}}, mst = {{}} }}

[worker]
shards = 2

[[bindings]]
topic = "{prefix}-logins"
graph = "devices"
u = "account.id"
v = "device"
u_prefix = "account:"
v_prefix = "device:"
op = "action"
insert = "login"
delete = "revoke"

[[bindings]]
topic = "{prefix}-logins"
graph = "places"
u = "account.id"
v = "city"

[[bindings]]
topic = "{prefix}-peers"
graph = "peers"
keyed = true
key_separator = "|"
w = "cost"

[[bindings]]
topic = "{prefix}-rows"
graph = "rows"
rows = true
u = "src"
v = "dst"

[[bindings]]
topic = "{prefix}-avro"
graph = "avro"
u = "src"
v = "dst"
schema_registry = "{registry}"
"""
DEBEZIUM = """
[[bindings]]
topic = "{prefix}-{name}"
graph = "{name}"
format = "debezium"
u = "src"
v = "dst"
"""
TABLES = ("table", "tombstone", "identity", "truncate")


@pytest.fixture(scope="module")
def registry():
    with Registry() as running:
        yield running


@pytest.fixture(scope="module")
def site(brokers, registry, tmp_path_factory):
    prefix, folder = f"bound-{uuid.uuid4().hex[:12]}", tmp_path_factory.mktemp("bound")
    text = CONFIG.format(prefix=prefix, registry=registry.url)
    text += "".join(DEBEZIUM.format(prefix=prefix, name=name) for name in TABLES)
    (folder / "edgesketch.toml").write_text(text)
    with closing(Deployment(brokers, prefix, folder)) as made:
        specs = [TopicSpec(f"{prefix}-{name}", 2) for name in ("logins", "avro", "rows", *TABLES)]
        specs.append(TopicSpec(f"{prefix}-peers", 2, {"cleanup.policy": "compact"}))
        ensure_topics(made.connection.admin(), specs)
        made.config = ["--config", folder / "edgesketch.toml"]
        made.start(*made.config)
        yield made


def topic(site, name):
    return f"{site.connection.prefix}-{name}"


def rejects(site, name):
    found = [reject for reject in site.rejects() if reject["topic"] == topic(site, name)]
    for reject in found:
        validate(reject, schemas()["reject"])
    return found


def change(op, before=None, after=None):
    rows = [row and {"src": row[0], "dst": row[1]} for row in (before, after)]
    return {"before": rows[0], "after": rows[1], "op": op}


def test_one_topic_feeds_two_graphs(site):
    def event(action, account, device):
        return {"action": action, "account": {"id": account}, "device": device, "city": "ams"}

    events = [event("login", 7, 8), event("login", 8, 8), b"garbage", event("login", 7, 7)]
    site.produce([*events, event("revoke", 8, 8)], topic(site, "logins"), 1)
    members = site.result("component", "devices", v="account:7")["members"]
    assert sorted(members) == ["account:7", "device:7", "device:8"]
    answer = site.ask("connected", "places", u=7, v=8)
    validate(answer, schemas()["result"])
    assert answer["result"]["connected"]
    assert answer["as_of"][topic(site, "logins")]["1"] == 5
    assert [(r["offset"], r["original"]) for r in rejects(site, "logins")] == [(2, "garbage")]


def test_a_debezium_delete_and_its_tombstone_are_one_delete(site):
    changes = [change("r", after=(1, 2)), change("c", after=(1, 2)), change("d", (1, 2)), None]
    site.produce(changes, topic(site, "tombstone"), 0)
    answer = site.ask("components", "tombstone")
    assert (answer["result"]["edges"], answer["warnings"]) == (1, [])
    assert rejects(site, "tombstone") == []


@pytest.mark.parametrize(
    ("name", "event", "reason", "warning"),
    [
        (
            "identity",
            change("d") | {"before": {"id": 1}},
            "REPLICA IDENTITY FULL",
            "deletes_missed",
        ),
        ("truncate", change("t"), "truncated", "source_truncated"),
    ],
)
def test_a_lost_delete_is_rejected_and_marks_every_answer(site, name, event, reason, warning):
    site.produce([change("c", after=(1, 2))], topic(site, name), 0)
    assert site.ask("components", name)["warnings"] == []
    site.produce([event], topic(site, name), 0)
    assert site.ask("components", name)["warnings"] == [warning]
    (reject,) = rejects(site, name)
    assert reason in reject["reason"]
    assert (reject["offset"], json.loads(reject["original"])) == (1, event)


def test_a_compacted_topic_holds_a_set(site):
    for key, cost in [("a|b", 5), ("b|c", 1), ("a|b", 1), ("c|d", 2), ("c|d", 2), ("c|d", None)]:
        site.producer.produce(topic(site, "peers"), cost and json.dumps({"cost": cost}), key)
    site.producer.flush(30)
    components = site.result("components", "peers")
    assert (components["count"], components["edges"]) == (2, 2)
    assert site.result("mst", "peers")["weight"] == pytest.approx(2, rel=0.1)


def test_a_rows_latest_value_replaces_its_edge_in_any_partition(site):
    rng, table = random.Random(0), {}
    for _ in range(600):
        key = str(rng.randrange(40))
        table[key] = rng.choice([None, {"src": rng.randrange(30), "dst": f"v{rng.randrange(9)}"}])
        site.producer.produce(topic(site, "rows"), table[key] and json.dumps(table[key]), key)
    site.producer.flush(30)
    truth = nx.MultiGraph([tuple(row.values()) for row in table.values() if row])
    answer = site.ask("groups", "rows", min_size=2)
    assert answer["warnings"] == []
    found = set(map(frozenset, answer["result"]["groups"]))
    assert found == set(map(frozenset, nx.connected_components(truth)))
    assert site.result("status", "rows")["edges"] == truth.size()


def test_avro_waits_for_its_registry_and_loses_nothing(site, registry):
    schema = record("Link", src="long", dst="string")
    value = registry.register(schema) + datum(schema, {"src": 1, "dst": "b"})
    registry.failure = (503, {})
    try:
        site.produce([value], topic(site, "avro"))
        until(lambda: registry.requests)
        assert site.ask("components", "avro", timeout=0.3)["error"]["code"] == "timeout"
    finally:
        registry.failure = None
    assert site.result("forest", "avro")["edges"] == [[1, "b"]]
    assert rejects(site, "avro") == []


def test_a_schema_id_in_a_header(site, registry):
    schema, guid = record("Link", src="long", dst="string"), uuid.uuid4()
    registry.entries[f"/schemas/guids/{guid}"] = {"schema": json.dumps(schema)}
    headers = [("trace", b"1"), ("__value_schema_id", b"\1" + guid.bytes)]
    value = datum(schema, {"src": 5, "dst": "h"})
    site.producer.produce(topic(site, "avro"), value, headers=headers)
    site.producer.flush(30)
    assert site.result("connected", "avro", u=5, v="h")["connected"]
    assert "avro: insert '5' - 'h'" in site.run("check", *site.config).stdout


def test_the_client_follows_a_watch_that_starts_before_its_graph(site):
    arguments = {"query": "connected", "u": 1, "v": 2, "interval": 0.05}
    command = {"id": "w", "command": "watch"} | arguments
    validate(command, schemas()["command"])
    with pytest.raises(ValidationError):
        validate(command | {"query": "components"}, schemas()["command"])
    assert site.ask("watch", "late", id="w", **arguments)["error"]["code"] == "no_such_graph"
    site.client.insert(1, 2, graph="late")
    site.result("status", "late")
    fired = next(site.client.results("w", timeout=30))
    validate(fired, schemas()["result"])
    assert fired["result"]["connected"]
    validate({"id": 1, "command": "unwatch", "watch": "w"}, schemas()["command"])
    validate(site.ask("unwatch", watch="w"), schemas()["result"])


def test_every_kind_of_answer_fits_the_result_schema(site):
    sketches = {"connectivity": {}, "component_estimate": {"epsilon": 0.5}}
    sketches["connectivity_test"] = {"epsilon": 0.5}
    site.result("create", "kinds", sketches=sketches, vertices=10)
    site.client.insert([1, 2], [2, 3], graph="kinds")
    for name in ("forest", "component_estimate", "connectivity_test", "graphs", "mst", "drop"):
        answer = site.ask(name, "kinds")
        assert answer["ok"] == (name != "mst"), answer
        validate(answer, schemas()["result"])


def test_a_changing_table_is_followed_across_a_crash(site):
    rng, rows, seen = random.Random(0), {}, set()

    def changes(count):
        for _ in range(count):
            key = rng.randrange(300)
            old = rows.pop(key, None)
            if old is None or rng.random() < 0.6:
                rows[key] = rng.sample(range(400), 2)
                seen.update(rows[key])
            event = change("c" if old is None else "u" if key in rows else "d", old, rows.get(key))
            yield {"schema": {}, "payload": event} if key % 2 else event

    site.produce(changes(2000), topic(site, "table"))
    site.result("checkpoint", "table")
    site.produce(changes(2000), topic(site, "table"))
    site.workers[-1].kill()
    site.produce(changes(100), topic(site, "table"))
    site.start(*site.config)
    truth = nx.Graph(list(map(tuple, rows.values())))
    truth.add_nodes_from(seen)
    answer = site.ask("components", "table")
    assert answer["result"]["count"] == nx.number_connected_components(truth)
    assert (answer["result"]["edges"], answer["warnings"]) == (len(rows), [])
