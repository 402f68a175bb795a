"""``edgesketch plan``: memory, sampling rate and error, before a graph is created."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from processor.cli import words
from processor.cli.errors import UsageError
from processor.cli.output import add_output, in_bytes

_MOST = 2**62


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sketch",
        action="append",
        default=[],
        metavar="NAME[:KEY=VALUE,...]",
        help="a sketch to size; may be repeated (default: connectivity)",
    )
    parser.add_argument("--vertices", type=count, required=True, metavar="N", help="such as 5e7")
    parser.add_argument("--edges", type=count, required=True, metavar="M", help="distinct edges")
    words.add_window(parser)
    add_output(parser, lists=False)


def count(word: str) -> int:
    """For argparse's ``type``: a whole number, which may have an exponent."""
    number = int(word) if word.isdecimal() else float(word)
    if not 0 <= number <= _MOST or number != int(number):
        raise argparse.ArgumentTypeError(f"expected a whole number up to 2^62, not {word!r:.60}")
    return int(number)


def run(args: argparse.Namespace) -> int:
    given = words.settings(argparse.Namespace(**vars(args) | {"edges": None}))
    if args.edges > args.vertices * (args.vertices - 1) // 2:
        raise UsageError(f"{args.vertices:,} vertices cannot have {args.edges:,} distinct edges")

    from processor.cli.planning import plan
    from sketches.settings import Settings

    result = plan(Settings.parse(given), args.edges)
    print(json.dumps(result) if args.json else "\n".join(_lines(result)))
    return 0


def _lines(result: dict[str, Any]) -> Iterator[str]:
    table = [["sketch", "memory", "rate", "error", "compared with"]]
    for row in result["sketches"]:
        rate = "-" if row["rate"] is None else f"{row['rate']:.3g}"
        exact = f"{in_bytes(row['exact_bytes'])} for {row['exact']}"
        table.append([row["sketch"], in_bytes(row["bytes"]), rate, row["error"], exact])
    if "window_bytes" in result:
        table.append(["(the window)", in_bytes(result["window_bytes"]), "-", "none", ""])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        yield "  ".join(map(str.ljust, cells, widths)).rstrip()
    graph = f"{result['vertices']:,} vertices and {result['edges']:,} edges"
    graph += " inside the window" * ("window_bytes" in result)
    yield f"\nin all {in_bytes(result['bytes'])}, for {graph} on one shard with integer ids"
    yield from (f"note: {note}" for note in result["notes"])
