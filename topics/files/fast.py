"""Whole blocks through pyarrow. Whatever is not plainly regular gives None, for a slower look."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from topics.files.cells import MAX_QUOTED, PADDING
from topics.files.pieces import Lines
from topics.files.row_shape import Table
from topics.files.text import Block
from topics.mapping.arrow import Arrow, text_of
from topics.mapping.column import Column

_LINE_FEED, _SPACE, _QUOTE = b'\n "'

_Bytes = NDArray[np.uint8]


class Irregular(Exception):
    """Some row needs a closer look."""


def parse_block(block: Block, table: Table) -> tuple[dict[int, Column], Lines] | None:
    """The columns that the table's meaning uses, and the line of each row."""
    try:
        data, separator = np.frombuffer(block.data, np.uint8), table.dialect.separator
        if separator == " ":
            data = _single_spaced(block.data)
        ends = np.flatnonzero(data == _LINE_FEED)
        first = data[np.concatenate([[0], ends[:-1] + 1])]
        if any((first == ord(comment[0])).any() for comment in table.dialect.comments):
            return None
        if b'"' in block.data:
            _check_quotes(data, ends, ord(separator))
        filled = first != _LINE_FEED
        rows: Lines = range(block.line, block.line + len(first))
        if not filled.all():
            rows = np.flatnonzero(filled) + block.line
        columns = _columns(data, ends[filled.argmax()], table)
        at = table.meaning.used[0]
        used: dict[int, Column] = {at: Arrow(columns[at]) for at in table.meaning.used}
        if len(used[at]) != len(rows) or _may_be_no_row(used, table):
            return None
        return used, rows
    except (Irregular, pa.ArrowException, UnicodeError):
        return None


def _single_spaced(text: bytes) -> _Bytes:
    data = original = np.frombuffer(text, np.uint8)
    if b"\t" in text:
        data = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    gap = data <= _SPACE
    if gap[0] or (gap[1:] & gap[:-1]).any():
        space = data == _SPACE
        data = data[~(space & np.concatenate([[True], (space | (data == _LINE_FEED))[:-1]]))]
        data = data[~np.append((data[:-1] == _SPACE) & (data[1:] == _LINE_FEED), False)]
    if b'"' in text and not np.array_equal(data, original):
        raise Irregular  # the change may have reached inside quotes
    return data


def _check_quotes(data: _Bytes, ends: NDArray[np.intp], separator: int) -> None:
    """Quotes must wrap whole cells within one line: pyarrow forgives more than is safe."""
    quotes = np.flatnonzero(data == _QUOTE)
    if (np.searchsorted(quotes, ends) & 1).any() or np.diff(ends, prepend=0).max() > MAX_QUOTED:
        raise Irregular
    outside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
    if not ((outside == separator) | (outside == _LINE_FEED) | (outside == _QUOTE)).all():
        raise Irregular


def _columns(data: _Bytes, first_end: int, table: Table) -> dict[int, pa.Array]:
    """The trimmed columns that matter. pyarrow insists that all rows are as wide as the first."""
    first = next(table.dialect.records(data[: first_end + 1].tobytes().decode("latin-1"), 1), None)
    if first is None or first.cells is None or table.misfit(first.cells):
        raise Irregular
    width = len(first.cells)
    spare = range(table.width, width) if table.header is not None or not table.ragged else ()
    wanted = sorted({*table.meaning.used, *spare, *([0] if table.tag else [])})
    parsed = csv.read_csv(
        pa.py_buffer(data),
        csv.ReadOptions(
            use_threads=False, block_size=len(data) + 1, column_names=list(map(str, range(width)))
        ),
        csv.ParseOptions(delimiter=table.dialect.separator),
        csv.ConvertOptions(
            column_types={str(at): pa.large_string() for at in wanted},
            include_columns=list(map(str, wanted)),
        ),
    )
    columns = {at: _trimmed(_one_array(parsed[str(at)])) for at in wanted}
    if any(len(text_of(columns[at]).data) for at in spare):
        raise Irregular
    if table.tag and not pc.all(pc.equal(columns[0], table.tag)).as_py():
        raise Irregular
    return columns


def _one_array(chunks: pa.ChunkedArray) -> pa.Array:
    return chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()  # which copies


def _trimmed(column: pa.Array) -> pa.Array:
    data = text_of(column).data
    padded = data.view(np.int8).min(initial=127) <= _SPACE  # or not ASCII
    return pc.utf8_trim(column, PADDING) if padded else column


def _may_be_no_row(columns: dict[int, Column], table: Table) -> bool:
    """Whether some row may be the header again, or have nothing in any cell."""
    suspects = np.ones(1, np.bool_)
    for at, column in columns.items():
        names = (table.header or [])[at : at + 1]
        if not (suspects := suspects & column.among(["", *names])).any():
            return False
    return True
