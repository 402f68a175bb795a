"""The lists of a result as CSV, which a spreadsheet and our own reader both take as it is."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TextIO

from processor.cli import drawings

_ID_FIELDS = ("members", "side", "vertices", "path", "cycle")
_ROWS = {"lookup": ("component", "size"), "hubs": ("degree",)}
# A spreadsheet may split at a semicolon or a tab, and our own reader skips comments.
_NEEDS_QUOTES = re.compile(r"^[#%]|[;\t\r]")
# It runs a cell that starts like a formula, unless an apostrophe comes first.
_NEEDS_APOSTROPHE = re.compile(r"^(?=\s*[=+\-@＝＋－＠]|[\t\r\n'])")


def table_of(command: str, result: Mapping[str, Any]) -> tuple[list[str], Iterable[Any]] | None:
    """The header and the rows of a result, if it lists anything."""
    if "labels" in result:
        return ["vertex", "label"], result["labels"]
    if command in _ROWS:
        return ["vertex", *_ROWS[command]], result["rows"]
    if "groups" in result:
        groups = enumerate(result["groups"], 1)
        return ["vertex", "group"], ([v, number] for number, group in groups for v in group)
    listed = {name: result[name] for name in ("edges", "cut", "edge") if name in result}
    if command != "min_cut" and (drawing := drawings.drawing_of(command, listed)):
        return ["u", "v", drawing.third][: max(map(len, drawing.edges), default=2)], drawing.edges
    for name in _ID_FIELDS:
        if name in result and isinstance(result[name], list | None):
            return ["vertex"], ([vertex] for vertex in result[name] or [])
    return None


def write_csv(
    header: list[str], rows: Iterable[Any], file: TextIO, shown: Callable[[str], str]
) -> None:
    """Each text goes through ``shown`` last."""
    plain, quoted = (
        csv.writer(file, lineterminator="\n", quoting=quoting)
        for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC)
    )
    plain.writerow(header)
    for row in rows:
        cells = [shown(_NEEDS_APOSTROPHE.sub("'", c)) if isinstance(c, str) else c for c in row]
        risky = any(isinstance(cell, str) and _NEEDS_QUOTES.search(cell) for cell in cells)
        (quoted if risky else plain).writerow(cells)
