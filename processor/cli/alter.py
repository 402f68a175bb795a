"""``edgesketch alter``: turn a graph's feed on or off, and add or remove sketches."""

import argparse

from processor.cli import words
from processor.cli.errors import UsageError
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, show


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", type=words.graph_name, metavar="GRAPH", help="its name")
    add("--feed", action=argparse.BooleanOptionalAction, help="publish its components, or stop")
    add(
        "--add",
        action="append",
        default=[],
        metavar="NAME[:KEY=VALUE,...]",
        help="a sketch to add, if the graph's edges are held exactly; may be repeated",
    )
    add("--remove", action="append", default=[], metavar="NAME", help="a sketch to remove")
    add("--timeout", type=float, default=600, metavar="SECONDS", help="(default: 600)")
    add_output(parser, lists=False)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    given = {
        "feed": args.feed,
        "add": words.sketches(args.add) or None,
        "remove": args.remove or None,
    }
    if not (changes := {name: value for name, value in given.items() if value is not None}):
        raise UsageError("give --feed, --no-feed, --add or --remove")

    from topics.client import Client

    with Client(connection(args)) as client:
        return show(client.ask("alter", args.graph, timeout=args.timeout, **changes), args)
