"""Edge lists and CSV: work out the layout from the first rows, then read."""

import re
from itertools import takewhile

from topics.files import columns, sniff
from topics.files.cells import Dialect, filled
from topics.files.meaning import Meaning
from topics.files.numbers import Weights
from topics.files.options import ReadOptions
from topics.files.pieces import Account, Items, Piece, shown
from topics.files.row_shape import Table
from topics.files.table import read_table
from topics.files.text import Text

_SAMPLE_ROWS = 200
_SAMPLE_SIZE = 1 << 18


def read_edge_list(text: Text, options: ReadOptions, account: Account) -> Items:
    lines = _first_lines(text)
    separator, start = options.separator, 1
    if lines and (hint := re.fullmatch(r'"?sep=([\t ,;|:])"?[,;]*', lines[0])):  # Excel's own mark
        separator, lines[0], start = separator or hint[1], "", 2
    preamble = [line.strip() for line in takewhile(_is_aside, lines) if line.strip()]
    comments = Dialect(" ").comments + ("%",) * any(line[0] == "%" for line in preamble)
    body = "".join(line + "\n" for line in lines)
    marks = [separator] if separator else sniff.NAMES
    samples = {mark: sniff.sample_of(Dialect(mark, comments), body) for mark in marks}
    dialect = Dialect(separator or sniff.separator(samples, options), comments)
    sample = samples[dialect.separator]
    if not sample:
        account.phrases.append("edge list")
        yield from read_table(text.blocks(start), Table(dialect, Meaning(0, 1), 2), account)
        return
    at = sniff.header_row(sample, options)
    rows = [cells for _, cells in sample[0 if at is None else at + 1 :]]
    if at is None:
        header = sniff.commented_header(preamble, dialect, rows, options)
        where = "header in a comment" if header else "no header"
    else:
        line, header = sample[at][0], filled(sample[at][1])
        start, where = line + 1 + "".join(header).count("\n"), f"header on line {line}"
    table = _table(dialect, header, rows, options)
    name = sniff.NAMES.get(dialect.separator, shown(dialect.separator))
    account.phrases += [f"{name}-separated edge list", where]
    account.phrases.append(columns.describe(table.meaning, header))
    count = 0
    for item in read_table(text.blocks(start), table, account):
        count += len(item.updates) if isinstance(item, Piece) else 0
        yield item
    if not header and not table.misfit(rows[0]):
        ends = (shown(rows[0][end]) for end in (table.meaning.u, table.meaning.v))
        account.phrases.append("first edge " + " – ".join(ends))
        if count > 4 and rows[0][0].isdigit() and rows[0][1:] == [str(count - 1)]:
            account.phrases[-1] += " (if that row counts vertices and edges, pass --header)"


def _table(
    dialect: Dialect, header: list[str] | None, rows: columns.Rows, options: ReadOptions
) -> Table:
    # networkx writes a dictionary, spaces and all, after each edge.
    attributes = dialect.separator == " " and bool(rows) and "".join(rows[0][2:3])[:1] == "{"
    ragged = options.ragged or attributes
    width = len(header) if header else max(map(len, rows)) if ragged else sniff.width_of(rows)
    meaning = columns.choose(options, header, rows, max(width, 2))
    meaning.weights = Weights(options.decimal, doubt_points=dialect.separator == ";")
    if meaning.w is not None:
        meaning.weights.learn(row[meaning.w] for row in rows if meaning.w < len(row))
    return Table(dialect, meaning, width, ragged, header)


def _is_aside(line: str) -> bool:
    return line.lstrip()[:1] in ("", "#", "%")


def _first_lines(text: Text) -> list[str]:
    lines, rows, size = [], 0, 0
    for _, line in text.ahead():
        lines.append(line)
        if not _is_aside(line):
            rows, size = rows + 1, size + len(line)
        if rows == _SAMPLE_ROWS or size > _SAMPLE_SIZE:
            break
    return lines
