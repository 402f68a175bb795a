"""``edgesketch analyze``: the worker's engine on files, with no broker."""

import argparse
import shlex
from typing import Any

from processor.cli import words
from processor.cli.errors import UsageError
from processor.cli.inputs import add_inputs
from processor.cli.output import add_output, say, show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--query",
        action="append",
        default=[],
        metavar="QUERY",
        help="'COMMAND KEY=VALUE...', such as components or 'connected u=a v=b'; may be repeated; "
        "with none, the graph is described",
    )
    words.add_settings(parser)
    parser.add_argument(
        "--graph", type=words.graph_name, help="the graph to analyze, where JSON Lines name several"
    )
    add_output(parser)
    add_inputs(parser)


def run(args: argparse.Namespace) -> int:
    from processor.cli.reading import Reading

    for name in ("csv", "graphml", "dot"):
        if getattr(args, name) and len(args.query) != 1:
            raise UsageError(f"--{name} writes one result, so it takes one --query")
    given = words.settings(args)
    queries = [_split(query) for query in args.query or _describing(given)]
    commands = [
        words.command(query, args.graph or "default", f"q{number}")
        for number, query in enumerate(queries, 1)
    ]
    reading = Reading(args)

    from processor.cli.analysis import Analysis
    from sketches.core.jit import on_compile

    on_compile(lambda: say("compiling kernels; they are cached for later runs"))
    analysis = Analysis(given, commands, args.graph)
    if failures := analysis.check():
        return max(show(failure, args) for failure in failures)
    analysis.load(reading)
    status = 1 if analysis.refused and not args.skip_bad_rows else 0
    for command, query in zip(commands, queries, strict=True):
        timed = any(word.startswith("timeout=") for word in query)
        status |= show(analysis.answer(command, command.timeout if timed else None), args)
    return status


def _describing(given: dict[str, Any]) -> list[str]:
    from processor.cli.choosing import default_queries

    return default_queries(list(given.get("sketches", ())))


def _split(query: str) -> list[str]:
    try:
        return shlex.split(query)
    except ValueError as error:
        raise UsageError(f"--query {query!r:.60}: {str(error).lower()}") from None
