"""``edgesketch watch``: follow a standing query."""

import argparse
import signal
import time
import uuid
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from processor.cli import words
from processor.cli.errors import UsageError
from processor.cli.options import add_connection, connection
from processor.cli.output import add_output, say, show
from topics.errors import TopicsError

if TYPE_CHECKING:
    from topics.client import Client
    from topics.messages import Command

_UNWATCH_SECONDS = 5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("command", metavar="COMMAND", help="a query, such as connected")
    parser.add_argument(
        "arguments", nargs="*", default=[], metavar="KEY=VALUE", help="its arguments, such as u=ams"
    )
    parser.add_argument("--graph", default="default", help="the graph to ask (default: default)")
    parser.add_argument(
        "--interval", metavar="SECONDS", help="least time between results (default: 1)"
    )
    parser.add_argument("--id", help="name the watch, and leave it standing on exit")
    add_output(parser, lists=False)
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    own_id = f"watch-{uuid.uuid4().hex}"
    watch = _watch(args, own_id if args.id is None else args.id)

    from topics.client import Client

    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    with Client(connection(args)) as client:
        standing = True  # even unanswered, the command waits in the control topic for a worker
        try:
            first = client.request(watch)
            if not (standing := bool(first.get("watch"))):
                return show(first, args)
            _print(first, args)
            for message in client.results(watch.id):
                _print(message, args)
        except KeyboardInterrupt:
            pass
        finally:
            if standing and watch.id == own_id:
                _unwatch(client, watch)
            elif standing:
                say(f"the watch stays; end it with: edgesketch query unwatch watch={watch.id}")
    return 0


def _watch(args: argparse.Namespace, id: str) -> "Command":
    interval = [] if args.interval is None else [f"interval={args.interval}"]
    query = words.command([args.command, *args.arguments, *interval], args.graph, id)
    if "query" in query.arguments:
        raise UsageError("the query is named by COMMAND, not by query=")
    return replace(query, command="watch", arguments=query.arguments | {"query": query.command})


def _print(message: dict[str, Any], args: argparse.Namespace) -> None:
    if not args.json:
        print(time.strftime("%H:%M:%S"), end=" " if message["ok"] else "\n", flush=True)
    show(message, args)


def _unwatch(client: "Client", watch: "Command") -> None:
    try:
        client.ask("unwatch", watch.graph, timeout=_UNWATCH_SECONDS, watch=watch.id)
    except TopicsError:
        say(f"no worker has confirmed the end of {watch.id}")
