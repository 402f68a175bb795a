"""``edgesketch drop``: delete a graph and its sketches."""

import argparse

from processor.cli.errors import UsageError
from processor.cli.output import show
from processor.cli.status import add_asking, ask
from processor.cli.words import graph_name


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", type=graph_name, metavar="GRAPH", help="the graph")
    parser.add_argument("--graph", type=graph_name, help="another way to name it")
    add_asking(parser)


def run(args: argparse.Namespace) -> int:
    names = {args.name, args.graph} - {None}
    if len(names) != 1:  # there is no default, since a drop cannot be undone
        raise UsageError("name exactly one graph to drop")
    return show(ask(args, "drop", names.pop()), args)
