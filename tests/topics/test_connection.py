"""Each way of securing a connection works, and each way of getting it wrong is named."""

import contextlib
import logging
import socket
import threading

import pytest
from confluent_kafka import Producer

from topics import connection
from topics.connection import Connection
from topics.errors import TopicsError, Unreachable


@pytest.fixture
def refusal(monkeypatch, capfd):
    """The line that a failed connection gives. Nothing else may be printed."""
    monkeypatch.setattr(connection, "_RETRY_SECONDS", 0)

    def connect(settings, kind=TopicsError):
        with pytest.raises(TopicsError) as caught:
            Connection.resolve(settings, {}).admin()
        assert type(caught.value) is kind, caught.value
        assert capfd.readouterr() == ("", "")
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return connect


@pytest.fixture
def own_port():
    """A socket that holds a loopback port and does not listen yet, with its address."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held, f"127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [
        ("TLS", None),
        ("MUTUAL", None),
        ("BARE", None),
        ("SASL", "PLAIN"),
        ("SASL", "SCRAM-SHA-256"),
        ("SASL", "scram-sha-512"),
    ],
)
def test_each_listener_is_reached(secured, listener, mechanism):
    admin = Connection.resolve(secured.settings(listener, sasl_mechanism=mechanism), {}).admin()
    (broker,) = admin.list_topics(timeout=30).brokers.values()
    assert f"{broker.host}:{broker.port}" == secured.broker.addresses[listener]


@pytest.mark.parametrize(
    ("listener", "changes", "cause"),
    [
        ("SASL", {"sasl_password": "s3cret"}, "wrong password"),
        ("SASL", {"sasl_password": "s3cret", "sasl_mechanism": "SCRAM-SHA-512"}, "wrong password"),
        ("BARE", {"sasl_mechanism": "SCRAM-SHA-512"}, "does not offer the SASL mechanism"),
        ("TLS", {"tls_ca_file": "other-ca.pem"}, "broker's certificate is not trusted"),
        ("TLS", {"tls_ca_file": None, "security_protocol": "ssl"}, "certificate is not trusted"),
        ("TLS", {"tls_ca_file": "ca.key"}, "holds no PEM certificate"),
        ("MUTUAL", {"tls_cert_file": None, "tls_key_file": None}, "wants a client certificate"),
        (
            "MUTUAL",
            {"tls_cert_file": "stranger.pem", "tls_key_file": "stranger.key"},
            "refused the client certificate",
        ),
        ("MUTUAL", {"tls_key_file": "stranger.key"}, "key does not belong"),
        ("MUTUAL", {"tls_key_password": "s3cret"}, "tls_key_file: wrong password"),
    ],
)
def test_a_wrong_password_or_certificate_is_named(secured, refusal, listener, changes, cause):
    line = refusal(secured.settings(listener, **changes))
    assert cause in line
    assert not any(secret in line for secret in ("s3cret", secured.password, secured.key_password))


def test_a_certificate_for_another_host_is_refused(secured, refusal):
    alias = secured.broker.addresses["TLS"].replace("127.0.0.1", "localhost")
    assert "names another host" in refusal(secured.settings("TLS", brokers=alias))


@pytest.mark.parametrize(
    ("speaking", "to"),
    [
        ("PLAINTEXT", "TLS"),
        ("PLAINTEXT", "BARE"),
        ("TLS", "PLAINTEXT"),
        ("TLS", "SASL"),
        ("SASL", "TLS"),
        ("BARE", "SASL"),
    ],
)
def test_a_wrong_protocol_is_named(secured, refusal, speaking, to):
    settings = secured.settings(speaking, brokers=secured.broker.addresses[to])
    assert "wrong security protocol" in refusal(settings)


def test_a_closed_port_is_named(refusal, own_port):
    _, address = own_port
    assert f"{address}: wrong address" in refusal({"brokers": address}, Unreachable)


def test_a_server_that_never_answers_is_given_up_on(refusal, own_port, monkeypatch):
    monkeypatch.setattr(connection, "_ANSWER_SECONDS", 1)
    held, address = own_port
    held.listen()
    assert f"{address}: no answer in time" in refusal({"brokers": address}, Unreachable)


def test_a_proxy_with_no_broker_behind_it_is_worth_waiting_for(refusal, own_port):
    held, address = own_port
    held.listen()

    def hang_up():
        with contextlib.suppress(OSError):
            while True:
                held.accept()[0].close()

    threading.Thread(target=hang_up, daemon=True).start()
    assert address in refusal({"brokers": address}, Unreachable)
    held.shutdown(socket.SHUT_RDWR)


def test_a_wrong_advertised_address_is_named(secured, refusal):
    line = refusal({"brokers": secured.broker.addresses["ASTRAY"]}, Unreachable)
    assert f"{secured.nowhere} (advertised by" in line


def test_one_dead_broker_in_the_list_does_no_harm(secured, own_port):
    admin = Connection(f"{own_port[1]},{secured.broker.address}").admin()
    assert len(admin.list_topics(timeout=30).brokers) == 1


def test_librdkafka_logs_through_python(own_port, caplog, capfd):
    producer = Producer(Connection(own_port[1]).config())
    with caplog.at_level(logging.INFO):
        for _ in range(300):
            if "Connection refused" not in caplog.text:
                producer.poll(0.1)
    assert "edgesketch.kafka" in caplog.text
    assert capfd.readouterr().err == ""
