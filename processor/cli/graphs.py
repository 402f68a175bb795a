"""``edgesketch graphs``: a table of the graphs."""

import argparse
from collections.abc import Mapping
from typing import Any

from rich.cells import cell_len

from processor.cli.output import escaped, in_bytes, show
from processor.cli.status import add_asking, age, ask

_HEADINGS = ("GRAPH", "SKETCHES", "EDGES", "UPDATES", "MEMORY", "CHECKPOINT", "WARNINGS")
_NUMBERS = ("EDGES", "UPDATES", "MEMORY")


def configure(parser: argparse.ArgumentParser) -> None:
    add_asking(parser)


def run(args: argparse.Namespace) -> int:
    message = ask(args, "graphs")
    if args.json or not message["ok"]:
        return show(message, args)
    if not (graphs := message["result"]["graphs"]):
        print("There are no graphs. The first update creates one, as does 'edgesketch create'.")
        return 0
    rows = [_HEADINGS, *map(_row, graphs)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(_padded, row, widths, _HEADINGS)).rstrip())
    return 0


def _row(graph: Mapping[str, Any]) -> tuple[str, ...]:
    return (
        escaped(graph["graph"]),
        ",".join(graph["settings"]["sketches"]),
        f"{graph['edges']:,}",
        f"{graph['updates']:,}",
        in_bytes(graph["state_bytes"]),
        age(graph["checkpointed_at"]),
        ",".join(graph["warnings"]),
    )


def _padded(text: str, width: int, heading: str) -> str:
    gap = " " * (width - cell_len(text))
    return gap + text if heading in _NUMBERS else text + gap
