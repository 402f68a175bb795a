"""The topics: their names, their settings, and bringing them into being."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException, Producer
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

_REQUEST_SECONDS = 15
_SETTLE_SECONDS = 30
_RECORD_OVERHEAD = 1 << 14


@dataclass(frozen=True)
class TopicNames:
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


@dataclass(frozen=True)
class TopicSpec:
    """A topic to create with ``config``. One that exists need only have ``required_config``."""

    name: str
    partitions: int
    config: Mapping[str, str] = field(default_factory=dict)
    exact_partitions: bool = False
    required_config: Mapping[str, str] = field(default_factory=dict)


def public_topics(names: TopicNames, partitions: int = 4) -> list[TopicSpec]:
    roomy = {"max.message.bytes": str(MAX_MESSAGE_BYTES + _RECORD_OVERHEAD)}
    small = (names.control, names.results, names.rejects)
    return [TopicSpec(names.updates, partitions, roomy), *(TopicSpec(name, 1) for name in small)]


def is_embedded(admin: AdminClient) -> bool:
    """Whether the broker is librdkafka's mock cluster."""
    return _is_mock(metadata(admin))


def metadata(admin: AdminClient | Producer, topic: str | None = None) -> ClusterMetadata:
    """Asking for one topic may create it; asking for all of them never does."""
    try:
        found: ClusterMetadata = admin.list_topics(topic, timeout=_REQUEST_SECONDS)
    except KafkaException as error:
        raise diagnosis.of_request("cannot list the topics", error.args[0]) from None
    return found


def ensure_topics(admin: AdminClient, specs: Sequence[TopicSpec]) -> None:
    """Create the topics that are missing, check them all, and wait until they have leaders."""
    cluster = metadata(admin)
    missing = [spec for spec in specs if spec.name not in cluster.topics]
    if _is_mock(cluster):
        for spec in missing:
            metadata(admin, spec.name)  # it makes a topic at the first mention, and no other way
        return
    if missing:
        _create(admin, missing)
    deadline = time.monotonic() + _SETTLE_SECONDS
    while waiting := [spec.name for spec in specs if not _has_leaders(cluster, spec.name)]:
        if time.monotonic() > deadline:
            raise Unreachable(f"topic {waiting[0]} has no leader after {_SETTLE_SECONDS} seconds")
        time.sleep(0.02)
        cluster = metadata(admin)
    for spec in specs:
        found = len(cluster.topics[spec.name].partitions)
        if spec.exact_partitions and found != spec.partitions:
            raise TopicsError(
                f"topic {spec.name} has {found} partitions; it needs {spec.partitions}"
            )
    _check_settings(admin, specs)


def _is_mock(cluster: ClusterMetadata) -> bool:
    return str(cluster.cluster_id).startswith("mockCluster")


def _has_leaders(cluster: ClusterMetadata, name: str) -> bool:
    partitions = cluster.topics[name].partitions if name in cluster.topics else {}
    return bool(partitions) and all(partition.leader >= 0 for partition in partitions.values())


def _create(admin: AdminClient, specs: Sequence[TopicSpec]) -> None:
    settings = {spec.name: {**spec.config, **spec.required_config} for spec in specs}
    wanted = [NewTopic(spec.name, spec.partitions, config=settings[spec.name]) for spec in specs]
    futures = admin.create_topics(wanted, request_timeout=_SETTLE_SECONDS)
    for spec in specs:
        try:
            futures[spec.name].result()
        except KafkaException as error:
            cause = error.args[0]
            if cause.code() == KafkaError.TOPIC_ALREADY_EXISTS:
                continue
            if spec.name in metadata(admin).topics:  # made meanwhile by someone who may
                continue
            failure = diagnosis.of_request(f"cannot create topic {spec.name}", cause)
            if isinstance(failure, Unreachable):
                raise failure from None
            needs = [f"partitions={spec.partitions}"]
            needs += [f"{key}={value}" for key, value in settings[spec.name].items()]
            raise TopicsError(
                f"topic {spec.name} is missing or hidden, and cannot be created ({cause.str()}); "
                f"create it with {', '.join(needs)}"
            ) from None


def _check_settings(admin: AdminClient, specs: Sequence[TopicSpec]) -> None:
    resources = [ConfigResource(ResourceType.TOPIC, spec.name) for spec in specs]
    futures = admin.describe_configs(resources, request_timeout=_REQUEST_SECONDS) if specs else {}
    # A user may be allowed to use a topic and not to read its settings, and the broker that is
    # asked may not have heard of a new topic yet.
    unreadable = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.UNKNOWN_TOPIC_OR_PART)
    for spec, resource in zip(specs, resources, strict=True):
        try:
            found = {key: entry.value for key, entry in futures[resource].result().items()}
        except KafkaException as error:
            if error.args[0].code() in unreadable:
                continue
            subject = f"cannot read the settings of topic {spec.name}"
            raise diagnosis.of_request(subject, error.args[0]) from None
        for key, value in spec.required_config.items():
            if found.get(key, value) != str(value):
                raise TopicsError(f"topic {spec.name} has {key}={found[key]}; it needs {value}")
        least = MAX_RECORD_BYTES + _RECORD_OVERHEAD
        if (largest := int(found.get("max.message.bytes") or least)) < least:
            raise TopicsError(
                f"topic {spec.name} has max.message.bytes={largest}; it needs at least {least}"
            )
