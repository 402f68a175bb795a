"""``edgesketch export``: one graph to one file."""

import argparse
from pathlib import Path

from processor.cli.errors import UsageError
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, show
from processor.cli.progress import progress
from processor.cli.words import graph_name


def configure(parser: argparse.ArgumentParser) -> None:
    add_transfer(parser, "the file to write", "the graph to save (default: default)")


def add_transfer(parser: argparse.ArgumentParser, file_help: str, graph_help: str) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help=file_help)
    parser.add_argument("--graph", type=graph_name, help=graph_help)
    parser.add_argument(
        "--timeout", type=float, default=300, metavar="SECONDS", help="for each step (default: 300)"
    )
    add_output(parser, lists=False)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    if args.file.exists() and not args.file.is_file():
        raise UsageError(f"{str(args.file)!r} is not a regular file")

    from processor.checkpoints.transfer import Transfer
    from topics.client import Client

    where = connection(args)
    with Client(where) as client, progress(str(args.file), None) as advance:
        transfer = Transfer(where, client, args.timeout)
        message = transfer.export(args.graph or "default", args.file, advance)
    return show(message, args)
