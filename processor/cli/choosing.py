"""The sketches and queries of an ``analyze`` that names none."""

import contextlib
from collections.abc import Sequence
from typing import Any

from sketches.agm.hybrid import NEVER
from sketches.errors import SketchError
from sketches.registry import sketch_class
from sketches.settings import sketches_for
from topics.messages import Command

_DESCRIPTION = ("components", "hubs limit=5", "bipartite")
# What a sketch needs for an exact answer to a query. Rows are only kept where they are verified.
_EXACT: dict[tuple[str, str], dict[str, Any]] = {
    ("connectivity", "path"): {"promote_at": NEVER},
    ("mst", "mst"): {"promote_at": NEVER},
    ("min_cut", "min_cut"): {"promote_at": NEVER},
    ("edge_connectivity", "edge_connectivity"): {"promote_at": NEVER, "k": 1024},
    **{("spanner", query): {"t": 1} for query in ("distance", "diameter", "girth")},
}
_WEIGHTED = {"spanner": {"epsilon": 0.1}}


def default_queries(sketches: Sequence[str]) -> list[str]:
    """What describes the graph: of each sketch, the first query that needs no argument."""
    queries: list[str] = []
    for name in sketches or ["connectivity"]:
        plain = (q for q in sketch_class(name).queries if not any(a.required for a in q.arguments))
        queries += _DESCRIPTION if name == "connectivity" else [f"{next(plain).name} sketch={name}"]
    return queries


def sketches_of(commands: Sequence[Command]) -> dict[str, dict[str, Any]]:
    """For each query, a sketch that needs no option: if possible, one that takes deletes."""
    chosen: dict[str, dict[str, Any]] = {}
    for command in commands:
        wanted, query = command.arguments.get("sketch"), command.command
        # Looking through every sketch imports them all, so the likely ones are tried first.
        likely = ["recent"] if "since" in command.arguments else [*chosen, "connectivity"]
        able = [name for name in likely if _answers(name, query)]
        if query != "status" and (wanted or not able):
            with contextlib.suppress(SketchError):  # the check of the queries will report it
                able = sorted(sketches_for(query), key=lambda name: sketch_class(name).inserts_only)
        for name in able:
            if wanted in (None, name) and not any(o.required for o in sketch_class(name).options):
                chosen.setdefault(name, {})
                break
    thinning = {command.command for command in commands} & {"certificate", "spanner"}
    for name, options in chosen.items():
        for command in commands:
            if not any(_answers(name, query) for query in thinning):
                options |= _EXACT.get((name, command.command), {})
            if _answers(name, command.command):
                _allow_k(name, options, command.arguments.get("k"))
    return chosen


def weight_options(sketch: str) -> dict[str, Any]:
    """What makes a sketch use weights, if it can and by default does not."""
    switch = any(option.name == "weighted" for option in sketch_class(sketch).options)
    return {"weighted": True} if switch else _WEIGHTED.get(sketch, {})


def _allow_k(sketch: str, options: dict[str, Any], asked: object) -> None:
    for option in sketch_class(sketch).options:
        if option.name == "k" and str(asked).isdecimal() and len(str(asked)) < 9:
            allowed = min(int(str(asked)), int(option.high or 0))
            options["k"] = max(options.get("k", option.default), allowed)


def _answers(sketch: str, command: str) -> bool:
    return any(query.name == command for query in sketch_class(sketch).queries)
