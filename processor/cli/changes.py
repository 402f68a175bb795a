"""``edgesketch changes``: follow a graph's merges and splits."""

import argparse
import contextlib
import json
import time
from typing import Any

from processor.cli import words
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, say


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--graph", type=words.graph_name, default="default", help="a graph with a feed")
    add("--from-beginning", action="store_true", help="start at the oldest event that is kept")
    add(
        "--min-size",
        type=int,
        default=1,
        metavar="N",
        help="skip events whose smaller part is less",
    )
    add("--until-quiet", type=float, metavar="SECONDS", help="end after this long with no event")
    add_output(parser, lists=False)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    from topics.client import Client

    with Client(connection(args)) as client, contextlib.suppress(KeyboardInterrupt):
        events = client.changes(args.graph, args.until_quiet, beginning=args.from_beginning)
        say(f"following the merges and splits of graph {args.graph}; Ctrl-C ends it")
        for event in events:
            if event["other_size"] >= args.min_size:
                line = f"{time.strftime('%H:%M:%S')} step {event['step']}: {in_words(event)}"
                print(json.dumps(event) if args.json else line, flush=True)
    return 0


def in_words(event: dict[str, Any]) -> str:
    def part(component: int, size: int) -> str:
        return f"component {component} ({size:,} {'vertex' if size == 1 else 'vertices'})"

    other, kept = part(event["other"], event["other_size"]), part(event["component"], event["size"])
    return f"{other} {'merged into' if event['event'] == 'merge' else 'split from'} {kept}"
