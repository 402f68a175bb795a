"""Turns librdkafka's reports of failure into one line that names the cause, and tells its kind."""

import re
from collections.abc import Sequence

from confluent_kafka import KafkaError

from topics import probe
from topics.errors import TopicsError, Unreachable
from topics.security import Security

# librdkafka marks few errors as retriable, so those that a broker's fault can cause are listed.
# A broker that has just started may not know every topic yet.
_PASSING = frozenset(
    {
        KafkaError._ALL_BROKERS_DOWN,
        KafkaError._DESTROY_BROKER,
        KafkaError._RESOLVE,
        KafkaError._TIMED_OUT,
        KafkaError._TIMED_OUT_QUEUE,
        KafkaError._TRANSPORT,
        KafkaError._UNKNOWN_PARTITION,
        KafkaError._UNKNOWN_TOPIC,
        KafkaError.UNKNOWN_TOPIC_OR_PART,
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
_CUT_SHORT = r"Local: (Broker transport failure|Timed out|Broker handle destroyed)"
_NO_ENDPOINT = r"(?i)(failed to|could not|couldn't) (connect|resolve)|timed out|reset|empty reply"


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
    for text in texts:
        if (reason := text.partition("Failed to acquire SASL OAUTHBEARER token: ")[2]).strip():
            kind = Unreachable if re.search(_NO_ENDPOINT, reason) else TopicsError
            source = security.oauth_token_url or "the provider"
            return kind(f"cannot get a token for Kafka from {source}: {reason}")
    for pattern, cause in _refusals(security):
        for text in texts:
            if re.search(pattern, text) and not re.search(_CUT_SHORT, text):
                return TopicsError(f"cannot reach Kafka at {_address(text, brokers)}: {cause}")
    protocol = f"wrong security protocol? It is set to {security.protocol}"
    if errors:
        address = brokers.split(",")[0].strip()
        if (spoken := probe.protocols_of(address)) and security.protocol not in spoken:
            theirs = " or ".join(sorted(spoken))
            return TopicsError(
                f"cannot reach Kafka at {address}: {protocol}, and the broker speaks {theirs}"
            )
    # A broker that is starting, stopping or frozen looks the same as these.
    for pattern, cause in [
        (r"SSL handshake failed|in state SSL_HANDSHAKE", f"the TLS handshake failed: {protocol}"),
        (
            r"Disconnected|APIVERSION_QUERY",
            f"the server did not answer as Kafka does: wrong address, or {protocol}",
        ),
        (r"Failed to resolve", "wrong address? The host name is unknown"),
        (r"Connect to .* failed|Failed to connect", "wrong address? Nothing accepts connections"),
    ]:
        for text in texts:
            if re.search(pattern, text):
                return Unreachable(f"cannot reach Kafka at {_address(text, brokers)}: {cause}")
    if texts:
        detail = texts[-1]
    elif errors:  # librdkafka gives no reason when the other side just closes the connection
        detail = f"the server hung up: {protocol}"
    else:
        source = f"no token from {security.oauth_token_url}, " * bool(security.oauth_token_url)
        detail = f"no answer in time: {source}wrong address, a firewall, or {protocol}"
    return Unreachable(f"cannot reach Kafka at {brokers}: {detail}")


def _refusals(security: Security) -> list[tuple[str, str]]:
    """What waiting cannot mend: a pattern of librdkafka's words, and ours."""
    protocol = f"wrong security protocol? It is set to {security.protocol}"
    login = {
        "OAUTHBEARER": "the broker refused the OAuth token: check its issuer, audience and scope",
        "AWS_MSK_IAM": "the broker refused the IAM token: check the region and the IAM policy",
    }.get(
        security.mechanism,
        f"wrong password or user name: the broker refused {security.sasl_username!r} "
        f"with {security.mechanism}",
    )
    return [
        (
            r"Unsupported SASL mechanism|mechanism handshake failed.*Unsupported",
            f"the broker does not offer the SASL mechanism {security.mechanism}",
        ),
        (
            r"SASL.*(not valid in current|not supported by broker)",
            f"the broker expects no SASL: {protocol}",
        ),
        (r"SASL.* authentication (error|failed)|Authentication failed", login),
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
            f"the server did not answer as Kafka does: wrong address, or {protocol}",
        ),
    ]


def _address(text: str, brokers: str) -> str:
    """The address that failed, which may be one that the cluster gave out."""
    match = re.match(r"(?:\w+://)?(\S+?:\d+)/\d+:", text)
    if match and match[1] not in brokers:
        return f"{match[1]} (advertised by {brokers})"
    return brokers


def _one_line(text: str) -> str:
    """A broker's words may hold anything, and are bound for a terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)[:500]
