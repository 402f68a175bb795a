"""The ``edgesketch`` command.

Each subcommand is a module with ``configure(parser)`` and ``run(args) -> int``. Only the chosen
one is imported, and it imports the numeric libraries inside ``run``, so that help is instant.
"""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Callable, Sequence

from processor.cli.errors import UsageError
from processor.cli.variables import report_unknown_variables
from sketches.errors import SketchError
from topics.errors import TopicsError

__all__ = ["main"]

_COMMANDS = {
    "demo": ("demo", "watch the whole pipeline work, on an embedded broker"),
    "analyze": ("analyze", "answer queries about files, with no broker"),
    "worker": ("worker", "run the stream processor"),
    "create": ("create", "create a graph with chosen sketches"),
    "alter": ("alter", "turn a graph's feed on or off, and add or remove sketches"),
    "send": ("send", "send files of edges to a graph"),
    "query": ("query", "ask a graph a question"),
    "watch": ("watch", "follow a query as its answer changes"),
    "changes": ("changes", "follow a graph's merges and splits"),
    "status": ("status", "show a graph's size and progress"),
    "graphs": ("graphs", "list the graphs"),
    "drop": ("drop", "delete a graph"),
    "export": ("export_graph", "save a graph to a file"),
    "import": ("import_graph", "restore a graph from a file"),
    "check": ("check", "show how the bound topics would be understood"),
    "sketches": ("reference", "list the sketches, their options and their queries"),
    "plan": ("plan", "estimate memory and error before creating a graph"),
    "generate": ("generate", "write a seeded test stream with a known answer"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="edgesketch",
        description="Connectivity, cuts and distances of a graph that changes on Kafka.",
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, (module_name, summary) in _COMMANDS.items():
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{module_name}")
            module.configure(sub)
            args = sub.parse_intermixed_args(words[1:])
            if logging.lastResort is not None:  # it shows warnings where no log is set up
                logging.lastResort.setFormatter(logging.Formatter("edgesketch: %(message)s"))
            if name != "worker":  # which has a log to put them in
                report_unknown_variables()
            return _run(module.run, sub, args)
    if not parser.parse_args(words).version:
        parser.error("choose a command; try 'edgesketch demo' or 'edgesketch --help'")
    from importlib.metadata import version

    print("edgesketch", version("edgesketch"))
    return 0


def _run(
    run: Callable[[argparse.Namespace], int],
    parser: argparse.ArgumentParser,
    args: argparse.Namespace,
) -> int:
    try:
        return run(args)
    except UsageError as error:
        parser.error(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (SketchError, TopicsError, OSError) as error:
        print(f"edgesketch: {error}", file=sys.stderr)
        return 1
    except MemoryError as error:
        print(f"edgesketch: out of memory. {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
