"""The separator and the header of an edge list, from a sample of its rows."""

import re
from collections import Counter

from topics.errors import TopicsError
from topics.files import columns
from topics.files.cells import Dialect, filled
from topics.files.options import NO_COLUMN, SEPARATORS, ReadOptions

NAMES = {mark: name for name, mark in SEPARATORS.items()}
_PLAIN_INTEGER = re.compile("0|-?[1-9][0-9]*")
_MAX_TITLE_ROWS = 10
_MAX_COLUMNS_COMPARED = 50
_CERTAIN = (["source", "target"], ["from", "to"], ["src", "dst"], ["origin", "destination"])

_Sample = list[tuple[int, list[str]]]


def sample_of(dialect: Dialect, body: str) -> _Sample:
    records = (record for record in dialect.records(body, 1) if record)
    return [(record.line, record.cells or [""]) for record in records]


def width_of(rows: columns.Rows) -> int:
    """The usual number of cells, less those at the end that are always empty."""
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    usual = max(lengths, key=lengths.__getitem__, default=2)
    return max((len(filled(row)) for row in rows if len(row) == usual), default=2)


def separator(samples: dict[str, _Sample], options: ReadOptions) -> str:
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
    choices = " or ".join(f"--separator {NAMES[mark]}" for mark in marks)
    raise TopicsError(f"more than one separator fits the rows: pass {choices}")


def header_row(sample: _Sample, options: ReadOptions) -> int | None:
    """The place of the header in the sample. Rows above it are titles."""
    if options.header is False:
        return None
    rows = [cells for _, cells in sample]
    width, named = width_of(rows), _named_row(sample, options)
    full = (at for at, row in enumerate(rows[: _MAX_TITLE_ROWS + 1]) if len(filled(row)) == width)
    at = next(full, 0) if named is None else named
    first = rows[at][: columns.MAX_COLUMNS]
    if options.header or _has_given_names(first, options):
        return at
    below = [row for row in rows[at + 1 :] if row != first]
    verdict = _is_header(first, below) if named is None else _names_are_no_ids(first, below)
    if verdict is None:
        raise TopicsError(
            f"line {sample[at][0]} may be a header or an edge: pass --header or --no-header"
        )
    return at if verdict else None


def commented_header(
    comments: list[str], dialect: Dialect, rows: columns.Rows, options: ReadOptions
) -> list[str] | None:
    """SNAP and numpy put the names of the columns in the last comment."""
    if not comments or options.header is False:
        return None
    sample = sample_of(dialect, comments[-1].lstrip("#% \t") + "\n")
    if _named_row(sample, options) is None or len(filled(sample[0][1])) != width_of(rows):
        return None
    return filled(sample[0][1])


def _named_row(sample: _Sample, options: ReadOptions) -> int | None:
    """The first row that holds the names given in flags, or a usual pair of names."""
    widths = set()
    for at, (_, cells) in enumerate(sample[: _MAX_TITLE_ROWS + 1]):
        width = len(filled(cells))  # a row of the same shape above it is an edge, not a title
        if width not in widths and (_has_given_names(cells, options) or columns.endpoints(cells)):
            return at
        widths.add(width)
    return None


def _has_given_names(cells: list[str], options: ReadOptions) -> bool:
    given = (options.u, options.v, options.w, options.op)
    names = [name for name in given if name and not name.isdigit() and name != NO_COLUMN]
    return bool(names) and len(cells) > 1 and all(columns.named(cells, name) for name in names)


def _names_are_no_ids(first: list[str], below: columns.Rows) -> bool | None:
    """``node1 node2`` is an edge where ``node3`` follows; ``u v`` before ``v w`` may be either."""
    names = [first[end] for end in columns.endpoints(first) or ()]
    if [name.lower() for name in names] in _CERTAIN or _heads_numbers(first, below):
        return True
    if any(columns.kind_of([first], at) in ("integer", "number") for at in range(len(first))):
        return False
    cells = {cell for row in below for cell in row}
    if all(name[-1].isdigit() for name in names):
        return not any(re.fullmatch(re.escape(names[0][:-1]) + "[0-9]+", cell) for cell in cells)
    return True if cells.isdisjoint(names) else None


def _is_header(first: list[str], below: columns.Rows) -> bool | None:
    """For a row with no usual names. None if it could as well be an edge."""
    kinds = {columns.kind_of([first], at) for at in range(len(first))} - {"empty"}
    cells = [cell for cell in first if cell]
    if kinds != {"text"} or not below or any(cell in row for row in below for cell in cells[:2]):
        return False
    if all(map(columns.is_heading, cells[:2])):
        return True
    if not _heads_numbers(first, below):
        return False
    if len(cells) > 2:
        return True
    pairs = [pair for row in below if len(pair := list(filter(None, row))) == 2]
    numbered = [all(map(_PLAIN_INTEGER.fullmatch, ids)) for ids in zip(*pairs, strict=True)]
    if numbered == [True, True]:
        return True if len(pairs) > 2 else None
    return None if any(numbered) and len(pairs) > 2 else False


def _heads_numbers(first: list[str], below: columns.Rows) -> bool:
    """Whether some text of the row stands over a column that has values, but no text."""
    for at in range(min(len(first), _MAX_COLUMNS_COMPARED)):
        kinds = {columns.kind_of([row], at) for row in below} - {"empty"}
        if kinds and "text" not in kinds and columns.kind_of([first], at) == "text":
            return True
    return False
