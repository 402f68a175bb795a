"""Turns librdkafka's reports of a failed connection into one line that names the cause."""

import re
from collections.abc import Sequence

from confluent_kafka import KafkaError

from topics.errors import TopicsError, Unreachable
from topics.security import Security

# librdkafka marks few errors as retriable, so those that a broker's fault can cause are listed.
_PASSING = frozenset(
    {
        KafkaError._ALL_BROKERS_DOWN,
        KafkaError._DESTROY_BROKER,
        KafkaError._RESOLVE,
        KafkaError._TIMED_OUT,
        KafkaError._TIMED_OUT_QUEUE,
        KafkaError._TRANSPORT,
        KafkaError.BROKER_NOT_AVAILABLE,
        KafkaError.FENCED_LEADER_EPOCH,
        KafkaError.INVALID_REPLICATION_FACTOR,
        KafkaError.KAFKA_STORAGE_ERROR,
        KafkaError.LEADER_NOT_AVAILABLE,
        KafkaError.NETWORK_EXCEPTION,
        KafkaError.NOT_CONTROLLER,
        KafkaError.NOT_LEADER_FOR_PARTITION,
        KafkaError.OFFSET_NOT_AVAILABLE,
        KafkaError.REPLICA_NOT_AVAILABLE,
        KafkaError.REQUEST_TIMED_OUT,
        KafkaError.THROTTLING_QUOTA_EXCEEDED,
        KafkaError.UNKNOWN_LEADER_EPOCH,
    }
)


def of_request(subject: str, error: KafkaError) -> TopicsError:
    """The error of a failed request: :class:`Unreachable` if waiting may mend it."""
    kind = Unreachable if error.code() in _PASSING else TopicsError
    return kind(f"{subject}: {_one_line(error.str())}")


def of_settings(error: KafkaError) -> str:
    """Why librdkafka would not make a client."""
    text = _one_line(error.str())
    for name, cause in [
        ("ssl.ca.location", "the tls_ca_file holds no PEM certificate"),
        ("ssl.certificate.location", "the tls_cert_file holds no PEM certificate"),
        ("key values mismatch", "the TLS key does not belong to the client certificate"),
        ("ssl.key.location", "cannot load the tls_key_file: wrong password, or not a PEM key"),
    ]:
        if name in text:
            return cause
    return f"the Kafka settings were refused: {text}"


def of_connection(brokers: str, security: Security, errors: Sequence[KafkaError]) -> TopicsError:
    """Why no broker answered. Causes are tried from the last step of connecting to the first."""
    texts = [_one_line(e.str()) for e in errors if e.code() != KafkaError._ALL_BROKERS_DOWN]
    protocol = f"wrong security protocol? It is set to {security.protocol}"
    lasting = [
        (
            r"Unsupported SASL mechanism|mechanism handshake failed.*Unsupported",
            f"the broker does not offer the SASL mechanism {security.mechanism}",
        ),
        (
            r"SASL.*(not valid in current|not supported by broker)",
            f"the broker expects no SASL: {protocol}",
        ),
        (
            r"SASL authentication error|Authentication failed",
            f"wrong password or user name: the broker refused {security.sasl_username!r} "
            f"with {security.mechanism}",
        ),
        (
            r"certificate verify failed",
            "the broker's certificate is not trusted, has expired or names another host: "
            "check the tls_ca_file and the address",
        ),
        (
            r"alert.*(certificate|unknown ca)",
            "the broker refused the client certificate"
            if security.tls_cert_file
            else "the broker wants a client certificate: set tls_cert_file and tls_key_file",
        ),
        (
            r"Invalid response size|wrong version number|packet length too long",
            f"the server speaks another protocol: wrong address, or {protocol}",
        ),
    ]
    # A broker that is starting, stopping or frozen looks the same as these.
    passing = [
        (
            r"SSL handshake failed|in state SSL_HANDSHAKE",
            f"the TLS handshake failed: {protocol}",
        ),
        (
            r"Disconnected|APIVERSION_QUERY",
            f"the server did not answer as Kafka does: wrong address, or {protocol}",
        ),
        (r"Failed to resolve", "wrong address? The host name is unknown"),
        (r"Connect to .* failed|Failed to connect", "wrong address? Nothing accepts connections"),
    ]
    for kind, causes in ((TopicsError, lasting), (Unreachable, passing)):
        for pattern, cause in causes:
            for text in texts:
                if re.search(pattern, text):
                    return kind(f"cannot reach Kafka at {_address(text, brokers)}: {cause}")
    if texts:
        detail = texts[-1]
    elif errors:  # librdkafka gives no reason when the other side just closes the connection
        detail = f"the server hung up: {protocol}"
    else:
        detail = f"no answer in time: wrong address, a firewall, or {protocol}"
    return Unreachable(f"cannot reach Kafka at {brokers}: {detail}")


def _address(text: str, brokers: str) -> str:
    """The address that failed, which may be one that the cluster gave out."""
    match = re.match(r"(?:\w+://)?(\S+?:\d+)/\d+:", text)
    if match and match[1] not in brokers:
        return f"{match[1]} (advertised by {brokers})"
    return brokers


def _one_line(text: str) -> str:
    """A broker's words may hold anything, and are bound for a terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)[:500]
