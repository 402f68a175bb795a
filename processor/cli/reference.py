"""``edgesketch sketches``: the reference, from the sketches' own declarations."""

import argparse
import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from processor.cli.output import write

if TYPE_CHECKING:
    from sketches.interface import Sketch
    from sketches.params import Param


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="one sketch, in full")
    parser.add_argument("--markdown", action="store_true", help="print it in full, as Markdown")


def run(args: argparse.Namespace) -> int:
    from sketches.registry import all_sketches, sketch_class

    chosen = all_sketches() if args.name is None else {args.name: sketch_class(args.name)}
    page = _markdown if args.markdown else _overview if args.name is None else _details
    write("\n\n".join("\n".join(page(name, sketch)) for name, sketch in chosen.items()))
    if page is _overview:
        write("\n* is required. 'edgesketch sketches NAME' explains each option and query.")
    return 0


def _overview(name: str, sketch: "type[Sketch]") -> Iterator[str]:
    yield f"{name}: {_summary(sketch)}"
    yield f"  options: {_names(sketch.options)}"
    queries = (q.name + f"({_names(q.arguments)})" * bool(q.arguments) for q in sketch.queries)
    yield f"  queries: {', '.join(queries)}"


def _details(name: str, sketch: "type[Sketch]") -> Iterator[str]:
    yield f"{name}: {_summary(sketch)}"
    yield "\noptions"
    yield from (f"  {_explained(option, '')}" for option in sketch.options)
    yield "\nqueries"
    for query in sketch.queries:
        yield f"  {query.name}: {query.doc}"
        yield from (f"    {_explained(argument, '')}" for argument in query.arguments)


def _markdown(name: str, sketch: "type[Sketch]") -> Iterator[str]:
    summary = _summary(sketch)
    yield f"### `{name}`\n\n{summary[0].upper()}{summary[1:]}.\n"
    yield "| Option | Meaning | Values | Default |\n| --- | --- | --- | --- |"
    for option in sketch.options:
        yield _row(f"`{option.name}`", option.doc, option.expected, _default(option))
    yield "\n| Query | Answer | Arguments |\n| --- | --- | --- |"
    for query in sketch.queries:
        arguments = "; ".join(_explained(argument, "`") for argument in query.arguments)
        yield _row(f"`{query.name}`", query.doc, arguments)


def _summary(sketch: "type[Sketch]") -> str:
    unsaid = sketch.inserts_only and "inserts only" not in sketch.doc
    return sketch.doc + "; inserts only" * unsaid


def _names(params: Sequence["Param"]) -> str:
    return ", ".join(param.name + "*" * param.required for param in params)


def _default(param: "Param") -> str:
    if param.default is None:
        return "required" if param.required else "optional"
    return json.dumps(param.default).strip('"')


def _explained(param: "Param", quote: str) -> str:
    default = "default " * (param.default is not None) + _default(param)
    return f"{quote}{param.name}{quote}: {param.doc} ({param.expected}; {default})"


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
