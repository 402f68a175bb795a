"""``edgesketch query``: one command to a running worker."""

import argparse
import uuid

from processor.cli import words
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "command", metavar="COMMAND", help="a query, such as components ('edgesketch sketches')"
    )
    parser.add_argument(
        "arguments",
        nargs="*",
        default=[],
        metavar="KEY=VALUE",
        help="its arguments, such as u=ams or side=ams,fra; also fresh=false and timeout=SECONDS",
    )
    parser.add_argument("--graph", default="default", help="the graph to ask (default: default)")
    add_output(parser)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    command = words.command([args.command, *args.arguments], args.graph, uuid.uuid4().hex)

    from topics.client import Client

    with Client(connection(args)) as client:
        return show(client.request(command), args)
