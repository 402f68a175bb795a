"""The client and the topic layout, on real Kafka, with a stand-in for the worker."""

import contextlib
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AclBinding, NewPartitions, NewTopic, ResourceType

from tests.support.decoded import rows_of
from tests.support.workers import until
from topics import Client, TopicsError, offsets
from topics.connection import Connection
from topics.decoding import UpdateDecoder
from topics.layout import TopicNames, TopicSpec, ensure_topics, is_embedded, public_topics
from topics.messages import Command, encode_result, parse_command, result_key, success
from topics.patience import patiently


def reader(brokers, topic, partitions):
    settings = {"group.id": "unused", "enable.auto.commit": False, "fetch.wait.max.ms": 10}
    consumer = Consumer(Connection(brokers).config(**settings))
    consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in range(partitions)])
    return contextlib.closing(consumer)


def everything(brokers, topic):
    numbers = Connection(brokers).admin().list_topics(timeout=10).topics[topic].partitions
    with reader(brokers, topic, len(numbers)) as consumer:
        count = sum(patiently(lambda: offsets.ends(consumer, topic, numbers)).values())
        return consumer.consume(count, 20) if count else []


@contextlib.contextmanager
def responder(brokers, prefix, results):
    """Writes, for each command, one result for each entry of ``results(command)``."""
    names, stop = TopicNames(prefix), threading.Event()

    def serve():
        producer = Producer(Connection(brokers).config(**{"linger.ms": 0, "max.in.flight": 1}))
        with reader(brokers, names.control, 1) as consumer:
            while not stop.is_set():
                if (message := consumer.poll(0.02)) is None or message.error():
                    continue
                command = parse_command(message.value())
                key = result_key(command)
                producer.produce(names.results, b"not a result", key)
                producer.produce(names.results, b'{"id": "other", "ok": true}', b"other")
                for result in results(command):
                    whole = success(command, result, {"kind": "exact"}, [], {})
                    whole |= {"watch": True} if command.command == "watch" else {}
                    records = encode_result(whole, command.encoding)
                    for record in records[:-1] + records:
                        producer.produce(names.results, record, key)
                producer.flush(10)

    with ThreadPoolExecutor(1) as pool:
        serving = pool.submit(serve)
        try:
            yield
        finally:
            stop.set()
            serving.result()


@pytest.fixture
def client(brokers, prefix):
    with Client(brokers, prefix) as client:
        yield client


def test_updates_arrive_in_order_in_one_partition(client, brokers, prefix):
    many = np.arange(150_000)
    client.insert("a", 2**64 - 1, 2.5, graph="g")
    client.insert(many, many + 1, graph="g")
    client.delete(["007", np.int32(7)], np.array(["x", "é"]), [3, 4], graph="g")
    client.delete(np.uint64(2**63), "é" * 512, graph="g")
    client.insert([], [], graph="g")
    client.flush()
    messages = everything(brokers, f"{prefix}.updates")
    assert len({message.partition() for message in messages}) == 1
    decoded = UpdateDecoder().decode([message.value() for message in messages])
    assert (decoded.graphs, decoded.refused) == (["g"], [])
    assert rows_of(decoded.updates) == [
        ("a", str(2**64 - 1), 1, 2.5),
        *((str(i), str(i + 1), 1, 1.0) for i in range(len(many))),
        ("007", "x", -1, 3.0),
        ("7", "é", -1, 4.0),
        (str(2**63), "é" * 512, -1, 1.0),
    ]


def grow(brokers, topic, partitions):
    admin = Connection(brokers).admin()
    admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
    until(lambda: len(admin.list_topics(timeout=10).topics[topic].partitions) == partitions)


def homes(brokers, prefix, graphs, **settings):
    """The partition to which a new client sends each graph."""
    topic = f"{prefix}.updates"
    with Client(Connection(brokers, prefix, **settings)) as client:
        before = {(m.partition(), m.offset()) for m in everything(brokers, topic)}
        for graph in graphs:
            client.insert(1, 2, graph=graph)
    sent = [m for m in everything(brokers, topic) if (m.partition(), m.offset()) not in before]
    return {UpdateDecoder().decode([m.value()]).graphs[0]: m.partition() for m in sent}


def as_released(graphs, partitions):
    return {graph: zlib.crc32(graph.encode()) % partitions for graph in graphs}


GRAPHS = [f"graph-{number}" for number in range(24)]


def test_added_partitions_move_no_graph(brokers, prefix, caplog):
    first = homes(brokers, prefix, GRAPHS)
    assert first == as_released(GRAPHS, 4)
    assert set(first.values()) == {0, 1, 2, 3}
    assert not caplog.messages
    grow(brokers, f"{prefix}.updates", 7)
    assert homes(brokers, prefix, GRAPHS) == first
    (notice,) = caplog.messages
    assert "has 7 partitions, and this client uses the first 4" in notice


@pytest.mark.parametrize(("made_with", "setting"), [(3, None), (6, 6)])
def test_other_sizes_agree_with_the_released_client(brokers, prefix, caplog, made_with, setting):
    ensure_topics(Connection(brokers).admin(), public_topics(TopicNames(prefix), made_with))
    released = as_released(GRAPHS, made_with)
    assert homes(brokers, prefix, GRAPHS, update_partitions=setting) == released
    grow(brokers, f"{prefix}.updates", 8)
    assert homes(brokers, prefix, GRAPHS, update_partitions=made_with) == released
    assert not caplog.messages
    with pytest.raises(TopicsError, match=r"update_partitions is 9, but .* has only 8"):
        Client(Connection(brokers, prefix, update_partitions=9))


def test_a_delete_follows_its_insert_across_added_partitions(deployment):
    graphs, brokers = GRAPHS[:8], deployment.connection.brokers
    worker = deployment.start()
    for graph in graphs:
        deployment.result("create", graph, edges="set")
    worker.stop()
    for graph in graphs:
        deployment.client.insert([1, 2], [2, 3], graph=graph)
    deployment.client.flush()
    grow(brokers, deployment.names.updates, 7)
    with Client(deployment.connection) as client:
        for graph in graphs:
            client.delete(1, 2, graph=graph)
    deployment.start()
    assert [deployment.result("forest", graph)["edges"] for graph in graphs] == [[[2, 3]]] * 8


def test_results_are_found_in_added_partitions(client, brokers, prefix):
    results, topic = client.results("w", timeout=30), f"{prefix}.results"
    grow(brokers, topic, 3)
    producer = Producer({"bootstrap.servers": brokers})
    for partition in (2, 0, 1):
        producer.produce(topic, b'{"ok": true, "result": %d}' % partition, b"w", partition)
        assert producer.flush(30) == 0
        assert next(results)["result"] == partition


def test_bad_edges_and_commands_are_refused_before_anything_is_sent(client, brokers, prefix):
    bad = [(1.5, 2), (True, 2), (None, 1), ("", 1), (2**64, 1), ("\ud800", 1), ([1, 2], [3])]
    bad += [([[1]], [[2]]), (np.ones(2), [1, 2]), (1, 2, float("nan")), (1, 2, "x"), (1, 2, 1, "")]
    for arguments in bad:
        with pytest.raises(TopicsError):
            client.insert(*arguments)
    for arguments in ({"id": ""}, {"timeout": -1}, {"u": object()}):
        with pytest.raises(TopicsError):
            client.ask("status", **arguments)
    client.flush()
    assert everything(brokers, f"{prefix}.updates") == []


def test_answers_find_their_questions_and_parts_are_joined(client, brokers, prefix):
    def results(command):
        yield {"groups": [list(range(command.arguments["size"]))]}

    with responder(brokers, prefix, results):
        for size in (1, 400_000, 2):
            assert client.ask("x", size=np.int64(size))["result"] == {"groups": [list(range(size))]}
        packed = client.request(Command(7, "g", "x", {"size": 1}, encoding="msgpack"))
        assert (packed["id"], packed["result"]) == (7, {"groups": [[0]]})


def test_a_watch_loses_nothing_to_questions_asked_meanwhile(client, brokers, prefix):
    def results(command):
        return [{"n": n} for n in range(3 if command.command == "watch" else 1)]

    with responder(brokers, prefix, results):
        assert client.ask("watch", id="w")["result"] == {"n": 0}
        client.ask("status")
        assert [each["result"]["n"] for each in client.results("w", timeout=0.1)] == [1, 2]


def test_silence_is_an_error_that_asks_about_the_worker(client, monkeypatch):
    monkeypatch.setattr("topics.client._GRACE_SECONDS", 0)
    with pytest.raises(TopicsError, match="is a worker running"):
        client.ask("status", timeout=0.1)
    client.close()
    with pytest.raises(TopicsError, match="closed"):
        client.insert(1, 2)


def test_flush_raises_when_the_broker_refuses_a_message(brokers, prefix):
    admin = Connection(brokers).admin()
    # A compacted topic takes no message without a key.
    ensure_topics(admin, [TopicSpec(f"{prefix}.updates", 1, {"cleanup.policy": "compact"})])
    with pytest.raises(TopicsError, match="not acknowledged"), Client(brokers, prefix) as client:
        client.insert(1, 2)


def test_on_the_embedded_broker_a_large_send_waits_for_the_worker(prefix):
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = host.list_topics(timeout=10).brokers.values()
    address, asked = f"{broker.host}:{broker.port}", []

    def results(command):
        asked.append((command.command, command.graph, command.fresh))
        yield {}

    assert is_embedded(Connection(address).admin())
    with Client(address, prefix) as client, responder(address, prefix, results):
        client.insert(np.arange(10**6), np.arange(10**6), graph="g")  # 8 MB
    assert len(asked) >= 3
    assert set(asked) == {("status", "g", True)}


def test_racing_creators_all_succeed(brokers, prefix):
    admin = Connection(brokers).admin()
    specs = [TopicSpec(prefix, 3, {}, True, {"cleanup.policy": "compact"})]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: ensure_topics(admin, specs), range(4)))
    assert len(admin.list_topics(timeout=10).topics[prefix].partitions) == 3
    assert not is_embedded(admin)


def test_a_topic_that_does_not_fit_is_named_with_its_setting(brokers, prefix):
    admin = Connection(brokers).admin()
    ensure_topics(admin, [TopicSpec(prefix, 2)])
    ensure_topics(admin, [TopicSpec(prefix, 5, {"retention.ms": "1000"})])
    for spec, complaint in [
        (TopicSpec(prefix, 5, {}, True), "has 2 partitions; it needs 5"),
        (TopicSpec(prefix, 2, {}, True, {"cleanup.policy": "compact"}), "cleanup.policy=delete"),
        (TopicSpec(f"{prefix}-s", 1, {"max.message.bytes": "1000"}), "max.message.bytes=1000"),
        (
            TopicSpec(f"{prefix}-r", 1, {}, True, {"no.such": "1"}),
            "cannot be created.*partitions=1",
        ),
    ]:
        with pytest.raises(TopicsError, match=f"{spec.name} .*{complaint}"):
            ensure_topics(admin, [spec])


def test_with_creation_forbidden_it_runs_on_topics_that_exist(new_broker, prefix):
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
    }
    with new_broker(settings) as broker:
        admin = Connection(broker.address).admin()
        ensure_topics(admin, public_topics(TopicNames(prefix)))
        rights = [(ResourceType.TOPIC, "*", name) for name in ("READ", "WRITE")]
        rights += [(ResourceType.BROKER, "kafka-cluster", "CLUSTER_ACTION")]
        rules = [
            AclBinding(*right[:2], "LITERAL", "User:*", "*", right[2], "ALLOW") for right in rights
        ]
        for future in admin.create_acls(rules).values():
            future.result()
        for _ in range(200):  # the broker learns of the rules a moment after the controller
            if admin.create_topics([NewTopic("t", 1)], validate_only=True)["t"].exception():
                break
            time.sleep(0.05)
        with Client(broker.address, prefix) as client:
            client.insert(1, 2)
        assert len(everything(broker.address, f"{prefix}.updates")) == 1
        with pytest.raises(TopicsError, match=r"other\.updates .* cannot be created.*partitions=4"):
            Client(broker.address, "other")
