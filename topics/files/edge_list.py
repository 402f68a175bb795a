"""Edge lists and CSV: work out the separator and the header from the first rows, then read."""

import re
from collections import Counter
from itertools import takewhile

from topics.errors import TopicsError
from topics.files import columns
from topics.files.cells import Dialect, filled
from topics.files.numbers import Weights
from topics.files.options import NO_COLUMN, SEPARATORS, ReadOptions
from topics.files.pieces import Account, Items, shown
from topics.files.table import Table, read_table
from topics.files.text import Text

_SAMPLE_ROWS = 200
_MAX_TITLE_ROWS = 10
_NAMES = {separator: name for name, separator in SEPARATORS.items()}

_Sample = list[tuple[int, list[str]]]


def read_edge_list(text: Text, options: ReadOptions, account: Account) -> Items:
    lines = _first_lines(text)
    separator, start = options.separator, 1
    if lines and (hint := re.fullmatch(r'"?sep=([\t -~])"?[,;]*', lines[0])):  # Excel's own mark
        separator, lines[0], start = separator or hint[1], "", 2
    preamble = [line.strip() for line in takewhile(_is_aside, lines) if line.strip()]
    comments = Dialect(" ").comments + ("%",) * any(line[0] == "%" for line in preamble)
    body = "".join(line + "\n" for line in lines)
    samples = {
        mark: _sample(Dialect(mark, comments), body)
        for mark in ([separator] if separator else _NAMES)
    }
    dialect = Dialect(separator or _separator(samples, options), comments)
    sample = samples[dialect.separator]
    account.phrases.append(f"edge list, {_NAMES.get(dialect.separator, shown(dialect.separator))}")
    account.phrases[-1] += "-separated"
    if not sample:
        yield from read_table(text.blocks(start), Table(dialect, columns.Meaning(0, 1), 2), account)
        return
    at = _header_row(sample, options)
    header = None
    if at is not None:
        header = filled(sample[at][1])
        start = sample[at][0] + 1 + sum(cell.count("\n") for cell in header)
        account.phrases.append(f"header on line {sample[at][0]}")
        sample = sample[at + 1 :]
    rows = [cells for _, cells in sample]
    if header is None and preamble and options.header is None:
        header = _commented_header(preamble[-1], dialect, rows, options)
    if at is None:
        account.phrases.append("header in a comment" if header else "no header")
    table = _table(dialect, header, rows, options)
    account.phrases.append(columns.describe(table.meaning, header))
    if header is None and not table.misfit(rows[0]):
        ends = (shown(rows[0][end]) for end in (table.meaning.u, table.meaning.v))
        account.phrases.append("first edge " + " – ".join(ends))
    yield from read_table(text.blocks(start), table, account)


def _table(
    dialect: Dialect, header: list[str] | None, rows: columns.Rows, options: ReadOptions
) -> Table:
    # networkx writes a dictionary, spaces and all, after each edge.
    attributes = dialect.separator == " " and bool(rows) and "".join(rows[0][2:3])[:1] == "{"
    ragged = options.ragged or attributes
    width = len(header) if header else max(map(len, rows)) if ragged else _width(rows)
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
        if rows == _SAMPLE_ROWS or size > 1 << 18:
            break
    return lines


def _sample(dialect: Dialect, body: str) -> _Sample:
    records = (record for record in dialect.records(body, 1) if record)
    return [(record.line, record.cells or [""]) for record in records]


def _width(rows: columns.Rows) -> int:
    """The usual number of cells, less those at the end that are always empty."""
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    usual = max(lengths, key=lengths.__getitem__, default=2)
    return max((len(filled(row)) for row in rows if len(row) == usual), default=2)


def _separator(samples: dict[str, _Sample], options: ReadOptions) -> str:
    """The one mark that gives a known header, or that splits most rows into plausible ids."""
    headed = [mark for mark, rows in samples.items() if _named_row(rows, options) is not None]
    split = {mark: [row for _, row in rows if len(row) > 1] for mark, rows in samples.items()}
    fitting = [mark for mark, rows in split.items() if 2 * len(rows) > len(samples[mark])]
    marks = [mark for mark in headed if mark in fitting] or headed or fitting
    if "\t" in marks:
        # Tabs and spaces may be mixed, unless the spaces are inside names.
        spaced = [cell for row in split["\t"] for cell in row[:2] if " " in cell]
        mixed = bool(spaced) or len(split[" "]) > len(split["\t"])
        numeric = all(re.fullmatch(r"[-\d. ]+", cell) for cell in spaced)
        return " " if mixed and numeric and " " in marks else "\t"
    if len(marks) <= 1:
        return marks[0] if marks else max(split, key=lambda mark: (len(split[mark]), mark == " "))
    for ignored in ("", " "):  # names often hold spaces, and seldom the other marks
        others = set(marks) - set(ignored)
        clean = [
            mark
            for mark in marks
            if mark in others
            and 2 * sum(not others & set("".join(row[:2])) for row in split[mark])
            > len(split[mark])
        ]
        if len(clean) == 1:
            return clean[0]
    choices = " or ".join(f"--separator {_NAMES[mark]}" for mark in marks)
    raise TopicsError(f"more than one separator fits the rows: pass {choices}")


def _named_row(sample: _Sample, options: ReadOptions) -> int | None:
    """The first row that holds the names given in flags, or a usual pair of names."""
    given = (options.u, options.v, options.w, options.op)
    names = [name for name in given if name and not name.isdigit() and name != NO_COLUMN]
    for at, (_, cells) in enumerate(sample[: _MAX_TITLE_ROWS + 1]):
        titles, below = sample[:at], [row for _, row in sample[at + 1 :]]
        if any(len(filled(title)) == len(filled(cells)) for _, title in titles):
            continue  # a row of the same shape is an edge, not a title
        if names and len(cells) > 1 and all(columns.named(cells, name) for name in names):
            return at
        pair = columns.endpoints(cells)
        if pair and not _like_the_rest([cells[end] for end in pair], below, cells):
            return at
    return None


def _like_the_rest(names: list[str], below: columns.Rows, row: list[str]) -> bool:
    """``node1 node2`` is an edge where ``node3`` follows, and so is ``u v`` before ``v w``."""
    if all(len(name) > 1 and not name[-1].isdigit() for name in names):
        return False
    stems = {name.rstrip("0123456789") for name in names}
    return any(cell.rstrip("0123456789") in stems for r in below if r != row for cell in r)


def _header_row(sample: _Sample, options: ReadOptions) -> int | None:
    if options.header is False:
        return None
    if (named := _named_row(sample, options)) is not None:
        return named
    rows = [cells for _, cells in sample]
    width = _width(rows)
    full = (at for at, row in enumerate(rows[: _MAX_TITLE_ROWS + 1]) if len(filled(row)) == width)
    at = next(full, 0)
    if options.header:
        return at
    first, below = rows[at], rows[at + 1 :]
    cells = [cell for cell in first if cell]
    if not below or any(columns.kind_of([[cell]], 0) != "text" for cell in cells):
        return None
    if any(cell in row for row in below if row != first for cell in cells[:2]):
        return None
    numeric = any(
        cell
        and all(columns.kind_of([row], column) != "text" for row in below if row != first)
        and columns.kind_of(below, column) != "empty"
        for column, cell in enumerate(first)
    )
    if all(map(columns.is_heading, cells[:2])) or (numeric and (len(below) > 2 or width > 2)):
        return at
    if numeric and all(columns.kind_of(below, column) == "integer" for column in range(width)):
        raise TopicsError(
            f"line {sample[at][0]} may be a header or an edge: pass --header or --no-header"
        )
    return None


def _commented_header(
    comment: str, dialect: Dialect, rows: columns.Rows, options: ReadOptions
) -> list[str] | None:
    """SNAP and numpy put the names of the columns in the last comment."""
    sample = _sample(dialect, comment.lstrip("#% \t") + "\n")
    if _named_row(sample, options) is None or len(filled(sample[0][1])) != _width(rows):
        return None
    return filled(sample[0][1])
