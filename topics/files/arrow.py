"""Arrow columns as updates, with no Python for each row."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from topics.files.meaning import Meaning
from topics.limits import MAX_ID_BYTES
from topics.updates import Names, Updates


class Irregular(Exception):
    """Some row needs a closer look."""


def updates_of(columns: Mapping[int, pa.Array], meaning: Meaning) -> Updates:
    """Ids are large strings or int64, weights large strings or float64, operations strings."""
    if any(column.null_count for column in columns.values()):
        raise Irregular
    u, v = columns[meaning.u], columns[meaning.v]
    sign = np.ones(len(u), np.int8) if meaning.op is None else _signs(columns[meaning.op], meaning)
    first = _integers(u)
    second = None if first is None else _integers(v)
    if first is not None and second is not None:
        for ids, most in zip((first, second), meaning.bounds or (), strict=False):
            if ids.min() < 1 or ids.max() > most:
                raise Irregular
        names = None
    elif meaning.bounds is not None:
        raise Irregular
    else:
        names = text_of(pa.concat_arrays([ids.cast(pa.large_string()) for ids in (u, v)]))
        sizes, data = np.diff(names.offsets), names.data
        if not 0 < sizes.min() <= sizes.max() <= MAX_ID_BYTES or ((data == 0) | (data == 10)).any():
            raise Irregular
        first, second = np.arange(len(u)), np.arange(len(u), 2 * len(u))
    w = None if meaning.w is None else _weights(columns[meaning.w], meaning)
    return Updates(first, second, sign, w, names)


def text_of(column: pa.Array) -> Names:
    """The buffers of a column of large strings."""
    _, offsets, data = column.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset)
    text = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    return Names(bounds - bounds[0] if bounds[0] else bounds, text)


def column_of(names: Names) -> pa.Array:
    """The inverse of :func:`text_of`."""
    buffers = [None, *(pa.py_buffer(np.ascontiguousarray(part)) for part in names)]
    return pa.Array.from_buffers(pa.large_string(), len(names.offsets) - 1, buffers)


def _integers(column: pa.Array) -> NDArray[np.int64] | None:
    """The ids as numbers, if that loses nothing: ``007`` must stay text."""
    if column.type != pa.int64():
        offsets, data = text_of(column)
        sizes = np.diff(offsets)
        if sizes.min() < 1 or sizes.max() > 18 or data.min() < ord("0") or data.max() > ord("9"):
            return None
        if ((data[offsets[:-1]] == ord("0")) & (sizes > 1)).any():
            return None
    return np.asarray(column.cast(pa.int64()))


def _signs(column: pa.Array, meaning: Meaning) -> NDArray[np.int8]:
    encoded = column.dictionary_encode()
    signs = [meaning.op_words.get(word.lower(), 0) for word in encoded.dictionary.to_pylist()]
    if 0 in signs:
        raise Irregular
    return np.array(signs, np.int8).take(np.asarray(encoded.indices))


def _weights(column: pa.Array, meaning: Meaning) -> NDArray[np.float64]:
    if column.type != pa.float64():
        mark = meaning.weights.mark
        if mark != "." and (text_of(column).data == ord(".")).any():
            raise Irregular  # it groups thousands, or it is about to settle the decimal mark
        if mark == ",":
            column = pc.replace_substring(column, ",", ".")
    weights = np.array(column.cast(pa.float64()), np.float64)
    if not np.isfinite(weights).all():
        raise Irregular
    return weights
