"""Edge lists and CSV: work out the layout from the first rows, then read."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from topics.files import columns, doubts, sniff
from topics.files.cells import Dialect, filled
from topics.files.headings import Rows
from topics.files.meaning import Meaning
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pieces import Account, Items, Piece, shown
from topics.files.row_shape import Table
from topics.files.table import read_table
from topics.files.text import Block, Text

_SAMPLE_SIZE = 1 << 18


def read_edge_list(text: Text, options: ReadOptions, account: Account) -> Items:
    lines = _first_lines(text)
    separator, start = options.separator, 1
    if lines and (hint := re.fullmatch(r'"?sep=([\t ,;|:])"?[,;]*', lines[0])):  # Excel's own mark
        separator, lines[0], start = separator or hint[1], "", 2
    preamble = [line.strip() for line in takewhile(_is_aside, lines) if line.strip()]
    zeek = next((line.split("\t")[1:] for line in preamble if line.startswith("#fields\t")), None)
    if zeek:  # its header is a comment, and it has its own words for no value
        separator = separator or "\t"
        options = replace(options, null=(*(options.null or ()), "-", "(empty)"))
    comments = Dialect(" ").comments + ("%",) * any(line[0] == "%" for line in preamble)
    body = "".join(line + "\n" for line in lines)
    marks = [separator] if separator else sniff.NAMES
    samples = {mark: sniff.sample_of(Dialect(mark, comments), body) for mark in marks}
    if separator is None and options.nodes:
        separator = sniff.list_separator(samples)
    dialect = Dialect(separator or sniff.separator(samples, options), comments)
    sample = samples[dialect.separator]
    if not sample:
        account.phrases.append("edge list")
        yield from read_table(text.blocks(start), Table(dialect, Meaning.fixed(), 2), account)
        return
    find_header = sniff.list_header if options.nodes else sniff.header_row
    at = None if zeek else find_header(sample, options)
    rows = [cells for _, cells in sample[0 if at is None else at + 1 :]]
    if at is None:
        header = zeek or sniff.commented_header(preamble, dialect, rows, options)
        where = "header in a comment" if header else "no header"
    else:
        line, header = sample[at][0], filled(sample[at][1])
        start, where = line + 1 + "".join(header).count("\n"), f"header on line {line}"
    name = sniff.NAMES.get(dialect.separator, shown(dialect.separator))
    account.phrases += [f"{name}-separated {'list' if options.nodes else 'edge list'}", where]
    blocks = text.blocks(start)
    if not header and (key := _attribute(rows, options)):
        account.phrases.append(f"weight = the attribute {shown(key)}")
        blocks = _with_attribute(blocks, dialect.separator, key)
        options, rows = replace(options, w="3"), [[*row[:2], "1"] for row in rows]
    table = _table(dialect, header, rows, options, account)
    account.phrases.append(columns.describe_table(table.meaning, header))
    count = 0
    for item in read_table(blocks, table, account):
        count += len(item.updates) if isinstance(item, Piece) else 0
        yield item
    if not (header or options.nodes or table.misfit(rows[0])):
        _note_first_row(rows, table, options.header is None, count, account)


def _note_first_row(rows: Rows, table: Table, guessed: bool, count: int, account: Account) -> None:
    ends = [rows[0][int(end.path[0])] for end in table.meaning.mapping.ends]
    account.phrases.append("first edge " + " – ".join(map(shown, ends)))
    counts = count > 4 and rows[0][0].isdigit() and rows[0][1:] == [str(count - 1)]
    if counts:
        account.phrases[-1] += " (if that row counts vertices and edges, pass --header)"
    if guessed and len(rows) > 5 and set(ends) & set(sniff.odd_cells(rows[0], rows[1:])):
        account.doubts[doubts.MAY_BE_HEADER] = (
            "its first row is unlike the others, and is read as an edge: pass --header if it "
            "names the columns, or confirm with --no-header"
        )


def _table(
    dialect: Dialect, header: list[str] | None, rows: Rows, options: ReadOptions, account: Account
) -> Table:
    # networkx writes a dictionary, spaces and all, after each edge.
    ragged = options.ragged or (dialect.separator == " " and _has_attributes(rows))
    width = len(header) if header else max(map(len, rows)) if ragged else sniff.width_of(rows)
    least = 1 if options.nodes else 2
    if options.nodes and not header:
        width = min(map(len, rows))
    doubt_points = dialect.separator == ";"
    meaning = columns.choose(options, header, rows, max(width, least), account, doubt_points)
    return Table(dialect, meaning, width, ragged, header)


def _has_attributes(rows: Rows) -> bool:
    return bool(rows) and "".join(rows[0][2:3])[:1] == "{"


def _attribute(rows: Rows, options: ReadOptions) -> str | None:
    """The key that holds the weight, if each edge is followed by a dictionary."""
    given = options.w or "weight"
    if not _has_attributes(rows) or given == NO_COLUMN or given.isdigit():
        return None
    return given if {options.u, options.v} <= {None, "1", "2"} else None


def _with_attribute(blocks: Iterator[Block], separator: str, key: str) -> Iterator[Block]:
    """With each dictionary replaced by one cell: its value for the key, or nothing."""
    gap = r"[ \t]++" if separator == " " else re.escape(separator)
    cell = r'(?:"[^"\n]*+"|\S++)' if separator == " " else rf'(?:"[^"\n]*+"|[^{gap}\n]++)'
    value = rf"""(?:.*?['"]{re.escape(key)}['"]: ?(?:np\.\w+\()?['"]?([^,)}}'"\n]*+))?+"""
    row = re.compile(rf"(?m)^([ \t]*+(?![#%]){cell}{gap}{cell})(?:{gap}\{{{value}.*)?$".encode())
    spelled = rf'\1{separator.replace(chr(92), chr(92) * 2)}"\2"'.encode()
    empty = f"{separator}{{}}\n".encode()
    for data, line in blocks:
        if data.count(empty) == data.count(b"\n"):
            yield Block(data.replace(empty, f'{separator}""\n'.encode()), line)
        else:
            yield Block(row.sub(spelled, data), line)


def _is_aside(line: str) -> bool:
    return line.lstrip()[:1] in ("", "#", "%")


def _first_lines(text: Text) -> list[str]:
    lines, rows, size = [], 0, 0
    for _, line in text.ahead():
        lines.append(line)
        if not _is_aside(line):
            rows, size = rows + 1, size + len(line)
        if rows == doubts.SAMPLE_ROWS or size > _SAMPLE_SIZE:
            break
    return lines
