"""``edgesketch status``: one graph's size and progress."""

import argparse
import time
import uuid
from collections.abc import Mapping
from typing import Any

from processor.cli import words
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, in_bytes, show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--graph", type=words.graph_name, default="default", help="the graph (default: default)"
    )
    add_asking(parser)


def run(args: argparse.Namespace) -> int:
    message = ask(args, "status", args.graph)
    if message["ok"] and not args.json:
        message["result"] = _described(message["result"])
    return show(message, args)


def add_asking(parser: argparse.ArgumentParser) -> None:
    """Add the flags that :func:`ask` reads."""
    parser.add_argument(
        "--timeout", default="60", metavar="SECONDS", help="how long to wait (default: 60)"
    )
    add_output(parser, lists=False)
    add_connection(parser)


def ask(args: argparse.Namespace, name: str, graph: str = "default") -> dict[str, Any]:
    """The result of a command that takes no arguments."""
    command = words.command([name, f"timeout={args.timeout}"], graph, uuid.uuid4().hex)

    from topics.client import Client

    with Client(connection(args)) as client:
        return client.request(command)


def age(moment: float | None) -> str:
    if moment is None:
        return "never"
    seconds = max(0, time.time() - moment)
    unit, name = (1, "s") if seconds < 120 else (60, "min") if seconds < 7200 else (3600, "h")
    return f"{seconds / unit:.0f} {name} ago"


def _described(status: Mapping[str, Any]) -> dict[str, Any]:
    settings = status["settings"]
    sketches = {
        name: {key: value for key, value in options.items() if value is not None} or "defaults"
        for name, options in settings["sketches"].items()
    }
    declared = {"declared vertices": settings["vertices"]} if settings["vertices"] else {}
    return {
        "sketches": sketches,
        **declared,
        "updates": status["updates"],
        "refused": status["refused"],
        "edges": status["edges"],
        "sketched vertices": status["sketched_vertices"],
        "memory": in_bytes(status["state_bytes"]),
        "shards": status["shards"],
        "checkpoint": age(status["checkpointed_at"]),
        "intake": "paused at the memory budget" if status["paused"] else "running",
    }
