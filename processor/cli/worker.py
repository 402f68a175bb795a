"""``edgesketch worker``: the stream processor."""

import argparse
import difflib
import os
from collections.abc import Mapping
from typing import Any

from processor.cli.errors import UsageError
from processor.cli.options import add_connection, connection
from processor.cli.output import say
from processor.cli.variables import report_unknown_variables, unknown_variables
from processor.cli.worker_settings import WORKER_SETTINGS
from processor.config import add_config, load_config
from processor.options import WorkerOptions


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
    from processor.cli import logs

    try:
        config = load_config(args.config)
        settings = _resolve(args, config.worker)
        logs.configure(settings.pop("log_format", "text"), settings.pop("log_level", "info"))
    finally:
        report_unknown_variables()
    if "shards" not in settings:
        _refuse_mistyped_shards()
    where = connection(args, config.kafka)

    from processor.cli.serve import serve
    from processor.kafka.embedded import NOTICE, EmbeddedBroker
    from topics.connection import Connection

    if args.embedded:
        if settings.get("shards", 1) > EmbeddedBroker.PARTITIONS:
            raise UsageError(
                f"the embedded broker serves at most {EmbeddedBroker.PARTITIONS} shards"
            )
        broker = EmbeddedBroker()
        where = Connection(broker.address, where.prefix)
        say(NOTICE)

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
