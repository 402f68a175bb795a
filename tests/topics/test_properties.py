"""Passing librdkafka's properties: where they come from, whom they reach, and which are refused."""

import logging
import pickle
import tomllib

import pytest
from confluent_kafka import Consumer, Producer

from processor.cli import UsageError
from tests.topics.test_security import connect
from topics import Client, TopicsError
from topics.connection import Connection

NOWHERE = {"bootstrap.servers": ""}
GUARDED = """
acks request.required.acks topic.acks topic.request.required.acks enable.idempotence
enable.gapless.guarantee retries message.send.max.retries message.timeout.ms delivery.timeout.ms
transactional.id partitioner delivery.report.only.error enable.auto.commit auto.commit.enable
enable.auto.offset.store auto.offset.reset topic.auto.offset.reset isolation.level
enable.partition.eof topic.blacklist group.id group.instance.id group.protocol
partition.assignment.strategy session.timeout.ms fetch.max.bytes fetch.message.max.bytes
max.partition.fetch.bytes message.max.bytes receive.message.max.bytes queued.min.messages
queued.max.messages.kbytes queue.buffering.max.kbytes queue.buffering.max.messages
allow.auto.create.topics default.topic.config error_cb test.mock.num.brokers
"""


def table(text):
    return tomllib.loads(f"[kafka.properties]\n{text}")["kafka"]


def test_flag_beats_environment_beats_file_under_any_alias(monkeypatch):
    file = table('linger.ms = 1\n"client.rack" = "a"\nsocket.nagle.disable = false')
    assert connect(table=file).properties == {
        "linger.ms": "1",
        "client.rack": "a",
        "socket.nagle.disable": "false",
    }
    monkeypatch.setenv("EDGESKETCH_PROPERTY_QUEUE_BUFFERING_MAX_MS", "2")
    assert connect(table=file).config()["linger.ms"] == "2"
    flagged = connect("-X", "linger.ms=3", "--property", "client.id=a=b", table=file).config()
    assert [flagged[name] for name in ("linger.ms", "client.id", "client.rack")] == [
        "3",
        "a=b",
        "a",
    ]


def test_the_user_beats_our_defaults_and_tuning():
    given = {"socket.timeout.ms": 9000, "queue.buffering.max.ms": 7, "client.id": "team"}
    connection = pickle.loads(pickle.dumps(Connection("localhost:1", properties=given)))
    found = connection.config(**{"linger.ms": 0, "acks": "all", "client.id": "edgesketch-17"})
    assert (found["socket.timeout.ms"], found["linger.ms"], found["acks"]) == ("9000", "7", "all")
    assert found["client.id"] == "team-17"
    assert "queue.buffering.max.ms" not in connection.config(**{"queue.buffering.max.ms": 0})


@pytest.mark.parametrize("name", GUARDED.split())
def test_what_a_guarantee_rests_on_is_refused_by_name(name):
    with pytest.raises(TopicsError, match=f"property {name} cannot be set: "):
        connect("-X", f"{name}=1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lingr.ms = 1", "librdkafka has no property lingr.ms"),
        ("no.such = 's3cret'", "librdkafka has no property no.such"),
        ("compression.type = 's3cret'", "compression.type has a bad value"),
        ("check.crcs = 's3cret'", "check.crcs has a bad value"),
        ("debug = 'broker,s3cret'", "debug has a bad value"),
        ("socket.timeout.ms = 1", r"bad value.*10\.\.300000"),
        ("socket.timeout.ms = '50s'", "must be a plain number"),
        ("max.in.flight = 6", "do not fit.*max.in.flight"),
        ("reconnect.backoff.ms = 2000", "do not fit.*reconnect.backoff.max.ms"),
        ("client.id = ['s3cret']", "must be a text, a number or a boolean"),
        ('client.id = "s3cret\\u0000"', "must be a text"),
        ("'Linger MS' = 1", "only small letters"),
        ("linger.ms = 1\nqueue.buffering.max.ms = 2", "under two names"),
        ("ssl.keystore.password = 's3cret'", "set EDGESKETCH_PROPERTY_SSL_KEYSTORE_PASSWORD"),
        ("sasl.password = 's3cret'", "may not hold sasl.password"),
        ("ssl.ca.pem = 's3cret'", "the security protocol is plaintext"),
    ],
)
def test_a_mistake_is_named_without_its_value(text, cause, capfd):
    with pytest.raises(TopicsError, match=cause) as caught:
        connect(table=table(text))
    assert str(caught.value).isprintable()
    assert "s3cret" not in str(caught.value)
    assert capfd.readouterr() == ("", "")


def test_a_flag_holds_no_secret():
    for word, kind in [("ssl.key.pem=s3cret", TopicsError), ("s3cret", UsageError)]:
        with pytest.raises(kind, match="--property") as caught:
            connect("-X", word)
        assert "s3cret" not in str(caught.value)


def test_a_services_own_snippet_works(secured, monkeypatch, prefix):
    snippet = {
        "bootstrap.servers": secured.broker.addresses["SASL"],
        "security.protocol": "SASL_SSL",
        "sasl.mechanisms": "PLAIN",
        "sasl.username": "admin",
        "ssl.ca.pem": (secured.folder / "ca.pem").read_text(),
        "compression.type": "zstd",
    }
    monkeypatch.setenv("EDGESKETCH_PROPERTY_SASL_PASSWORD", secured.password)
    with Client(prefix=prefix, properties=snippet) as client:
        client.insert(1, 2)
    assert f"{prefix}.updates" in secured.admin.list_topics(timeout=30).topics
    assert secured.password not in repr(Connection.from_environment(properties=snippet))
    with pytest.raises(TopicsError, match=r"only one of brokers and .* bootstrap\.servers"):
        Client(secured.nowhere, properties=snippet)


def test_no_client_warns_of_the_other_kinds_properties(caplog):
    consumers = "fetch.wait.max.ms fetch.min.bytes fetch.error.backoff.ms fetch.queue.backoff.ms"
    consumers += " coordinator.query.interval.ms check.crcs consume.callback.max.messages"
    producers = "linger.ms batch.size batch.num.messages compression.level request.timeout.ms"
    producers += " sticky.partitioning.linger.ms queue.buffering.backpressure.threshold"
    given = dict.fromkeys(f"{consumers} {producers}".split(), 1)
    connection = Connection("localhost:1", properties=given)
    for kind, extra, own in [(Producer, {}, producers), (Consumer, {"group.id": "g"}, consumers)]:
        settings = connection.config(**extra) | NOWHERE
        assert settings.keys() & given.keys() == set(own.split())
        for wrong in ({}, given):
            caplog.clear()
            with caplog.at_level(logging.INFO):
                kind(settings | wrong).poll(0.05)
            assert ("will be ignored" in caplog.text) == bool(wrong)
