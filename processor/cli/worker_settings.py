"""The settings of a worker, each a flag, a variable and a key: what they take, and their help."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from processor.options import MAX_SHARDS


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
    "feed_interval": _Setting(
        "SECONDS",
        _within(float, 0, 3600),
        "from 0 to 3600 seconds",
        "least time between the steps of a feed whose graph keeps changing (default: 0.25)",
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
