"""What a graph would cost before it is created: each sketch beside the exact way to its answer."""

from typing import Any

from sketches.core.table import BYTES_PER_EDGE
from sketches.engine import Engine
from sketches.params import Values
from sketches.registry import sketch_class
from sketches.settings import Settings
from sketches.sublinear.base import Sampling
from sketches.sublinear.sample import ID_BYTES
from sketches.window import window

_WORTH_IT = 0.9  # of the exact size: the forecasts are no finer than this


def plan(settings: Settings, edges: int) -> dict[str, Any]:
    """The result of ``edgesketch plan``. The settings must declare the vertices."""
    vertices = settings.vertices or 0
    rows = [_row(name, settings.options_of(name), vertices, edges) for name in settings.sketches]
    whole = [row["sketch"] for row in rows if row["rate"] is None]
    total = sum(row["bytes"] for row in rows) - ID_BYTES * vertices * max(0, len(whole) - 1)
    notes = [_why_not(row) for row in rows if row["saves"] is False]
    if whole and len(whole) < len(rows):
        notes.append(f"{whole[0]} keeps every vertex, so this graph is not sublinear as a whole")
    result = {
        "vertices": vertices,
        "edges": edges,
        "sketches": rows,
        "bytes": total,
        "notes": notes,
    }
    if settings.window is not None:
        held = window.expected_bytes(vertices, edges, Engine(settings).weighted)
        result |= {"window_bytes": held, "bytes": total + held}
    return result


def _row(name: str, options: Values, vertices: int, edges: int) -> dict[str, Any]:
    kind = sketch_class(name)
    size = kind.expected_bytes(options, vertices, edges)
    rate = saves = None
    exact, exact_size = _exact(name, options, vertices, edges)
    if issubclass(kind, Sampling):
        rate, error = kind.forecast(options, vertices, edges)
        saves = rate < 1 and size < _WORTH_IT * exact_size
    else:
        size, error = size + ID_BYTES * vertices, _error(options)
    row = {"sketch": name, "bytes": size, "rate": rate, "error": error}
    return row | {"exact": exact, "exact_bytes": exact_size, "saves": saves}


def _exact(name: str, options: Values, vertices: int, edges: int) -> tuple[str, int]:
    """What would answer without sampling, and its size with the dictionary."""
    dictionary = ID_BYTES * vertices
    if not sketch_class(name).sampled or name == "vertex_connectivity_test":
        return "every edge", dictionary + BYTES_PER_EDGE * edges
    exact, given = {
        "mst_estimate": ("mst", {}),
        "edge_connectivity_test": ("edge_connectivity", {"k": options.get("k")}),
    }.get(name, ("connectivity", {}))
    settings = Settings.parse({"sketches": {exact: given}, "vertices": vertices})
    return exact, dictionary + settings.expected_bytes(edges)


def _error(options: Values) -> str:
    if "t" in options:
        return f"distances up to {(2 * options['t'] + 1) * (1 + (options['epsilon'] or 0)):g}×"
    exact = options.get("weighted") or not options.get("epsilon")
    return "none" if exact else f"± {options['epsilon']:.1%}"


def _why_not(row: dict[str, Any]) -> str:
    share = row["bytes"] / row["exact_bytes"]
    cause = "it keeps every edge" if row["rate"] == 1 else f"it takes {share:,.1f}× as much"
    instead = "" if row["exact"] == "every edge" or share < 1.1 else f"; use {row['exact']}"
    return f"sampling saves nothing for {row['sketch']} at this size: {cause}{instead}"
