"""Values and keys that are text with a separator in it."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET

from topics import codec
from topics.bindings.shape import Table
from topics.decoding import bulk
from topics.files.cells import PADDING, Dialect
from topics.limits import MAX_MESSAGE_BYTES
from topics.mapping.paths import Path
from topics.mapping.values import Values, are

_Parts = Sequence[bytes | None]
_QUOTED = msgspec.json.Decoder(str).decode
_NO_PAIR = (UNSET, UNSET)
_LONGEST_QUOTED = 1 << 18


def split_values(values: _Parts, separator: str, paths: Iterable[Path]) -> Table:
    """The cells at some places. They are trimmed and quoted as in a file."""
    places = {path: int(path[0]) for path in paths}
    width = max(places.values()) + 1
    dialect = Dialect(separator, comments=())

    def split(value: bytes | None) -> list[Any]:
        if len(value := value or b"") > MAX_MESSAGE_BYTES:
            raise msgspec.DecodeError(codec.too_large(len(value), MAX_MESSAGE_BYTES))
        text = value.removeprefix(codec.BOM).decode().rstrip("\r\n")
        if "\n" in text and '"' not in text:
            raise msgspec.DecodeError("the value has several lines, and a message is one record")
        if '"' in text and len(separator) == 1:
            cells = _quoted_cells(text, dialect)
        else:
            cells = text.split(None if separator == " " else separator, width)
        return [*map(str.strip, cells[:width], repeat(PADDING)), *[UNSET] * (width - len(cells))]

    rows, kept, failed = bulk.each(split, values)
    if failed:
        found = dict(zip(kept.tolist(), rows, strict=True))
        rows = list(map(found.get, range(len(values)), repeat([UNSET] * width)))
    absent = are(values, None).copy()
    absent[list(failed)] = True
    columns = {path: Values(list(map(itemgetter(at), rows))) for path, at in places.items()}
    return Table(columns, absent, failed)


def _quoted_cells(text: str, dialect: Dialect) -> list[str]:
    records = list(dialect.records(text + "\n", 1)) if len(text) <= _LONGEST_QUOTED else []
    if len(records) != 1 or records[0] is None or records[0].cells is None:
        raise msgspec.DecodeError("the value is not one row of 256 KiB at most whose quotes pair")
    return records[0].cells


def split_keys(keys: _Parts, separator: str) -> Table:
    """The two ids of each key, as the columns ``u`` and ``v``."""
    pairs = list(map(_pair, keys, repeat(separator)))
    reason = f"expected two ids in UTF-8 with one {separator!r} between them"
    absent = are(pairs, _NO_PAIR)
    u, v = (Values(list(map(itemgetter(side), pairs))) for side in range(2))
    return Table(
        {("u",): u, ("v",): v}, absent, dict.fromkeys(np.flatnonzero(absent).tolist(), reason)
    )


def _pair(key: bytes | None, separator: str) -> Sequence[Any]:
    if key is None or len(key) > MAX_MESSAGE_BYTES:
        return _NO_PAIR
    try:
        pair = _unquoted(key.decode()).split(separator, 2)
    except UnicodeError:
        return _NO_PAIR
    if len(pair) != 2:
        return _NO_PAIR
    return list(map(_unquoted, pair)) if b'"' in key else pair


def _unquoted(text: str) -> str:
    """A JSON serializer writes a text with quotes round it."""
    try:
        return _QUOTED(text) if text[:1] == '"' else text
    except codec.MALFORMED:
        return text
