"""Right answers through real Kafka, fed by a producer that uses nothing of ours."""

import csv
import json
from itertools import pairwise

import msgpack
import numpy as np
import pytest

from tests.support.graphs import assert_spans, churn, components_of, truth
from tests.support.workers import until
from topics.limits import MAX_ID_BYTES, MAX_MESSAGE_BYTES


@pytest.fixture
def graph(running, request, promote_at):
    name = request.node.name
    running.result("create", name, sketches={"connectivity": {"promote_at": promote_at}})
    return name


def updates(graph, pairs, op="insert"):
    return [{"graph": graph, "op": op, "u": u, "v": v} for u, v in pairs]


def figures(running, graph, *fields):
    result = running.result("components", graph)
    return tuple(result[field] for field in fields)


def test_contacts_coming_and_going(running, graph, data):
    text = (data / "haggle-one-cambridge-city-complete.tsv").read_text()
    rows = [
        {"graph": graph, "op": "insert" if state == "up" else "delete", "u": u, "v": v}
        for _, _, u, v, state in map(str.split, text.splitlines())
    ]
    published = {5000: (26, 47), 10_000: (29, 48), 15_000: (28, 50), 21_746: (52, 52)}
    for start, (stop, expected) in zip([0, *published], published.items(), strict=False):
        running.produce(rows[start:stop])
        assert figures(running, graph, "count", "vertices") == expected
    assert len(running.ask("status", graph)["as_of"][running.names.updates]) == 4


def test_a_year_of_airline_routes(running, graph, data):
    def pairs(name):
        with (data / name).open(encoding="latin-1") as file:
            return {tuple(sorted((row[2], row[4]))) for row in csv.reader(file)}

    old, new = pairs("routes-2013-10.dat"), pairs("routes.dat")
    running.produce(updates(graph, old))
    running.produce(updates(graph, old - new, "delete") + updates(graph, new - old))
    assert figures(running, graph, "vertices", "count", "isolated") == (3592, 175, 167)


def test_coauthors(running, graph, data, promote_at):
    running.produce(updates(graph, np.loadtxt(data / "ca-GrQc.txt", int).tolist()))
    assert figures(running, graph, "vertices", "count", "largest") == (5242, 355, 4158)
    kind = running.ask("components", graph)["guarantee"]["kind"]
    assert kind == ("exact" if promote_at is None else "verified")


def test_every_encoding_under_churn(running, graph):
    u, v, delete = churn(7, 300, 3000)
    rows = [
        {"graph": graph, "op": "delete" if gone else "insert", "u": a, "v": str(b)}
        for a, b, gone in zip(u.tolist(), v.tolist(), delete, strict=True)
    ]
    running.produce([*rows[:500], *map(msgpack.packb, rows[500:1000])])
    running.produce([rows[1000:1500], msgpack.packb(rows[1500:2000])])
    rest = np.arange(2000, 3000)
    running.client.insert(u[rest[~delete[rest]]], v[rest[~delete[rest]]], graph=graph)
    running.client.delete(u[rest[delete[rest]]], v[rest[delete[rest]]], graph=graph)
    assert running.result("components", graph) == components_of(truth(u, v, delete))
    assert_spans(running.result("forest", graph)["edges"], truth(u, v, delete))
    assert running.result("status", graph)["updates"] == 3000


def test_a_large_result_comes_in_parts(running):
    size = 150_000
    running.client.insert(np.arange(size), np.arange(size) + 1, graph="long")
    edges = running.result("forest", "long", id="long-forest")["edges"]
    assert sorted(map(sorted, edges)) == [[i, i + 1] for i in range(size)]
    keys = [key for _, key, _ in running.records(running.names.results)]
    assert keys.count(b"long-forest") > 1


def test_a_message_larger_than_a_frame_is_split(running):
    ids = [f"{n:0900}x" for n in range(2001)]
    batch = [{"graph": "wide", "u": u, "v": v} for u, v in pairwise(ids)]
    producer = type(running.producer)(running.connection.config(**{"message.max.bytes": 5 << 20}))
    producer.produce(running.names.updates, json.dumps(batch).encode())
    assert producer.flush(30) == 0
    assert figures(running, "wide", "count", "edges") == (1, 2000)


def test_bad_updates_cost_no_neighbour(running):
    bad = [
        b"\xff\x00garbage",
        None,
        b'{"graph": "rough", "u": 1}',
        b'{"graph": "rough", "u": 1, "v": 2, "op": "upsert"}',
        json.dumps({"graph": "rough", "u": "x" * (MAX_ID_BYTES + 1), "v": 2}).encode(),
        b"[" * 100_000,
    ]
    good = updates("rough", [(i, i + 1) for i in range(len(bad))])
    seen = len(running.rejects())
    running.produce([m for pair in zip(bad, good, strict=True) for m in pair], partition=2)
    options = {"message.max.bytes": 8 << 20, "compression.type": "gzip"}
    producer = type(running.producer)(running.connection.config(**options))
    producer.produce(running.names.updates, b" " * MAX_MESSAGE_BYTES + b"{}", partition=2)
    producer.flush(30)
    assert figures(running, "rough", "count", "edges") == (1, len(good))
    source = {offset: value for offset, _, value in running.records(running.names.updates, 2)}
    *rejects, oversized = sorted(running.rejects()[seen:], key=lambda reject: reject["offset"])
    assert [source[reject["offset"]] for reject in rejects] == bad
    assert rejects[2]["original"] == bad[2].decode()
    assert oversized["size"] == MAX_MESSAGE_BYTES + 2
    assert all(reject["reason"] and reject["partition"] == 2 for reject in rejects)


def test_what_only_a_shard_can_refuse_is_rejected_with_its_bytes(running):
    created = running.result("create", "growing", sketches={"certificate": {"k": 2}})
    assert "inserts only" in created["notes"][0]
    message = [*updates("growing", [(1, 2), (2, 3)]), *updates("growing", [(1, 2)], "delete")]
    running.produce([message])
    answer = running.ask("components", "growing")
    assert (answer["result"]["count"], answer["warnings"]) == (1, ["deletes_refused"])
    (reject,) = [reject for reject in running.rejects() if reject.get("graph") == "growing"]
    assert (json.loads(reject["original"]), reject["items"]) == (message, [2])
    assert "inserts only" in reject["reason"]


@pytest.mark.parametrize(
    ("command", "arguments", "code"),
    [
        ("nonsense", {}, "unknown_command"),
        ("mst", {}, "no_such_sketch"),
        ("connected", {"u": 1}, "bad_command"),
        ("connected", {"u": [], "v": {}}, "bad_command"),
        ("status", {"extra": 1}, "bad_command"),
        ("import", {"manifests": "x"}, "bad_command"),
        ("create", {"sketches": {"nonsense": {}}}, "bad_settings"),
        ("create", {"sketches": ["connectivity"]}, "bad_settings"),
        ("create", {"vertices": 5}, "graph_exists"),
    ],
)
def test_a_bad_command_gets_an_error(running, command, arguments, code):
    running.result("create", "plain")
    assert running.ask(command, "plain", **arguments)["error"]["code"] == code


def test_raw_commands_are_answered_in_their_own_encoding(running):
    commands = [
        b"not a command",
        msgpack.packb({"id": "packed", "command": "graphs"}),
        {"id": "odd", "command": "graphs", "fresh": "perhaps"},
    ]
    running.produce(commands, running.names.control)

    def results():
        found = {key: value for _, key, value in running.records(running.names.results)}
        return found if found.keys() >= {b"packed", b"odd"} else None

    found = until(results)
    assert msgpack.unpackb(found[b"packed"])["ok"]
    assert json.loads(found[b"odd"])["error"]["code"] == "bad_command"
    until(lambda: any(reject["original"] == "not a command" for reject in running.rejects()))


def test_create_drop_and_list(running):
    wanted = {"connectivity": {"seed": 4}}
    assert running.ask("status", "life")["error"]["code"] == "no_such_graph"
    assert running.result("create", "life", sketches=wanted)["created"]
    assert not running.result("create", "life", sketches=wanted)["created"]
    assert "connectivity.seed is 4, not 0" in running.ask("create", "life")["error"]["message"]
    running.client.insert(1, 2, graph="life")
    assert "life" in [row["graph"] for row in running.result("graphs")["graphs"]]
    assert running.result("connected", "life", u=1, v=2, fresh=False)["connected"]
    running.result("drop", "life")
    running.client.insert(2, 3, graph="life")
    assert figures(running, "life", "vertices") == (2,)


def test_updates_do_not_overtake_their_create(deployment):
    create = {"id": 1, "graph": "g", "command": "create", "sketches": {"mst": {}}}
    deployment.produce([create], deployment.names.control)
    deployment.produce([{"graph": "g", "u": 1, "v": 2, "w": 5}])
    deployment.start()
    assert deployment.result("mst", "g")["weight"] == 5


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_input(running, codec):
    producer = type(running.producer)(running.connection.config(**{"compression.type": codec}))
    for message in updates(codec, [(i, i + 1) for i in range(500)]):
        producer.produce(running.names.updates, json.dumps(message).encode())
    producer.flush(30)
    assert figures(running, codec, "count", "edges") == (1, 500)


def test_aborted_transactions_never_count(running, prefix):
    producer = type(running.producer)(running.connection.config(**{"transactional.id": prefix}))
    producer.init_transactions(60)
    for pair, commit in [((1, 2), True), ((2, 3), False), ((3, 4), True), ((4, 5), False)]:
        producer.begin_transaction()
        for partition in range(4):
            value = json.dumps(updates("txn", [pair])).encode()
            producer.produce(running.names.updates, value, partition=partition)
        producer.flush(30)
        producer.commit_transaction(30) if commit else producer.abort_transaction(30)
    assert figures(running, "txn", "vertices", "count", "edges") == (4, 2, 8)


def test_a_slow_query_times_out_and_holds_up_no_other_graph(running):
    at = np.arange(90_000)  # three rails, with a triangle for each rung
    running.result("create", "ladder", sketches={"certificate": {"k": 4}})
    u, v = np.append(at, at[:-3]), np.append(at - at % 3 + (at + 1) % 3, at[3:])
    running.client.insert(u, v, graph="ladder")
    running.client.insert(1, 2, graph="quick")
    running.result("status", "ladder")
    slow = {"id": "slow", "graph": "ladder", "command": "vertex_components", "k": 4, "timeout": 3}
    running.produce([slow], running.names.control)
    assert running.result("connected", "quick", u=1, v=2, id="quick")["connected"]

    def results():
        found = {key: value for _, key, value in running.records(running.names.results)}
        return found if b"slow" in found else None

    found = until(results)
    assert list(found).index(b"quick") < list(found).index(b"slow")
    assert json.loads(found[b"slow"])["error"]["code"] == "timeout"
    assert running.result("components", "ladder")["count"] == 1
