"""Result messages as JSON, as CSV, as a drawing, or as text for people."""

import argparse
import io
import json
import re
import sys
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from processor.cli import drawings, tables

_MOST_ITEMS = 20
_INDENT = "  "
_NOT_QUERIES = (
    "create",
    "alter",
    "drop",
    "graphs",
    "status",
    "checkpoint",
    "unwatch",
    "export",
    "import",
)
_WARNINGS = {
    "unmatched_deletes": "some edges were deleted more often than inserted; they count as absent",
    "uneven_cut": "the shards were at different places in the input; a fresh query never is",
    "unknown_vertex": "the query names a vertex that was never mentioned, or that has ended",
    "more_vertices_than_declared": "the updates mention more vertices than the graph declares",
    "deletes_refused": "deletes were refused, as a sketch takes inserts only; those edges remain",
    "updates_refused": "some updates were refused, and the answer leaves them out",
    "input_lost": "some input was lost before it was read, and the answer leaves it out",
    "input_compacted": "compaction may have removed input before it was read",
    "mostly_refused": "nearly all of the graph's input is refused; the rejects topic says why",
    "deletes_missed": "some deletes did not name their edge, so those edges remain",
    "source_truncated": "a source table was truncated, but its edges remain",
    "weights_ignored": "the updates have weights, but this answer counts each edge as 1",
    "unmentioned_vertices": "some declared vertices were never mentioned, so they have no id",
    "feed_behind": "the feed is not ready, so these numbers are not its component ids",
    "intake_paused": "the worker is at its memory budget, and later updates are waiting",
    "graph_failed": "the graph's state is unusable; drop it, and fill it again",
    "wide_interval": "the interval is wider than epsilon asks for",
    "disconnected": "the graph is not connected, and the estimate assumes that it is",
    "sample_partly_read": "part of the sample could not be recovered",
    "assumes_matched_deletes": "the verdict holds only if every delete had its insert",
    "ids_may_differ_in_kind": "the two columns may hold different things; see --u-prefix",
    "ids_may_be_null": "a word such as NA is read as a vertex, and may join strangers; see --null",
    "ids_missing": "some rows lack an id, and only mention their other one; see --null",
    "header_may_be_an_edge": "the first row is read as an edge, but stands out; see --header",
    "nothing_matched": "no row of some file passed --where",
    "operations_unread": "every record is an insert, though a field may say otherwise; see --op",
    "weights_unread": "every edge weighs 1, though a column may hold weights; see --w",
    "pairs_both_ways": "a pair that is listed in both directions is two edges; see --distinct",
}


def add_output(parser: argparse.ArgumentParser, lists: bool = True) -> None:
    """Add the flags that :func:`show` reads. Without ``lists`` there is only ``--json``."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--json", action="store_true", help="print each result as one line of JSON")
    if lists:
        help_text = "print the result's edges, groups, vertices or rows as CSV"
        group.add_argument("--csv", action="store_true", help=help_text)
        for name, viewer in (("graphml", "GraphML, for Gephi"), ("dot", "DOT, for Graphviz")):
            help_text = f"print the result's edges as {viewer}"
            group.add_argument(f"--{name}", action="store_true", help=help_text)


def show(message: Mapping[str, Any], args: argparse.Namespace) -> int:
    """Print one result message, and return the exit status that it calls for."""
    if getattr(args, "json", False):
        print(json.dumps(message), flush=True)
    elif not message["ok"]:
        error = message["error"]
        say(f"{message['command']}: {error['message']} ({error['code']})")
    elif getattr(args, "csv", False):
        return _write_csv(message)
    elif getattr(args, "graphml", False) or getattr(args, "dot", False):
        return _write_drawing(message, "graphml" if args.graphml else "dot")
    else:
        write("\n".join(lines(message)))
    return 0 if message["ok"] else 1


def write(text: str) -> None:
    """Print for people, even in a locale that lacks some of the characters."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print(text, flush=True)


def say(text: str) -> None:
    """One line on standard error."""
    print(f"edgesketch: {escaped(text)}", file=sys.stderr, flush=True)


def escaped(text: str) -> str:
    """With nothing left that a terminal would act on."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def in_bytes(size: float) -> str:
    for unit in ("B", "KB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def lines(message: Mapping[str, Any]) -> list[str]:
    """A successful result as text."""
    result = dict(message["result"])
    notes = result.pop("notes", None) or []
    graph = "" if message["command"] == "graphs" else f" (graph {scalar(message['graph'])})"
    if message.get("horizon") is not None:
        result["horizon"] = message["horizon"]
    body = [*_fields(result), *(f"note: {escaped(note)}" for note in notes), *caveats(message)]
    return [escaped(message["command"]) + graph, *(_INDENT + line for line in body)]


def caveats(message: Mapping[str, Any]) -> Iterator[str]:
    if message.get("guarantee") and message["command"] not in _NOT_QUERIES:
        yield _guarantee(message["guarantee"], message["command"])
    for code in message.get("warnings", ()):
        words = _WARNINGS.get(code) or code.replace("_", " ")
        yield escaped(f"warning: {words} ({code})")


def _guarantee(guarantee: Mapping[str, Any], command: str) -> str:
    rest = dict(guarantee)
    kind = rest.pop("kind", "")
    words = {
        "exact": "no randomness decided this answer",
        "verified": "recovered from sketches, then checked by an independent fingerprint",
        "test": "a property tester's verdict",
    }.get(kind, "")
    if "low" in rest and "high" in rest:
        low, high = rest.pop("low"), rest.pop("high")
        words = f"the truth lies between {scalar(low)} and {scalar(high)}"
        if command == "sparsifier":
            words = f"each true cut is {scalar(low)} to {scalar(high)} times its weight here"
        elif low is None or high is None:
            words = "the truth is " + (
                f"at least {scalar(low)}" if high is None else f"at most {scalar(high)}"
            )
    if isinstance(rest.get("confidence"), int | float):
        words += f", with {100 * rest.pop('confidence'):.10g}% confidence"
    extras = "".join(f", {escaped(name)} {_inline(value)}" for name, value in rest.items())
    return f"{escaped(kind)}: {(words + extras).removeprefix(', ')}"


def _fields(fields: Mapping[str, Any], most: int | None = None) -> Iterator[str]:
    """Names and values in two columns. A value of several lines hangs under its first."""
    shown = {escaped(str(name)): value for name, value in islice(fields.items(), most)}
    width = max(map(len, shown), default=0)
    for name, value in shown.items():
        for place, line in enumerate(_value_lines(name, value)):
            yield f"{'' if place else name:<{width}}  {line}"
    yield from _more(len(fields) - len(shown))


def _value_lines(name: str, value: Any) -> list[str]:
    if isinstance(value, Mapping) and value:
        if name == "sizes":
            largest_first = sorted(value.items(), key=lambda entry: -int(entry[0]))
            sizes = [f"{count} of size {size}" for size, count in largest_first[:_MOST_ITEMS]]
            return [*sizes, *_more(len(value) - len(sizes))]
        return list(_fields(value, 5 * _MOST_ITEMS))
    if not (isinstance(value, list) and value and isinstance(value[0], list | Mapping)):
        return [_edge(value) if name == "edge" and value else _inline(value)]
    spell = {"edges": _edge, "cut": _edge, "labels": _label, "rows": _row}.get(name, _inline)
    return [*map(spell, value[:_MOST_ITEMS]), *_more(len(value) - _MOST_ITEMS)]


def _edge(edge: list[Any]) -> str:
    return " – ".join(map(_inline, edge[:2])) + "".join(f"  ({_inline(x)})" for x in edge[2:])


def _label(pair: list[Any]) -> str:
    return " in ".join(map(_inline, pair))


def _row(row: list[Any]) -> str:
    """A vertex with its degree, or with its component and that component's size."""
    vertex, *numbers = row
    if len(numbers) == 1:
        return f"{_inline(vertex)}  (degree {numbers[0]})"
    component, size = numbers
    return f"{_inline(vertex)} in {_inline(component)}  (size {size})"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{escaped(str(k))} {_inline(v)}" for k, v in value.items()) or "none"
    if isinstance(value, list):
        items = (f"[{_inline(x)}]" if isinstance(x, list) else _inline(x) for x in value)
        return ", ".join([*islice(items, _MOST_ITEMS), *_more(len(value) - _MOST_ITEMS)]) or "none"
    return scalar(value)


def _more(number: int) -> list[str]:
    return [f"… and {number:,} more (--json gives all)"] if number > 0 else []


def scalar(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if isinstance(value, float):
        return f"{value:.12g}"
    text = str(value)
    if re.search(r'[,"\\–]|^\s|\s$|^none$|^$', text) or not text.isprintable():
        return '"' + escaped(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    return text


def _write_csv(message: Mapping[str, Any]) -> int:
    table = tables.table_of(message["command"], message["result"])
    if table is None:
        say(f"{message['command']} gives no list to write as CSV; leave out --csv")
        return 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    tables.write_csv(*table, sys.stdout, escaped if sys.stdout.isatty() else str)
    return _finish(message)


def _write_drawing(message: Mapping[str, Any], kind: str) -> int:
    drawing = drawings.drawing_of(message["command"], message["result"])
    if drawing is None:
        say(f"{message['command']} gives no edges to draw; leave out --{kind}, or ask for forest")
        return 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    spelled = (drawings.graphml if kind == "graphml" else drawings.dot)(drawing)
    sys.stdout.writelines(line + "\n" for line in spelled)
    return _finish(message)


def _finish(message: Mapping[str, Any]) -> int:
    """What the data on standard output cannot say goes to standard error."""
    sys.stdout.flush()
    for line in caveats(message):
        if not line.startswith(("exact", "verified")):
            say(line)
    return 0
