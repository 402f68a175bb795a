"""``edgesketch analyze``: the worker's engine on files, with no broker."""

import argparse
import contextlib
import shlex
from collections.abc import Iterator
from typing import Any

from processor.cli import words
from processor.cli.errors import UsageError
from processor.cli.inputs import add_inputs
from processor.cli.output import add_output, say, show
from processor.cli.series import show_series


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--query",
        action="append",
        default=[],
        metavar="QUERY",
        help="'COMMAND KEY=VALUE...', such as components or 'connected u=a v=b'; may be repeated; "
        "with none, the graph is described",
    )
    parser.add_argument(
        "--every", metavar="DURATION", help="replay the rows by --t, and answer at each such step"
    )
    words.add_settings(parser)
    parser.add_argument(
        "--graph", type=words.graph_name, help="the graph to analyze, where JSON Lines name several"
    )
    add_output(parser)
    add_inputs(parser)


def run(args: argparse.Namespace) -> int:
    from processor.cli.reading import Reading
    from processor.heap import lasting_objects, tune_heap

    seconds = None if args.every is None else _step(args)
    for name in ("csv", "graphml", "dot") if seconds is None else ():
        if getattr(args, name) and len(args.query) != 1:
            raise UsageError(f"--{name} writes one result, so it takes one --query")
    given = words.settings(args)
    queries = [
        _split(query) for query in args.query or _describing(given)[: 1 if seconds else None]
    ]
    commands = [
        words.command(query, args.graph or "default", f"q{number}")
        for number, query in enumerate(queries, 1)
    ]
    reading = Reading(args)
    tune_heap()

    with lasting_objects():
        from processor.cli.analysis import Analysis
        from sketches.core.jit import on_compile

    on_compile(lambda: say("compiling kernels; they are cached for later runs"))
    analysis = Analysis(given, commands, args.graph)
    if failures := analysis.check():
        return max(show(failure, args) for failure in failures)

    def answers() -> Iterator[dict[str, Any]]:
        for command, query in zip(commands, queries, strict=True):
            timed = any(word.startswith("timeout=") for word in query)
            yield analysis.answer(command, command.timeout if timed else None)

    if seconds is None:
        analysis.load(reading)
        status = max(show(message, args) for message in answers())
    else:
        steps = ((now, list(answers())) for now in analysis.replay(reading, seconds))
        status = show_series(steps, args)
    return 1 if analysis.refused and not args.skip_bad_rows else status


def _step(args: argparse.Namespace) -> float:
    from sketches.times import duration

    if args.graphml or args.dot or args.clock == "wall":
        raise UsageError("--every does not go with --graphml, --dot or --clock wall")
    with contextlib.suppress(ValueError):
        if 0.001 <= (seconds := duration(args.every)) <= 3.2e9:
            return seconds
    raise UsageError(f"--every takes a duration such as 90s, 15m or 7d, not {args.every!r:.60}")


def _describing(given: dict[str, Any]) -> list[str]:
    from processor.cli.choosing import default_queries

    return default_queries(list(given.get("sketches", ())))


def _split(query: str) -> list[str]:
    try:
        return shlex.split(query)
    except ValueError as error:
        raise UsageError(f"--query {query!r:.60}: {str(error).lower()}") from None
