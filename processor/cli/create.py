"""``edgesketch create``: a graph with chosen sketches."""

import argparse

from processor.cli import words
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=words.graph_name, metavar="GRAPH", help="its name")
    words.add_settings(parser, feed=True)
    add_output(parser, lists=False)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    settings = words.settings(args)

    from topics.client import Client

    with Client(connection(args)) as client:
        return show(client.ask("create", args.graph, **settings), args)
