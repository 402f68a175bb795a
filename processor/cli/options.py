"""The flags shared by every command that uses Kafka."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

from topics.errors import TopicsError
from topics.security import SECRETS, SETTINGS, variable

if TYPE_CHECKING:
    from topics.connection import Connection

_SETTINGS = {
    "brokers": "HOST:PORT, or several with commas (default: 127.0.0.1:9092)",
    "prefix": "what the topic names start with (default: edgesketch)",
    **SETTINGS,
}


def add_connection(parser: argparse.ArgumentParser) -> None:
    """Add the flags that :func:`connection` reads."""
    group = parser.add_argument_group(
        "Kafka", "Each of these is also a variable: --brokers is EDGESKETCH_BROKERS, and so on."
    )
    for name, summary in _SETTINGS.items():
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, metavar=name.rpartition("_")[2].upper(), help=summary)


def connection(
    args: argparse.Namespace, defaults: Mapping[str, object] | None = None
) -> "Connection":
    """Each setting from its flag, else the environment, else ``defaults``: a [kafka] table."""
    from topics.connection import Connection

    table = {name: _checked(name, value) for name, value in (defaults or {}).items()}
    return Connection.resolve({name: getattr(args, name) for name in _SETTINGS}, table)


def _checked(name: str, value: object) -> str:
    if name in SECRETS:
        raise TopicsError(
            f"[kafka] may not hold {name}: set {variable(name)}, or name a {name}_file"
        )
    if name not in _SETTINGS:
        raise TopicsError(f"[kafka] has no setting {name!r}; it has {', '.join(_SETTINGS)}")
    if name == "brokers" and isinstance(value, list):
        return ",".join(_checked(name, address) for address in value)
    if not isinstance(value, str):
        raise TopicsError(f"[kafka] {name} must be a string")
    return value
