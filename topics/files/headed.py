"""Tables under a header of their own: Matrix Market, DIMACS and KONECT."""

import re
from dataclasses import replace

import numpy as np

from topics.errors import TopicsError
from topics.files import columns
from topics.files.cells import Dialect
from topics.files.declared import numbered_on, with_declared, with_sides
from topics.files.meaning import Meaning
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pieces import BATCH, Account, BadRow, Items, Piece, no_columns, shown
from topics.files.row_shape import Table
from topics.files.table import read_table
from topics.files.text import Text

KONECT_MARK = re.compile(r"%\s*(sym|asym|bip)\s+([a-z]+)\s*|%\s*(bip)\s*")
DIMACS_PROBLEM = re.compile(r"\s*p\s+([a-z]+)\s+([0-9]{1,18})\s+([0-9]{1,18})\s*")
_BOTH_WAYS = "a pair listed both ways is two edges, unless --distinct"
_SIDES = "two sides, named L1… and R1…"
_KONECT_SIDE = 2**61
MAX_COPIES = 10_000_000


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
    table = Table(Dialect(" ", ("%",)), Meaning.fixed(weighted, (left, right)), width)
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
    no_columns(replace(options, u=None, v=None, w=None), "DIMACS")
    meaning = columns.choose(replace(chosen, w=options.w or w), None, [], width, account)
    meaning.bounds = (vertices, vertices)
    account.phrases += [f"DIMACS, {vertices:,} vertices", _weights(meaning.mapping.w is not None)]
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
    third = "3" if len(first) > 2 and "3" not in (options.w, options.op, options.t) else NO_COLUMN
    weighted = re.fullmatch("(multi)?((pos)?weighted|signed)", values)
    # The third column of an unweighted graph with parallel edges says how many there are.
    copies = values == "positive" and options.w is None and third != NO_COLUMN
    no_columns(replace(options, u=None, v=None, w=None, op=None), "KONECT")
    chosen = replace(
        options,
        u=options.u or "1",
        v=options.v or "2",
        w=options.w or (third if weighted or copies else NO_COLUMN),
        op=options.op or (third if values == "dynamic" else NO_COLUMN),
    )
    meaning = columns.choose(chosen, None, [], max(len(first), 2), account)
    described = columns.describe_table(meaning, None)
    account.phrases.append(f"KONECT, {shape} {values}".strip())
    account.phrases.append(described.replace("weight", "copies") if copies else described)
    items = read_table(text.blocks(), Table(Dialect(" ", ("%",)), meaning, 2, True), account)
    items = _in_copies(items, account) if copies else items
    if shape != "bip":
        account.phrases += [_BOTH_WAYS] * (shape == "asym")
        return items
    meaning.bounds = (_KONECT_SIDE, _KONECT_SIDE)
    account.phrases.append(_SIDES)
    return with_sides(numbered_on(items, _KONECT_SIDE), _KONECT_SIDE)


def _in_copies(items: Items, account: Account) -> Items:
    """Each update as many times as its weight says."""
    for item in items:
        if isinstance(item, BadRow):
            yield item
            continue
        lines, counts = np.asarray(item.lines), np.asarray(item.updates.w)
        bad = np.flatnonzero((counts % 1 != 0) | (counts < 0) | (counts > MAX_COPIES)).tolist()
        for start, stop in zip([0, *(at + 1 for at in bad)], [*bad, len(counts)], strict=True):
            ends = np.cumsum(counts[start:stop], dtype=np.int64)
            total = int(ends[-1]) if len(ends) else 0
            account.surplus += total - len(ends)
            for done in range(0, total, BATCH):
                rows = start + np.searchsorted(ends, np.arange(done, min(done + BATCH, total)) + 1)
                yield Piece(replace(item.updates.take(rows), w=None), lines[rows])
            if stop < len(counts):
                yield BadRow(
                    int(lines[stop]),
                    f"the number of copies is not a whole number up to {MAX_COPIES:,}; "
                    "--w 3 reads it as a weight, and --w none takes each row once",
                )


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
