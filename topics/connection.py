"""Where Kafka is, and the librdkafka settings that every client of ours starts from."""

import contextlib
import logging
import re
import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from topics import diagnosis
from topics.errors import TopicsError
from topics.security import SECRETS, SETTINGS, Security, from_environment

DEFAULT_BROKERS = "127.0.0.1:9092"
DEFAULT_PREFIX = "edgesketch"

_MAX_PREFIX = 200  # Kafka allows 249 characters, and our suffixes need room
_ADDRESS = re.compile(r"(\[[0-9A-Za-z:.%]+\]|[A-Za-z0-9_.-]+)(?::([0-9]{1,5}))?")
_ANSWER_SECONDS = 10.0
_RETRY_SECONDS = 2.0

# librdkafka's lines arrive when a client is polled. They stay unseen unless logging is set up.
_log = logging.getLogger("edgesketch.kafka")
_log.addHandler(logging.NullHandler())


@dataclass(frozen=True, slots=True)
class Connection:
    """A cluster, and the prefix of one deployment's topics in it."""

    brokers: str
    prefix: str = DEFAULT_PREFIX
    security: Security = field(default_factory=Security)

    def __post_init__(self) -> None:
        if not re.fullmatch(rf"[A-Za-z0-9._-]{{1,{_MAX_PREFIX}}}", self.prefix):
            raise TopicsError(
                f"the prefix {self.prefix[:_MAX_PREFIX]!r} cannot start a topic name: "
                f"use 1 to {_MAX_PREFIX} letters, digits, '.', '_' or '-'"
            )
        if "@" in self.brokers:
            raise TopicsError("the brokers must be HOST:PORT, with no user or password in them")
        for address in self.brokers.split(","):
            match = _ADDRESS.fullmatch(address.strip())
            if not match or not 0 < int(match[2] or 9092) < 1 << 16:
                raise TopicsError(f"the broker address {address[:300]!r} is not HOST:PORT")

    @classmethod
    def from_environment(
        cls, brokers: str | None = None, prefix: str | None = None
    ) -> "Connection":
        """Take whatever is not given from the ``EDGESKETCH_*`` variables."""
        return cls.resolve({"brokers": brokers, "prefix": prefix}, {})

    @classmethod
    def resolve(cls, given: Mapping[str, str | None], defaults: Mapping[str, str]) -> "Connection":
        """Take each setting from ``given``, else from the environment, else from ``defaults``."""
        layers = [
            {name: value for name, value in given.items() if value is not None},
            from_environment(("brokers", "prefix", *SETTINGS, *SECRETS)),
            dict(defaults),
        ]
        brokers, prefix = DEFAULT_BROKERS, DEFAULT_PREFIX
        for layer in reversed(layers):
            brokers, prefix = layer.pop("brokers", brokers), layer.pop("prefix", prefix)
        return cls(brokers, prefix, Security.of(*layers))

    def config(self, **extra: Any) -> dict[str, Any]:
        """Settings for any confluent-kafka client. They hold the secrets: never log them.

        ``extra`` is laid over them under librdkafka's own names: ``config(**{"group.id": "g"})``.
        """
        return {
            "bootstrap.servers": self.brokers,
            "client.id": "edgesketch",
            "socket.nagle.disable": True,
            "socket.keepalive.enable": True,
            # A frozen broker keeps its connections open. The defaults would wait for minutes.
            "socket.timeout.ms": 5000,
            "socket.connection.setup.timeout.ms": 5000,
            "topic.metadata.refresh.interval.ms": 3000,
            "metadata.max.age.ms": 900_000,
            "reconnect.backoff.max.ms": 1000,
            "logger": _log,
            **self.security.config(),
            **extra,
        }

    def admin(self) -> AdminClient:
        """A client that has reached the cluster, or an error that says why none can."""
        errors: deque[KafkaError] = deque(maxlen=64)
        # Callers do not poll an admin client, so its log lines would only pile up.
        settings = self.config(error_cb=errors.append, log_level=0)
        try:
            client = AdminClient(settings)
        except KafkaException as error:
            raise TopicsError(diagnosis.of_settings(error.args[0])) from None
        if _answers(client, errors):
            return client
        client.poll(0)
        del client  # or the traceback would keep it reconnecting
        raise diagnosis.of_connection(self.brokers, self.security, list(errors))


def _answers(client: AdminClient, errors: Collection[KafkaError]) -> bool:
    """Whether the cluster answers in time, also at an address that it advertises."""
    deadline = time.monotonic() + _ANSWER_SECONDS

    def time_left() -> float:
        nonlocal deadline
        client.poll(0.002)
        if any(error.code() == KafkaError._ALL_BROKERS_DOWN for error in errors):
            deadline = min(deadline, time.monotonic() + _RETRY_SECONDS)
        return deadline - time.monotonic()

    cluster, patience = None, 0.5
    while cluster is None:
        if (left := time_left()) <= 0:
            return False
        with contextlib.suppress(KafkaException):
            cluster = client.list_topics(timeout=min(patience, left))
        patience *= 2
    if cluster.controller_id not in cluster.brokers:  # the embedded broker has no controller
        return True
    answer = client.describe_cluster(request_timeout=_ANSWER_SECONDS)
    while not answer.done():
        if time_left() <= 0:
            return False
    return answer.exception() is None
