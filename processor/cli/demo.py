"""``edgesketch demo``: the whole pipeline in one process, told as a story."""

import argparse
import logging
import sys

from processor.cli.errors import UsageError
from processor.cli.worker_settings import address


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--serve",
        nargs="?",
        const="127.0.0.1:0",
        metavar="HOST:PORT",
        help="then keep links failing behind the status page, until Ctrl-C (default: a free port)",
    )


def run(args: argparse.Namespace) -> int:
    try:
        http = None if args.serve is None else address(args.serve)
    except ValueError:
        raise UsageError(f"--serve must be HOST:PORT, not {args.serve!r:.60}") from None
    print("Starting an embedded Kafka broker and one worker...", flush=True)

    import asyncio
    import threading

    from processor.cli import story
    from processor.cli.serve import serve
    from processor.config import Config
    from processor.kafka.embedded import NOTICE, EmbeddedBroker
    from processor.options import WorkerOptions
    from processor.state.warmup import second_compiler
    from topics.connection import Connection

    logging.basicConfig(stream=sys.stdout, level=logging.ERROR, format="(%(message)s)")
    for name in ("edgesketch.worker", "edgesketch.kernels"):
        logging.getLogger(name).setLevel(logging.WARNING)
    broker, ended = EmbeddedBroker(), threading.Event()
    # That broker sits out a fetch's whole wait, even if a record arrives meanwhile.
    connection = Connection(broker.address, properties={"fetch.wait.max.ms": "10"})
    print(f"({NOTICE})", flush=True)

    async def tell(url: str | None) -> bool:
        try:
            await asyncio.to_thread(story.tell, connection, url, ended)
        finally:
            ended.set()
        return False

    with second_compiler():
        serve(connection, WorkerOptions(http=http), Config(), tell)
    return 0
