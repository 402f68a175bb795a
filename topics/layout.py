"""The topics: their names, their settings, and bringing them into being."""

import itertools
import logging
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    ClusterMetadata,
    ConfigResource,
    NewTopic,
    ResourceType,
)

from topics import diagnosis
from topics.errors import TopicsError, Unreachable
from topics.limits import MAX_MESSAGE_BYTES, MAX_RECORD_BYTES

UPDATE_PARTITIONS = LABEL_PARTITIONS = 4

_LONGEST_NAME = 249
_REQUEST_SECONDS = 5
_CREATE_SECONDS = 15
_SETTLE_SECONDS = 15
_RECORD_OVERHEAD = 1 << 14
_BAD_SETTINGS = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)

_log = logging.getLogger("edgesketch.topics")


@dataclass(frozen=True)
class TopicNames:
    """The names of one deployment's topics."""

    prefix: str

    @property
    def updates(self) -> str:
        return f"{self.prefix}.updates"

    @property
    def control(self) -> str:
        return f"{self.prefix}.control"

    @property
    def results(self) -> str:
        return f"{self.prefix}.results"

    @property
    def rejects(self) -> str:
        return f"{self.prefix}.rejects"

    @property
    def log(self) -> str:
        return f"{self.prefix}.shard-log"

    @property
    def changelog(self) -> str:
        """Faust names a table's changelog APP-TABLE-changelog."""
        return f"{self.prefix}-sketches-changelog"

    @property
    def exchange(self) -> str:
        return f"{self.prefix}.exchange"

    @property
    def meta(self) -> str:
        return f"{self.prefix}.meta"

    def labels(self, graph: str) -> str:
        return f"{self.prefix}.labels.{graph}"

    def changes(self, graph: str) -> str:
        return f"{self.prefix}.changes.{graph}"

    def feed_fault(self, graph: str) -> str | None:
        """Why a graph of this name cannot have a feed."""
        most = _LONGEST_NAME - len(self.changes(""))
        if re.fullmatch(rf"[A-Za-z0-9._-]{{1,{most}}}", graph):
            return None
        return (
            f"graph {graph!r:.60} cannot have a feed: its name is part of two topics' names, and "
            f"must be at most {most} letters, digits, '.', '_' or '-'"
        )


@dataclass(frozen=True)
class TopicSpec:
    """A topic that must have ``required_config``, and is made with ``config`` where allowed."""

    name: str
    partitions: int
    config: Mapping[str, str] = field(default_factory=dict)
    exact_partitions: bool = False
    required_config: Mapping[str, str] = field(default_factory=dict)


def public_topics(names: TopicNames, partitions: int = UPDATE_PARTITIONS) -> list[TopicSpec]:
    roomy = {"max.message.bytes": str(MAX_MESSAGE_BYTES + _RECORD_OVERHEAD)}
    small = (names.control, names.results, names.rejects)
    return [TopicSpec(names.updates, partitions, roomy), *(TopicSpec(name, 1) for name in small)]


def feed_topics(names: TopicNames, graph: str) -> list[TopicSpec]:
    compacted = {"cleanup.policy": "compact"}
    return [
        TopicSpec(names.labels(graph), LABEL_PARTITIONS, required_config=compacted),
        TopicSpec(names.changes(graph), 1, exact_partitions=True),
    ]


def is_embedded(admin: AdminClient) -> bool:
    """Whether the broker is librdkafka's mock cluster."""
    return _is_mock(metadata(admin))


def metadata(
    admin: AdminClient | Producer | Consumer,
    topic: str | None = None,
    seconds: float = _REQUEST_SECONDS,
) -> ClusterMetadata:
    """Unless a consumer asks, naming one topic may create it. Asking for all never does."""
    try:
        found: ClusterMetadata = admin.list_topics(topic, timeout=seconds)
    except KafkaException as error:
        raise diagnosis.of_request("cannot list the topics", error.args[0]) from None
    return found


def topic_settings(admin: AdminClient, names: Sequence[str]) -> dict[str, dict[str, str]]:
    """The settings of those of the topics whose settings can be read."""
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    futures = admin.describe_configs(resources, request_timeout=_REQUEST_SECONDS) if names else {}
    # A user may be allowed to use a topic and not to read its settings, the broker that is
    # asked may not have heard of a new topic yet, and some services keep settings to themselves.
    unreadable = (
        KafkaError.TOPIC_AUTHORIZATION_FAILED,
        KafkaError.UNKNOWN_TOPIC_OR_PART,
        KafkaError._UNSUPPORTED_FEATURE,
    )
    found = {}
    for name, resource in zip(names, resources, strict=True):
        try:
            entries = futures[resource].result()
            found[name] = {key: it.value for key, it in entries.items() if it.value is not None}
        except KafkaException as error:
            if error.args[0].code() not in unreadable:
                subject = f"cannot read the settings of topic {name}"
                raise diagnosis.of_request(subject, error.args[0]) from None
    return found


def ensure_topics(admin: AdminClient, specs: Sequence[TopicSpec]) -> dict[str, int]:
    """Create the topics that are missing, check them all, and wait until they have leaders.

    Returns the number of partitions of each. After :class:`Unreachable`, call it with a new client.
    """
    cluster = metadata(admin)
    if _is_mock(cluster):  # it makes a topic at the first mention, and no other way
        return {s.name: len(metadata(admin, s.name).topics[s.name].partitions) for s in specs}
    if missing := [spec for spec in specs if spec.name not in cluster.topics]:
        _create(admin, missing)
    deadline = time.monotonic() + _SETTLE_SECONDS
    while waiting := [spec.name for spec in specs if not _has_leaders(cluster, spec.name)]:
        if time.monotonic() > deadline:
            raise Unreachable(f"topic {waiting[0]} has no leader")
        time.sleep(0.02)
        cluster = metadata(admin)
    counts = {spec.name: len(cluster.topics[spec.name].partitions) for spec in specs}
    for spec in specs:
        if spec.exact_partitions and counts[spec.name] != spec.partitions:
            raise TopicsError(
                f"topic {spec.name} has {counts[spec.name]} partitions; it needs {spec.partitions}"
            )
    settings = topic_settings(admin, list(counts))
    for spec in specs:
        _check_settings(spec, settings.get(spec.name, {}))
    return counts


def _is_mock(cluster: ClusterMetadata) -> bool:
    return str(cluster.cluster_id).startswith("mockCluster")


def _has_leaders(cluster: ClusterMetadata, name: str) -> bool:
    partitions = cluster.topics[name].partitions if name in cluster.topics else {}
    return bool(partitions) and all(partition.leader >= 0 for partition in partitions.values())


def _create(admin: AdminClient, specs: Sequence[TopicSpec]) -> None:
    for spec, cause in zip(specs, _refusals(admin, specs), strict=True):
        if cause is not None and cause.code() in _BAD_SETTINGS:
            cause = _create_with_less(admin, spec, cause)
        if cause is None or spec.name in metadata(admin).topics:  # made by someone who may
            continue
        failure = diagnosis.of_request(f"cannot create topic {spec.name}", cause)
        if isinstance(failure, Unreachable):
            raise failure
        needs = [f"partitions={spec.partitions}", *_listed(spec.required_config)]
        wishes = f", and if allowed {', '.join(_listed(spec.config))}" * bool(spec.config)
        raise TopicsError(
            f"topic {spec.name} is missing or hidden, and cannot be created ({cause.str()}); "
            f"create it with {', '.join(needs)}{wishes}"
        )


def _create_with_less(admin: AdminClient, spec: TopicSpec, first: KafkaError) -> KafkaError | None:
    """Leave out as few optional settings as will do. Services differ in how they name them."""
    cause = first
    for count in range(1, len(spec.config) + 1):
        for names in itertools.combinations(spec.config, count):
            kept = {name: value for name, value in spec.config.items() if name not in names}
            (refusal,) = _refusals(admin, [replace(spec, config=kept)])
            if refusal is None:
                left_out = ", ".join(_listed({name: spec.config[name] for name in names}))
                _log.warning("made topic %s without %s: %r", spec.name, left_out, first.str())
            if refusal is None or refusal.code() not in _BAD_SETTINGS:
                return refusal
            cause = refusal
    return cause


def _refusals(admin: AdminClient, specs: Sequence[TopicSpec]) -> list[KafkaError | None]:
    """Ask for the topics. None stands for one that now exists."""
    wanted = [
        NewTopic(s.name, s.partitions, config={**s.config, **s.required_config}) for s in specs
    ]
    futures = admin.create_topics(wanted, request_timeout=_CREATE_SECONDS)
    errors = [futures[spec.name].exception() for spec in specs]
    causes = [None if error is None else error.args[0] for error in errors]
    return [None if c is None or c.code() == KafkaError.TOPIC_ALREADY_EXISTS else c for c in causes]


def _listed(settings: Mapping[str, str]) -> list[str]:
    return [f"{name}={value}" for name, value in settings.items()]


def _check_settings(spec: TopicSpec, found: Mapping[str, str]) -> None:
    for key, value in spec.required_config.items():
        if found.get(key, str(value)) != str(value):
            raise TopicsError(f"topic {spec.name} has {key}={found[key]}; it needs {value}")
    least = MAX_RECORD_BYTES + _RECORD_OVERHEAD
    if (largest := int(found.get("max.message.bytes") or least)) < least:
        raise TopicsError(
            f"topic {spec.name} has max.message.bytes={largest}; it needs at least {least}"
        )
