"""``edgesketch send``: files of edges to the updates topic."""

import argparse
import contextlib
from collections import Counter
from typing import Any

from processor.cli import words
from processor.cli.inputs import add_inputs
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, counted, escaped, say, show, write
from topics.errors import TopicsError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--graph",
        type=words.graph_name,
        default="default",
        help="the graph for rows that name none (default: default)",
    )
    add_output(parser, lists=False)
    add_inputs(parser)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    from processor.cli.reading import FileError, Reading
    from topics.client import Client
    from topics.files.doubts import UNREAD_WEIGHTS

    reading = Reading(args)
    sent: Counter[str] = Counter()
    mentions = 0
    stopped = None
    with Client(connection(args)) as client, contextlib.closing(reading.pieces()) as pieces:
        try:
            try:
                for piece in pieces:
                    graph = piece.graph or args.graph
                    if piece.mentions:
                        mentions += len(piece.updates)
                    else:
                        sent[graph] += len(piece.updates)
                    client.send(piece.updates, graph)
            except FileError as error:
                stopped = error
            client.flush()
        except (TopicsError, OSError, KeyboardInterrupt):
            say(f"stopped; up to {counted(sent.total() + mentions, 'update')} may have gone out")
            raise
    report = _report(sent, mentions, args.graph)
    message: dict[str, Any] = {"graph": args.graph, "command": "send", "ok": stopped is None}
    message["result"] = {
        "updates": sent.total(),
        "graphs": dict(sent),
        "isolated_vertices": mentions,
        "skipped_rows": reading.skipped,
    }
    message["warnings"] = sorted(reading.doubts.keys() - {UNREAD_WEIGHTS})
    if stopped is not None:
        say(str(stopped))
        say(f"{report} before that, and nothing after it")
        message["error"] = {"code": "bad_input", "message": str(stopped)}
    if args.json:
        return show(message, args)
    if stopped is None:
        write(escaped(report))
    return 0 if stopped is None else 1


def _report(sent: Counter[str], mentions: int, default: str) -> str:
    graphs = f"graph {next(iter(sent), default)!r}" if len(sent) <= 1 else f"{len(sent):,} graphs"
    loops = f", and {counted(mentions, 'self loop')} for isolated vertices" * bool(mentions)
    return f"sent {counted(sent.total(), 'update')} to {graphs}{loops}"
