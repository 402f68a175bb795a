"""Parquet, a batch of the chosen columns at a time: one file, or a folder of parts."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from topics.errors import TopicsError
from topics.files import columns
from topics.files.doubts import SAMPLE_ROWS
from topics.files.headings import Rows
from topics.files.options import ReadOptions
from topics.files.pieces import BATCH, Account, Items, Piece, shown
from topics.files.source import Source
from topics.mapping.arrow import Arrow
from topics.mapping.column import Column

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_TABLE_FORMATS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata": "Iceberg"}


def read_parquet(source: Source, options: ReadOptions, account: Account) -> Items:
    account.unit = "row"
    account.phrases.append("Parquet")
    with _explained():
        file = source.seekable()  # the index is at the end
        parquet = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        for item in _read(parquet, {}, options, account):
            if file is source.file and isinstance(item, Piece) and item.lines is not None:
                done = int(item.lines[-1]) / parquet.metadata.num_rows
                source.note_position(int(done * (source.size or 0)))
            yield item


def read_folder(folder: str, options: ReadOptions, account: Account) -> Items:
    """The parts in order of name. A folder called ``KEY=VALUE`` gives its parts that column."""
    parts = parts_of(folder)
    account.phrases.append(f"a folder of {len(parts):,} Parquet file{'s' * (len(parts) != 1)}")
    for part in parts:
        account.unit = f"{part}, row"
        pairs = (name.split("=", 1) for name in part.split(os.sep)[:-1] if "=" in name)
        constants = {unquote(key): unquote(value) for key, value in pairs}
        try:
            with _explained(), open(os.path.join(folder, part), "rb") as file:
                parquet = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
                if parquet.metadata.num_rows:
                    yield from _read(parquet, constants, options, account)
        except TopicsError as error:
            raise TopicsError(f"{part}: {error}") from None


def parts_of(folder: str) -> list[str]:
    """Hidden files and marks such as ``_SUCCESS`` are left out."""
    for name, kind in _TABLE_FORMATS.items():
        if os.path.isdir(os.path.join(folder, name)):
            raise TopicsError(
                f"this looks like a table of {kind}, whose files may hold rows that were deleted: "
                "export it as plain Parquet"
            )
    parts = []
    for root, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name[0] not in "._"]
        for path in (os.path.join(root, name) for name in names if name[0] not in "._"):
            if not _is_parquet(path):
                raise TopicsError(
                    f"a folder must hold only Parquet, and {shown(os.path.basename(path))} is not: "
                    "name the files themselves"
                )
            parts.append(os.path.relpath(path, folder))
    if not parts:
        raise TopicsError("it is a folder with no Parquet file in it")
    return sorted(parts)


def _is_parquet(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with _explained(), open(path, "rb") as file:
        return file.read(4) == b"PAR1"


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        reason = " ".join(str(error).split())[:200]
        raise TopicsError(f"the Parquet data cannot be read: {reason}") from None


def _read(
    file: pq.ParquetFile, constants: dict[str, str], options: ReadOptions, account: Account
) -> Items:
    stored = file.schema_arrow.names
    constants = {name: value for name, value in constants.items() if name not in stored}
    names = [*stored, *constants]
    first = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
    sample = [] if first is None else _sample(first.columns, list(constants.values()))
    meaning = columns.choose(options, names, sample, len(names), account)
    if (described := columns.describe_table(meaning, names)) not in account.phrases:
        account.phrases.append(described)
    wanted = [names[at] for at in meaning.used if at < len(stored)]
    if any(names.count(name) > 1 for name in wanted):
        raise TopicsError("two of its columns have the same name")
    row = 1
    for batch in file.iter_batches(BATCH, columns=wanted, use_threads=False):
        table = {at: _column(batch, names[at], constants) for at in meaning.used}
        yield from meaning.items(table, range(row, row + len(batch)), account)
        row += len(batch)


def _column(batch: pa.RecordBatch, name: str, constants: dict[str, str]) -> Column:
    if name in constants:
        value = None if constants[name] == _NO_VALUE else constants[name]
        return Arrow(pa.repeat(pa.scalar(value, pa.large_string()), len(batch)))
    batch[name].validate(full=True)  # nothing so far has checked that its texts are UTF-8
    try:
        return Arrow.of(batch[name])
    except pa.ArrowException:
        raise TopicsError(
            f"the column {shown(name)} holds {batch[name].type} values that are not text or numbers"
        ) from None


def _sample(arrays: list[pa.Array], constants: list[str]) -> Rows:
    rows = zip(*map(_texts, arrays), strict=True)
    return [[*(cell or "" for cell in row), *constants] for row in rows]


def _texts(cells: pa.Array) -> list[Any]:
    """As a text file would show them, but a fraction has an exponent, to fix its decimal mark."""
    try:
        cells.validate(full=True)
        found = Arrow.of(cells).values() if not pa.types.is_nested(cells.type) else []
    except (pa.ArrowException, UnicodeError):
        found = []
    spelled = (
        f"{c:.17e}" if isinstance(c, float) else None if c is None else str(c) for c in found
    )
    return list(spelled) or [None] * len(cells)
