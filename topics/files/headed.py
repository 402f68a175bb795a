"""Tables under a header of their own: Matrix Market, DIMACS and KONECT."""

import re
from dataclasses import replace

from topics.errors import TopicsError
from topics.files import columns
from topics.files.cells import Dialect
from topics.files.declared import numbered_on, with_declared, with_sides
from topics.files.meaning import Meaning
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pieces import Account, BadRow, Items, no_columns, shown
from topics.files.row_shape import Table
from topics.files.table import read_table
from topics.files.text import Text

KONECT_MARK = re.compile(r"%\s*(sym|asym|bip)\s+([a-z]+)\s*|%\s*(bip)\s*")
DIMACS_PROBLEM = re.compile(r"\s*p\s+([a-z]+)\s+([0-9]{1,18})\s+([0-9]{1,18})\s*")
_BOTH_WAYS = "a pair listed both ways is two edges, unless --distinct"
_SIDES = "two sides, named L1… and R1…"
_KONECT_SIDE = 2**61


def first_row(text: Text, comments: tuple[str, ...], after: int = 0) -> tuple[int, str]:
    """The first line after ``after`` that is neither empty nor a comment, with its number."""
    rows = (
        (number, line)
        for number, line in text.ahead()
        if number > after and line.strip() and not line.lstrip().startswith(comments)
    )
    return next(rows, (after, ""))


def read_matrix_market(text: Text, options: ReadOptions, account: Account) -> Items:
    no_columns(_without_weight(options, "3"), "Matrix Market")
    banner = first_row(text, ())[1].lower().lstrip("% ").split()
    if banner[:2] != ["matrixmarket", "matrix"] or len(banner) < 5:
        raise TopicsError("Matrix Market starts '%%MatrixMarket matrix coordinate FIELD SYMMETRY'")
    if banner[2] != "coordinate":
        raise TopicsError("a Matrix Market array lists no edges; save it in coordinate form")
    number, line = first_row(text, ("%",))
    if not re.fullmatch(r"(\s*[0-9]{1,18}\b){3}\s*", line):
        raise TopicsError(f"the size line is 'ROWS COLUMNS ENTRIES', not {shown(line)}")
    left, right, entries = map(int, line.split())
    width = {"pattern": 2, "complex": 4}.get(banner[3], 3)
    weighted = width == 3 and options.w != NO_COLUMN
    table = Table(Dialect(" ", ("%",)), Meaning(0, 1, 2 if weighted else None), width)
    table.meaning.bounds = (left, right)
    account.phrases += [f"Matrix Market, {left:,} by {right:,}", _weights(weighted)]
    items = _counted(read_table(text.blocks(number + 1), table, account), entries)
    if left == right:
        account.phrases += [_BOTH_WAYS] * (banner[4] == "general")
        return with_declared(items, range(1, left + 1), entries) if options.isolated else items
    account.phrases.append(_SIDES)
    items = numbered_on(items, left)
    if options.isolated:
        items = with_declared(items, range(1, left + right + 1), entries)
    return with_sides(items, left)


def read_dimacs(text: Text, options: ReadOptions, account: Account) -> Items:
    number, line = first_row(text, ("c",))
    problem = DIMACS_PROBLEM.fullmatch(line)
    if problem is None:
        raise TopicsError(f"DIMACS starts 'p KIND VERTICES EDGES', not {shown(line)}")
    vertices, edges = int(problem[2]), int(problem[3])
    comments = ("c", "n")  # an n line describes a vertex, for flow problems
    first = first_row(text, comments, number)[1].split()
    tag = None if not first or first[0].isdigit() else "a" if first[0] == "a" else "e"
    u = 0 if tag is None else 1
    width = max(len(first), u + 2)
    # With several values, as in minimum-cost flow, none is plainly the weight.
    w = None if options.w or width != u + 3 else str(width)
    chosen = replace(options, u=options.u or str(u + 1), v=options.v or str(u + 2), op=NO_COLUMN)
    no_columns(ReadOptions(op=options.op), "DIMACS")
    meaning = columns.choose(replace(chosen, w=options.w or w), None, [], width)
    meaning.bounds = (vertices, vertices)
    account.phrases += [f"DIMACS, {vertices:,} vertices", _weights(meaning.w is not None)]
    account.phrases += [_BOTH_WAYS] * (tag == "a")
    table = Table(Dialect(" ", comments), meaning, width, options.ragged, tag=tag)
    # Some published colouring instances count each edge from both ends.
    items = _counted(read_table(text.blocks(number + 1), table, account), edges, tag == "e")
    return with_declared(items, range(1, vertices + 1), edges) if options.isolated else items


def read_konect(text: Text, options: ReadOptions, account: Account) -> Items:
    mark = KONECT_MARK.fullmatch(first_row(text, ())[1])
    if mark is None:
        raise TopicsError("KONECT starts with a line such as '% sym unweighted'")
    shape, values = mark[1] or mark[3], mark[2] or ""
    first = first_row(text, ("%",))[1].split()
    third = "3" if len(first) > 2 and "3" not in (options.w, options.op) else NO_COLUMN
    weighted = re.fullmatch("(multi)?((pos)?weighted|signed)", values)
    chosen = replace(
        options,
        u=options.u or "1",
        v=options.v or "2",
        w=options.w or (third if weighted else NO_COLUMN),
        op=options.op or (third if values == "dynamic" else NO_COLUMN),
    )
    meaning = columns.choose(chosen, None, [], max(len(first), 2))
    account.phrases += [f"KONECT, {shape} {values}".strip(), columns.describe(meaning, None)]
    items = read_table(text.blocks(), Table(Dialect(" ", ("%",)), meaning, 2, True), account)
    if shape != "bip":
        account.phrases += [_BOTH_WAYS] * (shape == "asym")
        return items
    meaning.bounds = (_KONECT_SIDE, _KONECT_SIDE)
    account.phrases.append(_SIDES)
    return with_sides(numbered_on(items, _KONECT_SIDE), _KONECT_SIDE)


def _without_weight(options: ReadOptions, column: str) -> ReadOptions:
    return replace(options, w=None) if options.w == column else options


def _weights(weighted: bool) -> str:
    return "with weights" if weighted else "no weights"


def _counted(items: Items, declared: int, or_half: bool = False) -> Items:
    """The items, and a complaint if there are not as many rows as the header says."""
    rows = 0
    for item in items:
        rows += 1 if isinstance(item, BadRow) else len(item.updates)
        yield item
    if rows != declared and not (or_half and 2 * rows == declared):
        yield BadRow(None, f"the header declares {declared:,} rows, but there are {rows:,}")
