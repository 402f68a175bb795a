"""The separator and the header of an edge list, from a sample of its rows."""

import re
from collections import Counter

from topics.errors import TopicsError
from topics.files import headings
from topics.files.cells import Dialect, filled
from topics.files.options import NO_COLUMN, SEPARATORS, ReadOptions
from topics.mapping.spec import ROLES

NAMES = {mark: name for name, mark in SEPARATORS.items()}
_PLAIN_INTEGER = re.compile("0|-?[1-9][0-9]*")
_MAX_TITLE_ROWS = 10
_MAX_COLUMNS_COMPARED = 50
_CERTAIN = (["source", "target"], ["from", "to"], ["src", "dst"], ["origin", "destination"])

_Sample = list[tuple[int, list[str]]]


def sample_of(dialect: Dialect, body: str) -> _Sample:
    records = (record for record in dialect.records(body, 1) if record)
    return [(record.line, record.cells or [""]) for record in records]


def width_of(rows: headings.Rows) -> int:
    """The usual number of cells, less those at the end that are always empty."""
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    usual = max(lengths, key=lengths.__getitem__, default=2)
    return max((len(filled(row)) for row in rows if len(row) == usual), default=2)


def list_separator(samples: dict[str, _Sample]) -> str:
    """For a list of vertices, which may have one column. A space parts only a number from more."""
    for mark, sample in samples.items():
        rows = [cells for _, cells in sample]
        numbered = all(row[0].isdecimal() for row in rows[1:]) and len(rows) > 1
        if all(len(row) > 1 for row in rows) and (mark != " " or numbered):
            return mark
    return "\t"


def list_header(sample: _Sample, options: ReadOptions) -> int | None:
    """As :func:`header_row`, for a list of vertices."""
    first, *below = (cells for _, cells in sample)
    named = options.u is not None and not options.u.isdigit()
    usual = any(":ID" in cell or headings.is_heading(cell) for cell in first[:2])
    return 0 if named or usual or _heads_numbers(first, below) else None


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
    first = rows[at][: headings.MAX_COLUMNS]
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
    comments: list[str], dialect: Dialect, rows: headings.Rows, options: ReadOptions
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
        if width not in widths and (_has_given_names(cells, options) or headings.endpoints(cells)):
            return at
        widths.add(width)
    return None


def _has_given_names(cells: list[str], options: ReadOptions) -> bool:
    given = (*(getattr(options, role) for role in ROLES), *options.ids)
    names = [name for name in given if name and not name.isdigit() and name != NO_COLUMN]
    heads = (re.split(r"[.\[]", name)[0] for name in names)  # a name may start a path
    found = (headings.named(cells, n) or h in cells for n, h in zip(names, heads, strict=True))
    return bool(names) and len(cells) > 1 and all(found)


def _names_are_no_ids(first: list[str], below: headings.Rows) -> bool | None:
    """``node1 node2`` is an edge where ``node3`` follows; ``u v`` before ``v w`` may be either."""
    names = [first[end] for end in headings.endpoints(first) or ()]
    if [name.lower() for name in names] in _CERTAIN or _heads_numbers(first, below):
        return True
    if any(headings.kind_of([first], at) in ("integer", "number") for at in range(len(first))):
        return False
    cells = {cell for row in below for cell in row}
    if all(name[-1].isdigit() for name in names):
        return not any(re.fullmatch(re.escape(names[0][:-1]) + "[0-9]+", cell) for cell in cells)
    return True if cells.isdisjoint(names) else None


def _is_header(first: list[str], below: headings.Rows) -> bool | None:
    """For a row with no usual names. None if it could as well be an edge."""
    kinds = {headings.kind_of([first], at) for at in range(len(first))} - {"empty"}
    cells = [cell for cell in first if cell]
    if kinds != {"text"} or not below or any(cell in row for row in below for cell in cells[:2]):
        return False
    if all(map(headings.is_heading, cells[:2])):
        return True
    if not first[0] and len(cells) > 1 and len(headings.cells_of(below, 0)) == len(below):
        return True  # over the numbers or names of the rows
    if not _heads_numbers(first, below):
        return None if len(odd_cells(first, below)) > 1 else False
    if len(cells) > 2:
        return True
    pairs = [pair for row in below if len(pair := list(filter(None, row))) == 2]
    numbered = [all(map(_PLAIN_INTEGER.fullmatch, ids)) for ids in zip(*pairs, strict=True)]
    if numbered == [True, True]:
        return True if len(pairs) > 2 else None
    return None if any(numbered) and len(pairs) > 2 else False


def odd_cells(first: list[str], below: headings.Rows) -> list[str]:
    """The plain words of a row that stand over three or more cells with digits or an @ in each."""
    return [
        cell
        for at, cell in enumerate(first[:_MAX_COLUMNS_COMPARED])
        if re.fullmatch(r"[^\W\d]+( [^\W\d]+)*", cell)
        and len(cells := headings.cells_of(below, at)) > 2
        and all(re.search("[0-9@]", each) for each in cells)
        and not any(cell in row for row in below)
    ]


def _heads_numbers(first: list[str], below: headings.Rows) -> bool:
    """Whether some text of the row stands over a column that has values, but no text."""
    for at in range(min(len(first), _MAX_COLUMNS_COMPARED)):
        kinds = {headings.kind_of([row], at) for row in below} - {"empty"}
        if kinds and "text" not in kinds and headings.kind_of([first], at) == "text":
            return True
    return False
