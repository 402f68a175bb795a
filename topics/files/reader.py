"""Tell a file's format, and read it."""

import re

from topics.errors import TopicsError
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
from topics.files.json_lines import read_json_lines
from topics.files.metis import read_metis
from topics.files.options import ReadOptions
from topics.files.pieces import Account, Items
from topics.files.source import Source
from topics.files.text import Text

_TEXT_READERS = {
    "edges": read_edge_list,
    "jsonl": read_json_lines,
    "mtx": read_matrix_market,
    "dimacs": read_dimacs,
    "metis": read_metis,
    "konect": read_konect,
}
_FOREIGN_BYTES = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a zip archive or a workbook: unpack it, or save it as CSV",
    rb"(?s).{257}ustar[\0 ]": "a tar archive: unpack it first",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd: pipe it through 'zstd -dc'",
}
_FOREIGN_TEXT = {
    r"<\?xml|<graphml|<gexf|<!doctype|<html": "XML or HTML",
    r"\*(vertices|network)\s": "Pajek",
    r'graph\s*(\[|$)|creator\s+"': "GML",
    r"(strict\s+)?(di)?graph\b.*\{": "DOT",
    r"version https://git-lfs": "a Git LFS pointer",
}


def read(source: Source, options: ReadOptions, account: Account) -> Items:
    """The pieces and bad rows of a file, in order. A fault of the whole raises TopicsError."""
    name = options.format or _binary_format(source)
    if name == "graphzeppelin":
        yield from read_graphzeppelin(source, options, account)
    elif name == "parquet":
        from topics.files.parquet import read_parquet

        yield from read_parquet(source, options, account)
    else:
        text = Text(source, options.encoding)
        yield from _TEXT_READERS[name or _text_format(text, source.suffix)](text, options, account)
        account.phrases += [text.encoding] * (text.encoding != "utf-8")
    account.phrases += filter(None, [source.compression])


def _binary_format(source: Source) -> str | None:
    head = source.peek(512)
    if is_graphzeppelin(source):
        return "graphzeppelin"
    for magic, what in _FOREIGN_BYTES.items():
        if re.match(magic, head):
            raise TopicsError(f"this is {what}")
    return "parquet" if re.match(rb"PAR1[\x15\x19]", head) else None  # PAR1 alone is also a gene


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
        return "jsonl"
    for pattern, what in _FOREIGN_TEXT.items():
        if re.match(pattern, row, re.IGNORECASE):
            raise TopicsError(
                f"this looks like {what}, which is not read; if it is an edge list, "
                "pass --format edges"
            )
    return {".graph": "metis", ".metis": "metis", ".mtx": "mtx"}.get(suffix, "edges")
