"""Answers over time: a table with a small plot of each column, CSV, or a line of JSON for each."""

import argparse
import csv
import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from processor.cli.output import caveats, say, scalar, write

_BARS = "▁▂▃▄▅▆▇█"
_PLOT_WIDTH = 60

_Row = dict[str, Any]


def show_series(
    steps: Iterable[tuple[float, Sequence[Mapping[str, Any]]]], args: argparse.Namespace
) -> int:
    """Print each step's result messages, and return the exit status that they call for."""
    rows: list[_Row] = []
    remarks: dict[str, str] = {}  # each with the time of its first step
    failed = False
    for now, messages in steps:
        rows.append(row := {"time": _spelled(now)})
        for message in messages:
            failed |= not message["ok"]
            if args.json:
                print(json.dumps({**message, "time": now}), flush=True)
            elif message["ok"]:
                lead = f"{message['id']}.{message['command']}." * (len(messages) > 1)
                row |= {lead + name: value for name, value in _figures(message)}
                for line in caveats({**message, "guarantee": None}):
                    remarks.setdefault(line, row["time"])
            else:
                remarks.setdefault(
                    f"{message['command']}: {message['error']['message']}", row["time"]
                )
    names = list(dict.fromkeys(name for row in rows for name in row)) or ["time"]
    if args.csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            [names, *([row.get(name) for name in names] for row in rows)]
        )
    elif not args.json:
        write("\n".join([*_table(names, rows), "", *_plots(names[1:], rows)]))
    for remark, since in remarks.items():
        say(f"first at {since}: {remark}")
    return int(failed)


def _spelled(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def _figures(message: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A result's numbers and the lengths of its lists. One that is not exact has its bounds too."""
    for name, value in message["result"].items():
        if isinstance(value, list) and name != "notes":
            yield f"{name}_count", len(value)
        elif value is None or isinstance(value, int | float):
            yield name, value
    guarantee = message["guarantee"]
    if guarantee["kind"] not in ("exact", "verified"):
        yield "guarantee", guarantee["kind"]
        yield from ((end, guarantee[end]) for end in ("low", "high") if end in guarantee)


def _table(names: list[str], rows: list[_Row]) -> Iterator[str]:
    cells = [names, *([scalar(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])


def _plots(names: list[str], rows: list[_Row]) -> Iterator[str]:
    """Where there are more steps than bars, a bar shows the greatest value among its steps."""
    share = -(-len(rows) // _PLOT_WIDTH) or 1
    for name in names:
        values = [row.get(name) for row in rows]
        if known := [value for value in values if isinstance(value, int | float)]:
            low, high, bars = min(known), max(known), ""
            for at in range(0, len(values), share):
                top = max((it for it in values[at : at + share] if it is not None), default=None)
                bars += " " if top is None else _BARS[round(7 * (top - low) / (high - low or 1))]
            yield f"{name:<{max(map(len, names))}}  {bars}  {scalar(low)} to {scalar(high)}"
