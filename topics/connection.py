"""Where Kafka is, and the librdkafka settings that every client of ours starts from."""

import logging
import re
import time
from collections import deque
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from topics import diagnosis, msk
from topics import properties as props
from topics.errors import TopicsError
from topics.security import PROPERTIES, SECRETS, SETTINGS, Security, from_environment, variable

DEFAULT_BROKERS = "127.0.0.1:9092"
DEFAULT_PREFIX = "edgesketch"

_MAX_PREFIX = 200  # Kafka allows 249 characters, and our suffixes need room
_ADDRESS = re.compile(r"(\[[0-9A-Za-z:.%]+\]|[A-Za-z0-9_.-]+)(?::([0-9]{1,5}))?")
_ANSWER_SECONDS = 10.0
_RETRY_SECONDS = 2.0
_DEFAULTS = {
    "client.id": "edgesketch",
    "socket.nagle.disable": True,
    "socket.keepalive.enable": True,
    # A frozen broker keeps its connections open. librdkafka's defaults would wait for minutes.
    "socket.timeout.ms": 5000,
    "socket.connection.setup.timeout.ms": 5000,
    "topic.metadata.refresh.interval.ms": 3000,
    "metadata.max.age.ms": 900_000,
    "reconnect.backoff.max.ms": 1000,
}
_SETTING_OF = {"bootstrap.servers": "brokers"} | {name: ours for ours, name in PROPERTIES.items()}
# With any of these, librdkafka gets its token in some other way than by a client's secret.
_OTHER_GRANTS = {"sasl.oauthbearer.grant.type", "sasl.oauthbearer.metadata.authentication.type"}

# librdkafka's lines arrive when a client is polled. They stay unseen unless logging is set up.
_log = logging.getLogger("edgesketch.kafka")
_log.addHandler(logging.NullHandler())


@dataclass(frozen=True, slots=True)
class Connection:
    """A cluster, and the prefix of one deployment's topics in it.

    ``properties`` are librdkafka's. ``update_partitions`` is the number of partitions of the
    updates topic, from the first, among which a client divides the graphs.
    """

    brokers: str
    prefix: str = DEFAULT_PREFIX
    security: Security = field(default_factory=Security)
    properties: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)
    update_partitions: int | None = None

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
        if self.update_partitions is not None and self.update_partitions < 1:
            raise TopicsError("update_partitions must be a whole number, from 1")
        object.__setattr__(self, "properties", props.normalized(self.properties))
        self._check_properties()
        self._check_tokens()

    def _check_properties(self) -> None:
        security = self.security
        for name in self.properties:
            if name in _SETTING_OF:
                raise TopicsError(f"give {name} to a Connection as {_SETTING_OF[name]}")
            kind = name.partition(".")[0]
            if not {"ssl": security.uses_tls, "sasl": security.uses_sasl}.get(kind, True):
                raise TopicsError(
                    f"the Kafka property {name} is given, but the security protocol is "
                    f"{security.protocol}: set security_protocol"
                )
        if self.properties:
            props.verify(self.properties, _DEFAULTS)

    def _check_tokens(self) -> None:
        if self.security.mechanism == "AWS_MSK_IAM":
            self._iam_tokens()
        if self.security.mechanism == "OAUTHBEARER" and not _OTHER_GRANTS & self.properties.keys():
            for name in ("oauth_token_url", "oauth_client_id", "oauth_client_secret"):
                if not getattr(self.security, name):
                    file = f" or {variable(name)}_FILE" * (name in SECRETS)
                    raise TopicsError(f"OAUTHBEARER needs an {name}: set {variable(name)}{file}")

    @classmethod
    def from_environment(
        cls,
        brokers: str | None = None,
        prefix: str | None = None,
        properties: Mapping[str, object] | None = None,
    ) -> "Connection":
        """Take whatever is not given from the ``EDGESKETCH_*`` variables."""
        return cls.resolve({"brokers": brokers, "prefix": prefix, "properties": properties}, {})

    @classmethod
    def resolve(cls, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> "Connection":
        """Take each setting from ``given``, else from the environment, else from ``defaults``.

        So too each property, which those two hold in a mapping under ``properties``.
        """
        own = {"brokers": DEFAULT_BROKERS, "prefix": DEFAULT_PREFIX, "update_partitions": ""}
        environment = from_environment((*own, *SETTINGS, *SECRETS))
        sources = given, {**environment, "properties": props.from_environment()}, defaults
        layers, properties = [], dict[str, str]()
        for source in reversed(sources):
            layer, passed = _settings_and_properties(source)
            own = {name: layer.pop(name, value) for name, value in own.items()}
            properties |= passed
            layers.append(layer)
        count = str(own["update_partitions"])
        partitions = int(count) if re.fullmatch("[0-9]{1,9}", count) else 0 if count else None
        security = Security.of(*reversed(layers))
        return cls(own["brokers"], own["prefix"], security, properties, partitions)

    def config(self, **extra: Any) -> dict[str, Any]:
        """Settings for any confluent-kafka client. They hold the secrets: never log them.

        ``extra`` is laid over them under librdkafka's own names: ``config(**{"group.id": "g"})``.
        The user's properties come last, and cannot name anything that a guarantee rests on.
        """
        settings = {
            "bootstrap.servers": self.brokers,
            **_DEFAULTS,
            "logger": _Log(self),
            **self.security.config(),
            **props.laid_over(extra, self.properties),
        }
        if self.security.mechanism == "AWS_MSK_IAM":
            settings["oauth_cb"] = self._iam_tokens()
        if "debug" in settings:  # to standard error: a client that is not polled would hoard it
            del settings["logger"]
            settings.pop("log_level", None)
        return settings

    def admin(self) -> AdminClient:
        """A client that has reached the cluster, or within 15 seconds an error that says why not.

        The error is :class:`Unreachable` if waiting may mend it.
        """
        if self.security.mechanism == "AWS_MSK_IAM":
            self._iam_tokens()()  # inside the client, a failure would lose its cause
        errors: deque[KafkaError] = deque(maxlen=64)
        # Callers do not poll an admin client, so its log lines would only pile up.
        settings = self.config(error_cb=errors.append, log_level=0)
        try:
            client = AdminClient(settings)
        except KafkaException as error:
            raise TopicsError(self.without_secrets(diagnosis.of_settings(error.args[0]))) from None
        if _answers(client, errors):
            return client
        client.poll(0)
        del client  # or the traceback would keep it reconnecting
        failure = diagnosis.of_connection(self.brokers, self.security, list(errors))
        raise type(failure)(self.without_secrets(str(failure)))

    def without_secrets(self, text: str) -> str:
        """A server's words, which may quote what it was sent, made fit for a log or an error."""
        secrets = [value for name, value in self.properties.items() if props.is_secret(name)]
        for secret in filter(None, [self.security.oauth_client_secret, *secrets]):
            text = text.replace(secret, "[secret]")
        return text

    def _iam_tokens(self) -> msk.Tokens:
        if not (region := self.security.aws_region or msk.region_of(self.brokers)):
            raise TopicsError(f"AWS_MSK_IAM needs a region: set {variable('aws_region')}")
        return msk.tokens(region)


@dataclass(frozen=True)
class _Log:
    """What confluent-kafka needs of a logger."""

    connection: Connection

    def log(self, level: int, form: str, *words: object) -> None:
        _log.log(level, "%s", self.connection.without_secrets(form % words))


def _settings_and_properties(source: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, str]]:
    """A property that is another name for one of our settings counts as that setting."""
    settings = {name: value for name, value in source.items() if value is not None}
    properties = props.normalized(settings.pop("properties", {}))
    for name in sorted(properties.keys() & _SETTING_OF.keys()):
        value, ours = properties.pop(name), _SETTING_OF[name]
        if settings.setdefault(ours, value) != value:
            raise TopicsError(f"set only one of {ours} and the Kafka property {name}")
    return settings, properties


def _answers(client: AdminClient, errors: Collection[KafkaError]) -> bool:
    """Whether the cluster answers in time, also at an address that it advertises."""
    deadline = time.monotonic() + _ANSWER_SECONDS
    hopeless = (KafkaError._ALL_BROKERS_DOWN, KafkaError._AUTHENTICATION)
    asked: list[Future[Any]] = []
    brokers, patience = 0, 0.5

    def time_left() -> float:
        nonlocal deadline
        client.poll(0.002)
        if brokers < 2 and any(error.code() in hopeless for error in errors):
            deadline = min(deadline, time.monotonic() + _RETRY_SECONDS)
        return deadline - time.monotonic()

    while (left := time_left()) > 0:
        try:
            cluster = client.list_topics(timeout=min(patience, left))
        except KafkaException:
            patience *= 2
            continue
        if cluster.controller_id not in cluster.brokers:  # the embedded broker has no controller
            return True
        # Each listing names a broker at random as the controller, and it may be a dead one.
        brokers, again = len(cluster.brokers), time.monotonic() + 0.3
        asked.append(client.describe_cluster(request_timeout=_ANSWER_SECONDS))
        while time.monotonic() < again and time_left() > 0:
            if any(answer.done() and answer.exception() is None for answer in asked):
                return True
    return False
