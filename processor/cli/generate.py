"""``edgesketch generate``: a seeded stream with churn, and the answers that it must give."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from processor.cli.errors import UsageError
from processor.cli.plan import count

if TYPE_CHECKING:
    from numpy.random import Generator

    from processor.cli.generators.graphs import Instance

MOST_UPDATES = 200_000_000
"""A stream is shuffled in memory."""

# Each family: what it is, and the flags that it takes with their defaults.
_FAMILIES: dict[str, tuple[str, dict[str, Any]]] = {
    "random": ("uniform edges", {"degree": 1.0}),
    "tree": ("a random tree", {}),
    "cliques": ("disjoint cliques", {"size": 3}),
    "grid": ("planar; bipartite, or with diagonals", {"instance": "yes"}),
    "hard-mst": ("a light or a heavy tree", {"size": 2, "instance": "yes", "max_weight": 2}),
    "hard-connectivity": ("connected, or far from it", {"size": 2, "instance": "yes"}),
    "hard-cycle-free": ("a forest, or far from one", {"size": 2, "instance": "yes"}),
    "hard-bipartite": ("planar; bipartite, or far from it", {"size": 2, "instance": "yes"}),
}


def configure(parser: argparse.ArgumentParser) -> None:
    families = ", ".join(f"{name} ({doc})" for name, (doc, _) in _FAMILIES.items())
    add = parser.add_argument
    add("family", choices=_FAMILIES, metavar="FAMILY", help=families)
    add("--vertices", type=count, default=1000, metavar="N", help="about how many (default 1000)")
    add("--degree", type=float, help="the mean degree of a random graph (default 1)")
    add("--size", type=count, help="of a clique (3), or the bits in a hard instance's group (2)")
    add("--instance", choices=("yes", "no"), help="whether the property holds (default yes)")
    add("--max-weight", type=count, metavar="W", help="give integer weights from 1 to W")
    add("--churn", type=float, default=0.5, help="edges that come and go, per lasting edge (0.5)")
    add("--seed", type=count, default=0, help="the same seed gives the same stream (default 0)")
    add("--format", choices=("jsonl", "edges"), help="default: jsonl, or edges for a .csv or .txt")
    add("--output", "-o", type=Path, metavar="FILE", help="default: standard output")
    add("--json", action="store_true", help="state the known answers as one line of JSON")


def run(args: argparse.Namespace) -> int:
    options = _options(args)

    import numpy as np

    from processor.cli.generators.writing import write

    rng = np.random.default_rng(args.seed)
    graph = _build(args, options, rng)
    stream = graph.stream(rng, args.churn)
    answers = {"updates": len(stream.u), "deletes": int(stream.delete.sum())} | graph.answers()
    listed = args.output is not None and args.output.suffix in (".csv", ".txt", ".edges")
    as_json = args.format == "jsonl" or (args.format is None and not listed)
    if args.output is None:
        write(stream, sys.stdout.buffer, as_json)
        sys.stdout.flush()
    else:
        with args.output.open("wb") as file:
            write(stream, file, as_json)
    text = "\n".join(f"{name:<11} {json.dumps(value)}" for name, value in answers.items())
    print(json.dumps(answers) if args.json else text, file=None if args.output else sys.stderr)
    return 0


def _options(args: argparse.Namespace) -> dict[str, Any]:
    """The family's options, once every flag has been checked."""
    defaults = _FAMILIES[args.family][1]
    for name in ("degree", "size", "instance"):
        if getattr(args, name) is not None and name not in defaults:
            raise UsageError(f"{args.family} takes no --{name}")
    given = {name: getattr(args, name) for name in defaults}
    options = defaults | {name: value for name, value in given.items() if value is not None}
    size = options.get("size", 1)
    least = max(2, 4 * size if args.family.startswith("hard") else size)
    degree = options.get("degree", {"cliques": size - 1, "grid": 6}.get(args.family, 3))
    checks = [
        (size >= 1, "--size must be at least 1"),
        (args.vertices >= least, f"--vertices must be at least {least:,} for this graph"),
        (degree >= 0, "--degree must be a number from 0"),
        (args.churn >= 0, "--churn must be a number from 0"),
        (args.max_weight is None or 1 <= args.max_weight <= 10**7, "--max-weight is 1 to 1e7"),
    ]
    for holds, message in checks:
        if not holds:
            raise UsageError(message)
    if not args.vertices * max(1, degree / 2) * (1 + 2 * args.churn) <= MOST_UPDATES:
        raise UsageError(f"the stream could pass {MOST_UPDATES:,} updates, which is the limit")
    if "instance" in options:
        options["holds"] = options.pop("instance") == "yes"
    return options


def _build(args: argparse.Namespace, options: dict[str, Any], rng: "Generator") -> "Instance":
    from processor.cli.generators import families, lower_bounds

    module = lower_bounds if args.family.startswith("hard-") else families
    build = getattr(module, args.family.removeprefix("hard-").replace("-", "_"))
    graph: Instance = build(rng, args.vertices, **options)
    if args.max_weight is not None and graph.w is None:
        return families.weighted(rng, graph, args.max_weight)
    return graph
