"""Tell a file's format, and read it."""

import contextlib
import os
import re
from collections.abc import Iterable
from dataclasses import replace

from topics.errors import TopicsError
from topics.files.adjacency import read_adjacency
from topics.files.edge_list import read_edge_list
from topics.files.graphzeppelin import is_graphzeppelin, read_graphzeppelin
from topics.files.headed import (
    DIMACS_PROBLEM,
    KONECT_MARK,
    first_row,
    read_dimacs,
    read_konect,
    read_matrix_market,
)
from topics.files.json_document import is_document, is_long_document, read_document
from topics.files.metis import read_metis
from topics.files.options import GRAPH_FORMATS, ReadOptions
from topics.files.pieces import Account, Items
from topics.files.remapping import remapped
from topics.files.source import Source
from topics.files.text import BLOCK_BYTES, Text, whole

_TEXT_READERS = {
    "edges": read_edge_list,
    "adjlist": read_adjacency,
    "mtx": read_matrix_market,
    "dimacs": read_dimacs,
    "metis": read_metis,
    "konect": read_konect,
}
_RECORDS = ("edges", "jsonl", "json", "parquet", "workbook")
_OWN_COLUMNS = ("konect", *GRAPH_FORMATS)  # they fix their ends, and have more for --where
_SUFFIXES = {".graph": "metis", ".metis": "metis", ".mtx": "mtx", ".adjlist": "adjlist"}
_GRAPH_TEXT = {r"\*(vertices|network)\s": "pajek", r'graph\s*(\[|$)|creator\s+"': "gml"}
_FOREIGN_TEXT = {
    r"<\?xml|<!doctype|<html": "HTML, or XML other than GraphML and GEXF",
    r"(strict\s+)?(di)?graph\b.*\{": "DOT",
    r"version https://git-lfs": "a Git LFS pointer",
}


def read(source: Source, options: ReadOptions, account: Account) -> Items:
    """The pieces and bad rows of a file, in order. A fault of the whole raises TopicsError."""
    name, text = options.format or _binary_format(source), None
    if name is None:
        text = Text(source, options.encoding)
        name = _text_format(text, source.suffix)
    if name in _RECORDS:
        yield from _read(name, source, text, options, account)
    elif options.nodes:
        raise TopicsError(f"--nodes takes a list or a table of vertices, and not the format {name}")
    else:
        inner, outer = (options.where, ()) if name in _OWN_COLUMNS else ((), options.where)
        bare = replace(options, u_prefix=None, v_prefix=None, null=None, where=inner)
        items = _read(name, source, text, bare, account)
        yield from remapped(items, replace(options, where=outer), account)
    account.phrases += filter(None, [source.compression])


def declared_spaces(paths: Iterable[str]) -> set[str]:
    """The id spaces that the files' first lines declare, as for Neo4j's importer."""
    spaces: set[str] = set()
    for path in (path for path in paths if path != "-" and os.path.isfile(path)):
        with contextlib.suppress(TopicsError), contextlib.closing(Source(path)) as source:
            first = source.peek(4096).replace(b"\0", b"").partition(b"\n")[0]
            spaces.update(re.findall(r":(?:START_|END_)?ID\((.+?)\)", first.decode("latin-1")))
    return spaces


def _read(
    name: str, source: Source, text: Text | None, options: ReadOptions, account: Account
) -> Items:
    if name == "graphzeppelin":
        yield from read_graphzeppelin(source, options, account)
    elif name == "parquet":
        from topics.files.parquet import read_parquet

        yield from read_parquet(source, options, account)
    elif name == "workbook":
        from topics.files.workbook import read_workbook

        yield from read_workbook(source, options, account)
    elif name in GRAPH_FORMATS:
        from topics.files.graph_files import read_graph

        if name in ("graphml", "gexf"):  # XML names its own encoding
            data = whole(iter(lambda: source.read(BLOCK_BYTES), b"")).lstrip()
        else:
            data = (text or Text(source, options.encoding)).whole()
        yield from read_graph(data, name, options, account)
    else:
        text = text or Text(source, options.encoding)
        if name == "json":
            yield from read_document(text.whole(), options, account)
        elif name == "jsonl":
            from topics.files.json_lines import read_json_lines

            yield from read_json_lines(text, options, account)
        else:
            yield from _TEXT_READERS[name](text, options, account)
        account.phrases += [text.encoding] * (text.encoding != "utf-8")


def _binary_format(source: Source) -> str | None:
    """The formats that are told before the file is cut into lines."""
    if source.is_workbook or source.peek(4) == b"\xd0\xcf\x11\xe0":
        return "workbook"
    head = source.peek(4096)
    if is_graphzeppelin(source):
        return "graphzeppelin"
    if re.match(rb"(?s).{257}ustar[\0 ]", head):
        raise TopicsError("this is a tar archive: unpack it first")
    if re.match(rb"PAR1[\x15\x19]", head):  # PAR1 alone is also a gene
        return "parquet"
    root = rb"(?s)(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(?:<[?!].*?)?<(graphml|gexf)[\s>]"
    if xml := re.match(root, head.replace(b"\0", b"")):
        return xml[1].decode()
    return "json" if is_long_document(source) else None


def _text_format(text: Text, suffix: str) -> str:
    first = first_row(text, ())[1].strip()
    if re.match("%%? ?matrixmarket matrix", first.lower()):
        return "mtx"
    if KONECT_MARK.fullmatch(first):
        return "konect"
    if re.match(r"(c|p)(\s|$)", first) and DIMACS_PROBLEM.fullmatch(first_row(text, ("c",))[1]):
        return "dimacs"
    row = first_row(text, ("#", "%", "//"))[1].strip()
    if suffix in (".jsonl", ".ndjson", ".json") or re.match(
        r"""\[?\s*\{\s*(["'}]|$)|\[\]?$""", row
    ):
        return "json" if is_document(first) else "jsonl"
    for pattern, name in _GRAPH_TEXT.items():
        if re.match(pattern, row, re.IGNORECASE):
            return name
    for pattern, what in _FOREIGN_TEXT.items():
        if re.match(pattern, row, re.IGNORECASE):
            raise TopicsError(
                f"this looks like {what}, which is not read; if it is an edge list, "
                "pass --format edges"
            )
    return _SUFFIXES.get(suffix, "edges")
