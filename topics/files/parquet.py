"""Parquet, a batch of the chosen columns at a time."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from topics.errors import TopicsError
from topics.files import columns
from topics.files.arrow import Irregular, updates_of
from topics.files.meaning import Meaning
from topics.files.numbers import Weights
from topics.files.options import ReadOptions
from topics.files.pieces import BATCH, Account, Items, Piece, shown
from topics.files.source import Source

_SAMPLE_ROWS = 200
_SLICE = 2048


def read_parquet(source: Source, options: ReadOptions, account: Account) -> Items:
    account.unit = "row"
    with ExitStack() as stack:
        file: IO[bytes] = source.file
        if source.plain_size is None:  # the index is at the end, so a pipe will not do
            file = stack.enter_context(tempfile.TemporaryFile())
            file.writelines(iter(lambda: source.read(1 << 20), b""))
        try:
            parquet = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            for item in _read(parquet, options, account):
                if file is source.file and isinstance(item, Piece) and item.lines is not None:
                    done = int(item.lines[-1]) / parquet.metadata.num_rows
                    source.note_position(int(done * (source.size or 0)))
                yield item
        except (pa.ArrowException, OSError, UnicodeError) as error:
            reason = " ".join(str(error).split())[:200]
            raise TopicsError(f"the Parquet data cannot be read: {reason}") from None


def _read(file: pq.ParquetFile, options: ReadOptions, account: Account) -> Items:
    names = file.schema_arrow.names
    first = next(file.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
    sample = [] if first is None else list(_rows(dict(enumerate(first.columns)), len(names)))
    meaning = columns.choose(options, names, sample, len(names))
    meaning.weights = Weights(options.decimal)
    account.phrases += ["Parquet", columns.describe(meaning, names)]
    wanted = [names[at] for at in meaning.used]
    if any(names.count(name) > 1 for name in wanted):
        raise TopicsError("two of its columns have the same name")
    row = 1
    for batch in file.iter_batches(BATCH, columns=wanted, use_threads=False):
        chosen = {at: _typed(batch[names[at]], names[at], at, meaning) for at in meaning.used}
        yield from _items(chosen, range(row, row + len(batch)), meaning, account)
        row += len(batch)


def _items(chosen: dict[int, pa.Array], rows: range, meaning: Meaning, account: Account) -> Items:
    try:
        yield Piece(updates_of(chosen, meaning), rows)
    except (Irregular, pa.ArrowInvalid):
        if len(rows) <= _SLICE:
            cells = _rows(chosen, max(chosen) + 1)
            yield from meaning.items(zip(rows, cells, strict=True), account)
            return
        for start in range(0, len(rows), _SLICE):
            part = {at: column.slice(start, _SLICE) for at, column in chosen.items()}
            yield from _items(part, rows[start : start + _SLICE], meaning, account)


def _typed(column: pa.Array, name: str, at: int, meaning: Meaning) -> pa.Array:
    """The column in a type that :func:`updates_of` takes."""
    column.validate(full=True)  # nothing so far has checked that its texts are UTF-8
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    try:
        if numeric and at == meaning.w:
            return column.cast(pa.float64(), safe=False)
        if numeric and kind != pa.uint64():  # pandas turns integers into floats to hold a null
            column = column.cast(pa.int64())
            if at != meaning.op:
                return column
        return column.cast(pa.large_string())
    except pa.ArrowException:
        raise TopicsError(
            f"the column {shown(name)} holds {kind} values that are not text or whole numbers"
        ) from None


def _rows(chosen: dict[int, pa.Array], width: int) -> Iterator[list[str]]:
    values = {at: _texts(column) for at, column in chosen.items()}
    for row in zip(*values.values(), strict=True):
        cells = dict(zip(values, row, strict=True))
        yield [cells.get(at) or "" for at in range(width)]


def _texts(column: pa.Array) -> list[Any]:
    if pa.types.is_floating(column.type):  # an exponent, so that 1.234 cannot be read as 1234
        return [None if value is None else f"{value:.17e}" for value in column.to_pylist()]
    try:
        return list(column.cast(pa.large_string()).to_pylist())
    except (pa.ArrowException, UnicodeError):
        return [None] * len(column)
