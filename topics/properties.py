"""librdkafka properties that users pass: which are allowed, and which client each one is for."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from topics.errors import TopicsError

VARIABLE_PREFIX = "EDGESKETCH_PROPERTY_"

_ALIASES = {
    "auto.commit.enable": "enable.auto.commit",
    "compression.codec": "compression.type",
    "delivery.timeout.ms": "message.timeout.ms",
    "fetch.message.max.bytes": "max.partition.fetch.bytes",
    "max.in.flight.requests.per.connection": "max.in.flight",
    "message.send.max.retries": "retries",
    "metadata.broker.list": "bootstrap.servers",
    "queue.buffering.max.ms": "linger.ms",
    "request.required.acks": "acks",
    "sasl.mechanisms": "sasl.mechanism",
    "sasl.oauthbearer.client.credentials.client.id": "sasl.oauthbearer.client.id",
    "sasl.oauthbearer.client.credentials.client.secret": "sasl.oauthbearer.client.secret",
}

# Each reason, with a pattern of the names that are refused for it.
_GUARDS = {
    "writing each update once and in order rests on it": (
        r"acks|retries|enable\.(idempotence|gapless\.guarantee)|message\.timeout\.ms|partitioner"
        r"|transactional\.id|transaction\.timeout\.ms|queuing\.strategy"
        r"|delivery\.report\.only\.error"
    ),
    "reading each update once rests on it": (
        r"enable\.auto\.(commit|offset\.store)|auto\.(commit\.interval\.ms|offset\.reset)"
        r"|offset\.store\..*|isolation\.level|enable\.partition\.eof|topic\.blacklist"
    ),
    "the sharing of partitions among workers rests on it": (
        r"group\.(id|instance\.id|protocol|protocol\.type|remote\.assignor)"
        r"|partition\.assignment\.strategy"
    ),
    "it follows from the worker's --session-timeout": (
        r"(session\.timeout|heartbeat\.interval|max\.poll\.interval)\.ms"
    ),
    "the bound on memory rests on it": (
        r"(fetch|message|receive\.message)\.max\.bytes|max\.partition\.fetch\.bytes"
        r"|queued\.(min\.messages|max\.messages\.kbytes)|queue\.buffering\.max\.(kbytes|messages)"
        r"|statistics\.interval\.ms"
    ),
    "topics must be made with their own settings": r"allow\.auto\.create\.topics",
    "it is for the program that makes the client": (
        r".*_cb|on_\w+|logger|log[._]level|log\.queue|enabled_events|default\.topic\.config"
        r"|test\.mock\..*"
    ),
}

# librdkafka warns of a property that is meant for the other kind of client.
_FOR_CONSUMERS = re.compile(r"(fetch|consume|coordinator|share)\..*|check\.crcs|max\.poll\.records")
_FOR_PRODUCERS = re.compile(
    r"(batch|compression|produce|queue\.buffering|sticky)\..*|linger\.ms|request\.timeout\.ms"
)
_SECRET = re.compile(r".*(password|secret|passphrase|key\.pem|jaas\.config)")
_NUMERIC = re.compile(r".*\.(ms|seconds|bytes|size|messages)")


def canonical(name: str) -> str:
    """The one name that we use for a property, whichever of its aliases is given."""
    # librdkafka also takes any property of a topic with "topic." before it.
    name = re.sub(r"^(topic\.(?!metadata\.|blacklist))+", "", name)
    return _ALIASES.get(name, name)


def is_secret(name: str) -> bool:
    return bool(_SECRET.fullmatch(name))


def variable(name: str) -> str:
    """The environment variable of a property."""
    return VARIABLE_PREFIX + name.upper().replace(".", "_")


def from_environment() -> dict[str, str]:
    """EDGESKETCH_PROPERTY_LINGER_MS gives linger.ms. An empty variable gives nothing."""
    return {
        name.removeprefix(VARIABLE_PREFIX).lower().replace("_", "."): value
        for name, value in os.environ.items()
        if name.startswith(VARIABLE_PREFIX) and value
    }


def normalized(given: Mapping[str, object]) -> dict[str, str]:
    """Texts under canonical names. No error shows a value, since any of them may be a secret."""
    found: dict[str, str] = {}
    for name, value in _flattened(given):
        if not re.fullmatch(r"[a-z0-9._]{1,100}", name):
            raise TopicsError(
                "a Kafka property's name has only small letters, digits, '.' and '_', "
                f"not {name.partition('=')[0]!r:.60}"
            )
        if reason := _guard(name):
            raise TopicsError(f"the Kafka property {name} cannot be set: {reason}")
        text = str(value).lower() if isinstance(value, bool) else str(value)
        if not isinstance(value, str | int | float) or re.search("[\0\ud800-\udfff]", text):
            raise TopicsError(f"the Kafka property {name} must be a text, a number or a boolean")
        if found.setdefault(canonical(name), text) != text:
            raise TopicsError(f"the Kafka property {canonical(name)} is given under two names")
    return found


def verify(properties: Mapping[str, str], defaults: Mapping[str, Any]) -> None:
    """Have librdkafka judge the names and values, alone and together. Nothing is connected to."""
    from confluent_kafka import Consumer, KafkaException, Producer

    for name, value in properties.items():
        # librdkafka would read "5s" as 5.
        if _NUMERIC.fullmatch(name) and not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value):
            raise TopicsError(f"the Kafka property {name} must be a plain number")
        try:
            Producer({name: value, "?": ""})  # the second name stops it before a client is made
        except KafkaException as error:
            text = error.args[0].str()
        if not text.startswith("No such configuration property"):
            hint = re.search(r"allowed range \S+|true or false", text)  # the rest quotes the value
            expected = f" ({hint[0]})" if hint else ""
            raise TopicsError(f"the Kafka property {name} has a bad value{expected}")
        if '"?"' not in text:
            raise TopicsError(f"librdkafka has no property {name}")
    # With no brokers and no SASL, these clients have nobody to call.
    inert = {n: v for n, v in properties.items() if n != "debug" and not n.startswith("sasl.")}
    inert = {**defaults, **inert}
    try:
        Producer({**inert, "enable.idempotence": True, "log_level": 0})
        Consumer({**inert, "group.id": "unused", "log_level": 0}).close()
    except KafkaException as error:
        raise TopicsError(f"the Kafka properties do not fit: {error.args[0].str()}") from None


def laid_over(extra: Mapping[str, Any], properties: Mapping[str, str]) -> dict[str, Any]:
    """One client's own settings, with the user's in place of any that they both name.

    The user's hold no guarded name, so ``extra`` keeps those. A consumer is known by its group.
    """
    foreign = _FOR_PRODUCERS if "group.id" in extra else _FOR_CONSUMERS
    settings = {name: value for name, value in extra.items() if canonical(name) not in properties}
    settings |= {name: value for name, value in properties.items() if not foreign.fullmatch(name)}
    if "client.id" in extra and "client.id" in properties:  # the suffix orders a group's members
        settings["client.id"] += extra["client.id"].removeprefix("edgesketch")
    return settings


def _guard(name: str) -> str | None:
    return next(
        (why for why, names in _GUARDS.items() if re.fullmatch(names, canonical(name))), None
    )


def _flattened(table: Mapping[str, object], start: str = "") -> Iterator[tuple[str, object]]:
    """TOML reads ``linger.ms = 5`` as a table within a table."""
    for name, value in table.items():
        if isinstance(value, Mapping) and len(start) < 100:
            yield from _flattened(value, f"{start}{name}.")
        else:
            yield f"{start}{name}", value
