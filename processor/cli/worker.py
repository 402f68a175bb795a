"""``edgesketch worker``: the stream processor."""

import argparse
import difflib
import logging
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from processor.cli import UsageError
from processor.cli.options import add_connection, connection
from processor.cli.output import say
from processor.cli.variables import report_unknown_variables, unknown_variables
from processor.config import add_config, load_config
from processor.options import MAX_SHARDS, WorkerOptions


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not low <= kind(text) <= high:
            raise ValueError
        return kind(text)

    return convert


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?", text.lower())
    size = float(match[1]) * 1024 ** " kmgt".index(match[2] or " ") if match else 0
    least = 1 << 20 if text[-1].isdigit() else 1  # whoever writes 300 does not mean bytes
    if not least <= size < 1 << 63:
        raise ValueError
    return int(size)


def address(text: str) -> tuple[str, int]:
    """HOST:PORT, :PORT or PORT. The host is loopback unless named."""
    host, _, port = text.rpartition(":")
    return host.strip("[]") or "127.0.0.1", int(_within(int, 0, 65535)(port))


def _among(*words: str) -> Callable[[str], str]:
    return lambda text: words[words.index(text.lower())]


def _switch(text: str) -> bool:
    return _among("true", "1", "false", "0")(text) in ("true", "1")


class _Setting(NamedTuple):
    metavar: str
    convert: Callable[[str], Any]
    expected: str
    help: str


WORKER_SETTINGS = {
    "shards": _Setting(
        "N",
        _within(int, 1, MAX_SHARDS),
        f"an integer from 1 to {MAX_SHARDS}",
        "shards of a new deployment (default: 1); fixed from then on",
    ),
    "memory": _Setting(
        "BYTES",
        _size,
        "a size with a unit, such as 512M or 8G (a bare number is bytes, and at least 1 MiB)",
        "budget for sketch state, such as 8G (default: two thirds of the memory)",
    ),
    "checkpoint_interval": _Setting(
        "SECONDS",
        _within(float, 0, 86400),
        "from 0 to 86400 seconds",
        "longest time between checkpoints (default: 300); 0 leaves only requests and shutdown",
    ),
    "session_timeout": _Setting(
        "SECONDS",
        _within(float, 1, 1800),
        "from 1 to 1800 seconds",
        "silence after which a worker's partitions go to the others (default: 10)",
    ),
    "accept_loss": _Setting(
        "", _switch, "true or false", "go on, with a warning on answers, when input has been lost"
    ),
    "auto_create": _Setting(
        "true|false",
        _switch,
        "true or false",
        "whether an update to an unknown graph creates it (default: true)",
    ),
    "http": _Setting(
        "HOST:PORT",
        address,
        "HOST:PORT",
        "serve the status page, health checks and metrics (port 0 picks a free one)",
    ),
    "log_format": _Setting("FORMAT", _among("text", "json"), "text or json", "text or json"),
    "log_level": _Setting(
        "LEVEL",
        _among("debug", "info", "warning", "error"),
        "debug, info, warning or error",
        "debug, info (default), warning or error",
    ),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--embedded", action="store_true", help="run on a small, volatile broker of its own"
    )
    for name, setting in WORKER_SETTINGS.items():
        flag, summary = "--" + name.replace("_", "-"), setting.help
        if setting.metavar:
            parser.add_argument(flag, metavar=setting.metavar, help=summary)
        else:
            parser.add_argument(flag, action="store_const", const="true", help=summary)
    add_config(parser)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    from processor import logs

    try:
        config = load_config(args.config)
        settings = _resolve(args, config.worker)
        logs.configure(settings.pop("log_format", "text"), settings.pop("log_level", "info"))
    finally:
        report_unknown_variables()
    if "shards" not in settings:
        _refuse_mistyped_shards()
    where = connection(args, config.kafka)

    from processor.kafka.embedded import NOTICE, EmbeddedBroker
    from processor.serve import serve
    from topics.connection import Connection

    if args.embedded:
        if settings.get("shards", 1) > EmbeddedBroker.PARTITIONS:
            raise UsageError(
                f"the embedded broker serves at most {EmbeddedBroker.PARTITIONS} shards"
            )
        broker = EmbeddedBroker()
        where = Connection(broker.address, where.prefix)
        say(NOTICE)
        logging.getLogger("edgesketch.kafka").disabled = True  # the broker ends with us

    async def announce(url: str | None) -> bool:
        print(f"ready brokers={where.brokers}", flush=True)
        return True

    serve(where, WorkerOptions(**settings), config, announce)
    return 0


def _refuse_mistyped_shards() -> None:
    """A new deployment would be fixed at one shard for good."""
    for name in unknown_variables():
        words = name.upper().split("_")[1:]
        if any(difflib.get_close_matches(word, ["SHARDS"], 1, 0.8) for word in words):
            raise UsageError(
                f"the variable {name!r:.100} looks like EDGESKETCH_SHARDS, and the number of "
                "shards cannot be changed later: rename it, or give --shards"
            )


def _resolve(args: argparse.Namespace, table: Mapping[str, Any]) -> dict[str, Any]:
    """Each setting from its flag, else the environment, else the file's [worker] table."""
    for name in table.keys() - WORKER_SETTINGS.keys():
        raise UsageError(f"[worker] has no setting {name!r}; it has {', '.join(WORKER_SETTINGS)}")
    settings = {}
    for name, setting in WORKER_SETTINGS.items():
        sources = getattr(args, name), os.environ.get(f"EDGESKETCH_{name.upper()}"), table.get(name)
        for given in [source for source in sources if source not in (None, "")][:1]:
            try:
                settings[name] = setting.convert(str(given))
            except ValueError:
                flag = "--" + name.replace("_", "-")
                raise UsageError(f"{flag} must be {setting.expected}, not {given!r:.60}") from None
    return settings
