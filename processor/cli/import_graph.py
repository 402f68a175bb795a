"""``edgesketch import``: a graph from a file that ``export`` wrote."""

import argparse

from processor.cli.export_graph import add_transfer
from processor.cli.options import connection
from processor.cli.output import show
from processor.cli.progress import progress
from topics.errors import TopicsError


def configure(parser: argparse.ArgumentParser) -> None:
    add_transfer(parser, "a file from 'edgesketch export'", "its new name (default: its old one)")


def run(args: argparse.Namespace) -> int:
    from processor.checkpoints.transfer import Transfer
    from topics.client import Client

    where, size = connection(args), args.file.stat().st_size
    with args.file.open("rb") as file, Client(where) as client:
        try:
            with progress(str(args.file), size) as advance:
                message = Transfer(where, client, args.timeout).restore(file, args.graph, advance)
        except TopicsError as error:
            raise TopicsError(f"cannot import {str(args.file)!r}: {error}") from None
    return show(message, args)
