"""The flags shared by every command that uses Kafka."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

from processor.cli.errors import UsageError
from topics import properties
from topics.errors import TopicsError
from topics.security import SECRETS, SETTINGS, variable

if TYPE_CHECKING:
    from topics.connection import Connection

CONNECTION_SETTINGS = {
    "brokers": "HOST:PORT, or several with commas (default: 127.0.0.1:9092)",
    "prefix": "what the topic names start with (default: edgesketch)",
    "update_partitions": "how many partitions of the updates topic a client uses (default: 4)",
    **SETTINGS,
}


def add_connection(parser: argparse.ArgumentParser) -> None:
    """Add the flags that :func:`connection` reads."""
    group = parser.add_argument_group(
        "Kafka", "Each of these is also a variable: --brokers is EDGESKETCH_BROKERS, and so on."
    )
    for name, summary in CONNECTION_SETTINGS.items():
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, metavar=name.rpartition("_")[2].upper(), help=summary)
    group.add_argument(
        "-X",
        "--property",
        action="append",
        default=[],
        dest="properties",
        metavar="NAME=VALUE",
        help="a librdkafka property; repeatable. linger.ms is also EDGESKETCH_PROPERTY_LINGER_MS",
    )


def connection(
    args: argparse.Namespace, defaults: Mapping[str, object] | None = None
) -> "Connection":
    """Each setting from its flag, else the environment, else ``defaults``: a [kafka] table."""
    from topics.connection import Connection

    table = {name: _checked(name, value) for name, value in (defaults or {}).items()}
    flags = {name: getattr(args, name) for name in CONNECTION_SETTINGS}
    if not all("=" in pair for pair in args.properties):
        raise UsageError("--property must be NAME=VALUE")
    passed = dict(pair.split("=", 1) for pair in args.properties)
    return Connection.resolve(flags | {"properties": _no_secrets(passed, "--property")}, table)


def _checked(name: str, value: object) -> object:
    if name in SECRETS:
        raise TopicsError(
            f"[kafka] may not hold {name}: set {variable(name)}, or name a {name}_file"
        )
    if name == "properties":
        if not isinstance(value, dict):
            raise TopicsError("[kafka] properties must be a table")
        return _no_secrets(value, "[kafka.properties]")
    if name not in CONNECTION_SETTINGS:
        known = ", ".join([*CONNECTION_SETTINGS, "properties"])
        raise TopicsError(f"[kafka] has no setting {name!r}; it has {known}")
    if name == "brokers" and isinstance(value, list):
        return ",".join(str(_checked(name, address)) for address in value)
    if name != "update_partitions" and not isinstance(value, str):
        raise TopicsError(f"[kafka] {name} must be a string")
    return str(value)


def _no_secrets(given: Mapping[str, object], source: str) -> dict[str, str]:
    """Anyone on the machine can see a flag, and a configuration file gets shared."""
    found = properties.normalized(given)
    for name in filter(properties.is_secret, found):
        raise TopicsError(f"{source} may not hold {name}: set {properties.variable(name)}")
    return found
