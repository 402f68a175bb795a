"""The client and the commands while brokers die, freeze and restart.

A stand-in answers for the worker, so that only the client's own patience is tried.
"""

import json
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from confluent_kafka import TopicPartition

from tests.support.decoded import rows_of
from tests.support.workers import EDGESKETCH, until
from tests.topics.test_client import everything, responder
from topics import Client, offsets
from topics.connection import Connection
from topics.decoding import UpdateDecoder
from topics.errors import Unreachable
from topics.layout import TopicSpec, ensure_topics

FAULTS = {"kill": lambda node: node.stop(kill=True), "freeze": lambda node: node.freeze()}


def sent(brokers, prefix):
    values = [message.value() for message in everything(brokers, f"{prefix}.updates")]
    return [int(row[0]) for row in rows_of(UpdateDecoder().decode(values).updates)]


def echo(command):
    return [{"asked": command.command}]


def test_a_negative_offset_is_never_passed_on():
    def answer(places, timeout):
        return [TopicPartition("t", 0, 7), TopicPartition("t", 1, -1001)]

    looked_up = []
    consumer = SimpleNamespace(
        offsets_for_times=answer, list_topics=lambda topic, timeout: looked_up.append(topic)
    )
    for ask in (offsets.beginnings, offsets.ends):
        with pytest.raises(Unreachable, match="partition 1 has no leader"):
            ask(consumer, "t", [0, 1])
    assert looked_up == ["t", "t"]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("victim", ["results", "control"])
def test_commands_start_at_any_moment_after_a_fault(three_brokers, prefix, tmp_path, fault, victim):
    brokers, bound = three_brokers.address, f"{prefix}-bound"
    with Client(brokers, prefix):
        ensure_topics(admin := Connection(brokers).admin(), [TopicSpec(bound, 3)])
        del admin
    (tmp_path / "edges").write_text("1 2\n")
    (tmp_path / "c.toml").write_text(f'[[bindings]]\ntopic = "{bound}"\nu = "a"\nv = "b"')
    commands = [["query", "components"], ["send", tmp_path / "edges"], ["create", "g"]]
    commands += [["check", "--config", tmp_path / "c.toml"], ["drop", "g"]]
    commands += [["send", tmp_path / "edges", "--prefix", f"{prefix}-new"]]

    def run(words):
        flags = ["--json", "--brokers", brokers, "--prefix", prefix]
        command = [*EDGESKETCH, words[0], *flags, *words[1:]]
        return subprocess.run(command, capture_output=True, text=True, timeout=200)

    with responder(brokers, prefix, echo), ThreadPoolExecutor(12) as pool:
        FAULTS[fault](three_brokers.nodes[three_brokers.leader(f"{prefix}.{victim}")])
        running = [pool.submit(run, words) for words in commands]
        for words in commands:
            time.sleep(2)
            running.append(pool.submit(run, words))
        for each in running:
            assert each.result().returncode == 0, each.result()
            assert "error" not in json.loads(each.result().stdout)
        three_brokers.heal()
    assert sent(brokers, prefix) == sent(brokers, f"{prefix}-new") == [1, 1]


def ride_through(brokers, prefix, fault, recovered):
    """Send, ask and follow a watch all through a fault. Nothing is lost, doubled or reordered."""
    over = threading.Event()

    def results(command):
        yield {"round": command.arguments["round"]}

    def work():
        with Client(brokers, prefix) as client:
            count = 0
            while not over.is_set():
                client.insert(count, -1)
                assert client.ask("x", id=f"r{count}", round=count)["result"] == {"round": count}
                count += 1
                time.sleep(0.1)
            client.ask("x", id="w", round="last")
            return count

    def watch():
        while not working.done():
            for result in watcher.results("w", timeout=5):
                return result
        return next(watcher.results("w", timeout=30), None)

    with (
        Client(brokers, prefix) as watcher,
        responder(brokers, prefix, results),
        ThreadPoolExecutor(2) as pool,
    ):
        watcher.results("w")
        working = pool.submit(work)
        watching = pool.submit(watch)
        try:
            until(lambda: sent(brokers, prefix))
            fault()
            recovered()
        finally:
            over.set()
        count = working.result()
        assert watching.result()["result"] == {"round": "last"}
    return list(range(count))


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("victim", ["results", "updates"])
def test_a_client_and_a_watch_ride_through_a_failover(three_brokers, prefix, fault, victim):
    with Client(three_brokers.address, prefix) as client:
        partition = client._spread.partition_of("default") if victim == "updates" else 0
    lost = three_brokers.leader(f"{prefix}.{victim}", partition)
    expected = ride_through(
        three_brokers.address,
        prefix,
        lambda: FAULTS[fault](three_brokers.nodes[lost]),
        lambda: three_brokers.await_failover(lost),
    )
    three_brokers.heal()
    assert sent(three_brokers.address, prefix) == expected


@pytest.mark.slow
def test_they_ride_through_a_long_restart_of_the_only_broker(private_broker, prefix):
    def fault():
        private_broker.stop(kill=True)
        time.sleep(32)

    expected = ride_through(private_broker.address, prefix, fault, private_broker.start)
    assert sent(private_broker.address, prefix) == expected


@pytest.mark.slow
def test_every_wait_ends_and_says_what_became_of_the_messages(private_broker, prefix):
    address = private_broker.address
    with (
        Client(address, prefix) as keeping,
        Client(address, prefix, patience=2) as dropping,
        Client(address, prefix) as asking,
    ):
        with responder(address, prefix, echo):
            assert keeping.ask("status")["ok"] and asking.ask("status")["ok"]
        private_broker.stop(kill=True)
        keeping.insert(1, 0)
        with pytest.raises(Unreachable, match="status was not sent, and updates still wait"):
            keeping.ask("status", timeout=1)
        with pytest.raises(Unreachable, match="drop may or may not have been sent"):
            asking.ask("drop", timeout=1)
        dropping.insert(2, 0)
        with pytest.raises(Unreachable, match=r"1 message was not acknowledged.* 2 seconds"):
            dropping.flush()
        with pytest.raises(Unreachable, match=r"\.results|list the topics"):
            dropping.ask("status", timeout=1)
        with pytest.raises(Unreachable, match="Nothing accepts connections"):
            Client(address, prefix)
        private_broker.start()
        keeping.flush()
        dropping.insert(3, 0)
    assert sent(address, prefix) == [1, 3]
    assert len(everything(address, f"{prefix}.control")) == 2


@pytest.mark.slow
def test_too_few_brokers_to_make_a_topic_is_waited_for(new_broker, prefix):
    with new_broker({"default.replication.factor": 2}) as broker, ThreadPoolExecutor(1) as pool:
        with pytest.raises(Unreachable, match=r"cannot create topic .*replication.*tried for"):
            Client(broker.address, prefix, patience=2)
        waiting = pool.submit(Client, broker.address, prefix)
        time.sleep(2)
        broker.settings["default.replication.factor"] = 1
        broker.restart()
        waiting.result().close()
