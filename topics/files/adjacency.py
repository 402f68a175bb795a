"""Adjacency lists, as networkx writes them: each row has a vertex and then its neighbours."""

from operator import itemgetter

import numpy as np

from topics.files.cells import Dialect
from topics.files.meaning import Meaning
from topics.files.options import ReadOptions
from topics.files.pieces import Account, BadRow, Items, no_columns
from topics.files.text import Text
from topics.mapping.column import Column
from topics.mapping.edges import LONE
from topics.mapping.spec import Field, Mapping
from topics.mapping.values import Values


def read_adjacency(text: Text, options: ReadOptions, account: Account) -> Items:
    no_columns(options, "an adjacency list")
    account.phrases.append("adjacency list")
    ends = Field((0,), "1"), Field((1,), "a neighbour")
    meaning = Meaning(Mapping(*ends, null=frozenset(), typed=False, one_line_ids=True))
    separator = options.separator
    for block in text.blocks():
        rows: list[list[str]] = []
        lines, bad = [], []
        separator = separator or _separator(block.data)
        for record in Dialect(separator).records(block.text(), block.line):
            if record is not None and record.cells is None:
                bad.append((len(rows), BadRow(record.line, "a quote is not closed")))
            elif record is not None and record.cells:
                rows.append(record.cells)
                lines.append(record.line)
        table: dict[int, Column] = {
            0: Values(list(map(itemgetter(0), rows))),
            1: Values(list(map(itemgetter(slice(1, None)), rows))),
        }
        yield from meaning.items(table, np.array(lines, np.int64), account, bad)
        account.counts.pop(LONE, None)


def _separator(data: bytes) -> str:
    """Spaces, unless the rows have a mark."""
    rows = b"\n".join(row for row in data[: 1 << 16].split(b"\n") if not row.startswith(b"#"))
    return next((mark for mark in ",;|" if mark.encode() in rows), " ")
