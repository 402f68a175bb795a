"""METIS: a header, then line ``i`` lists the neighbours of vertex ``i``."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topics.errors import TopicsError
from topics.files.declared import with_declared
from topics.files.headed import first_row
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pieces import Account, BadRow, Items, Piece, inserts, no_columns, shown
from topics.files.text import Block, Text

_HEADER = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*", re.ASCII)
_OTHERWISE = "if this is an edge list, pass --format edges"

_Ints = NDArray[np.int64]


class _Header(NamedTuple):
    vertices: int
    edges: int
    lead: int  # numbers on each line before the neighbours
    step: int  # numbers for each neighbour


def read_metis(text: Text, options: ReadOptions, account: Account) -> Items:
    no_columns(options, "METIS")
    number, line = first_row(text, ("%",))
    match = _HEADER.fullmatch(line)
    if match is None:
        raise TopicsError(f"METIS starts 'VERTICES EDGES', not {shown(line)}; {_OTHERWISE}")
    sizes, loads, weights = map(int, (match[3] or "").zfill(3))
    header = _Header(int(match[1]), int(match[2]), sizes + loads * int(match[4] or 1), 1 + weights)
    weighted = bool(weights) and options.w != NO_COLUMN
    account.phrases.append(f"METIS, {header.vertices:,} vertices, each edge taken once")
    account.phrases.append("with weights" if weighted else "no weights")
    items = _edges(text.blocks(number + 1), header, weighted)
    ids = range(1, header.vertices + 1)
    return with_declared(items, ids, header.edges) if options.isolated else items


def _edges(blocks: Iterator[Block], header: _Header, weighted: bool) -> Items:
    vertex, edges, imbalance = 1, 0, 0
    for block in blocks:
        values, row, comment, faulty = _numbers(block.data)
        own = vertex + np.cumsum(~comment) - 1  # the vertex of each line
        vertex = int(own[-1]) + 1
        counts = np.bincount(row, minlength=len(own))
        place = np.arange(len(row)) - (np.cumsum(counts) - counts)[row] - header.lead
        at = np.flatnonzero((place >= 0) & (place % header.step == 0))
        reasons = dict.fromkeys(
            row[at[(values[at] < 1) | (values[at] > header.vertices)]].tolist(),
            f"a neighbour is not a number from 1 to {header.vertices:,}; {_OTHERWISE}",
        )
        short = (counts < header.lead) | ((counts - header.lead) % header.step != 0)
        for wrong, reason in (
            (short & (counts > 0), "the line lacks a weight that the header promises"),
            ((own > header.vertices) & (counts > 0), f"a line after the last vertex; {_OTHERWISE}"),
            (faulty, "the line holds something other than whole numbers"),
        ):
            reasons |= dict.fromkeys(np.flatnonzero(wrong & ~comment).tolist(), reason)
        at = at[~np.isin(row[at], list(reasons))]
        u, v = own[row[at]], values[at]
        imbalance += _imbalance(u, v)
        at = at[u <= v]
        edges += len(at)
        w = values[at + 1].astype(np.float64) if weighted else None
        updates, lines = inserts(own[row[at]], values[at], w), row[at] + block.line
        start = 0
        for bad in [*sorted(reasons), len(own)]:
            stop = int(np.searchsorted(lines, bad + block.line))
            if stop > start:
                yield Piece(updates.take(slice(start, stop)), lines[start:stop])
            if bad in reasons:
                yield BadRow(bad + block.line, reasons[bad])
            start = stop
    if edges != header.edges:
        found = f"the header declares {header.edges:,} edges, but there are {edges:,}"
        yield BadRow(None, f"{found}; {_OTHERWISE}")
    elif imbalance % 2**64:
        yield BadRow(None, f"some edge is listed at one of its ends only; {_OTHERWISE}")


def _numbers(text: bytes) -> tuple[_Ints, _Ints, NDArray[np.bool_], NDArray[np.bool_]]:
    """Each number and its line, from 0; then which lines are comments, and which unreadable."""
    data = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    comment = data[np.concatenate([[0], ends[:-1] + 1])] == ord("%")
    digit = (data >= ord("0")) & (data <= ord("9"))
    bounds = np.flatnonzero(np.diff(digit, prepend=False))
    starts, sizes = bounds[::2], bounds[1::2] - bounds[::2]
    stray = np.flatnonzero(~digit & (data != ord(" ")) & (data != ord("\t")) & (data != ord("\n")))
    faulty = np.zeros(len(ends), np.bool_)
    faulty[np.searchsorted(ends, np.concatenate([stray, starts[sizes > 18]]))] = True
    row = np.searchsorted(ends, starts)
    kept = ~faulty[row]
    starts, sizes = starts[kept], sizes[kept]
    values = np.zeros(len(starts), np.int64)
    for place in range(sizes.max(initial=0)):
        longer = sizes > place
        values[longer] = values[longer] * 10 + (data[starts[longer] + place] - ord("0"))
    return values, row[kept], comment, faulty


def _imbalance(u: _Ints, v: _Ints) -> int:
    """A sum of hashes that cancels when each edge is listed from both of its ends."""
    odd = np.uint64(0x9E3779B97F4A7C15)
    hashes = (np.minimum(u, v).view(np.uint64) * odd ^ np.maximum(u, v).view(np.uint64)) * odd
    hashes = (hashes ^ hashes >> np.uint64(29)) * odd
    return int(hashes.view(np.int64) @ np.sign(v - u))
