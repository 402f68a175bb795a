"""Making, joining and trimming columns of updates."""

from array import array
from collections.abc import Sequence, Sized
from dataclasses import replace
from itertools import accumulate, compress, pairwise, repeat, starmap
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from topics.codec import INTEGERS
from topics.limits import MAX_ID_BYTES
from topics.updates import Names, Updates

Faults = list[tuple[NDArray[np.bool_], str]]
"""Masks of the rows that must be refused, each with its reason."""

Rows = slice | NDArray[np.int32]

BAD_ID = f"a vertex id must be a 64-bit integer or a text of 1 to {MAX_ID_BYTES} bytes"
BAD_WEIGHT = "a weight must be a finite number"

OPS = {"insert": 0, "delete": 1, "remove": 2}

SIGNS = np.array([1, -1, 0], np.int8)
_MOST_INDEXED_BYTES = 1 << 20
_SPELLED_AT_ONCE = 1 << 16


def from_lists(
    u: list[Any],
    v: list[Any],
    deletes: bytes,
    w: list[float] | None,
    prefixes: tuple[str, str] = ("", ""),
) -> tuple[Updates, Faults]:
    """Columns from ids that are each an int or a str, and for each update a byte of ``OPS``."""
    size = len(u)
    sign = SIGNS[np.frombuffer(deletes, np.uint8)]
    weights = None if w is None or w.count(1.0) == size else np.frombuffer(array("d", w))
    faults = weight_faults(weights)
    if not size or not any(prefixes):
        try:
            # Unlike numpy, array() refuses the text "007" instead of reading it as 7.
            first, second = (np.frombuffer(array("q", ids), np.int64) for ids in (u, v))
            return Updates(first, second, sign, weights), faults
        except (TypeError, OverflowError):
            pass
    (u_lengths, u_data, u_bad), (v_lengths, v_data, v_bad) = map(_spelled, (u, v), prefixes)
    offsets = offsets_of(np.concatenate([u_lengths, v_lengths]))
    names = Names(offsets, np.concatenate([u_data, v_data]))
    faults.append((u_bad | v_bad, BAD_ID))
    places = np.arange(2 * size)
    return Updates(places[:size], places[size:], sign, weights, names), faults


def weight_faults(weights: NDArray[np.float64] | None) -> Faults:
    return [] if weights is None else [(~np.isfinite(weights), BAD_WEIGHT)]


def _spelled(
    ids: list[Any], prefix: str
) -> tuple[NDArray[np.int64], NDArray[np.uint8], NDArray[np.bool_]]:
    """Each id's length behind the prefix, their bytes end to end, and which are not valid."""
    bad = np.zeros(len(ids), np.bool_)
    try:
        text = "\0".join(ids).encode()
    except TypeError:
        numbers = list(compress(ids, map(isinstance, ids, repeat(int))))
        if min(numbers) not in INTEGERS or max(numbers) not in INTEGERS:
            bad = np.array([isinstance(vertex, int) and vertex not in INTEGERS for vertex in ids])
        if len(numbers) == len(ids):
            text = msgspec.json.encode(ids)[1:-1].replace(b",", b"\0")
        else:
            text = "\0".join(map(str, ids)).encode()
    lead = prefix.encode()
    separators = np.count_nonzero(np.frombuffer(text, np.uint8) == 0)
    if separators == len(ids) - 1 and b"\0" not in lead:
        if lead:
            text = lead + text.replace(b"\0", b"\0" + lead)
        data = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(data == 0)
        lengths, data = np.diff(ends, prepend=-1, append=len(data)) - 1, data[data != 0]
    else:  # some id holds the separator itself
        data, lengths = _one_by_one(ids, lead)
    return lengths, data, bad | (lengths == len(lead)) | (lengths > MAX_ID_BYTES)


def _one_by_one(ids: list[Any], lead: bytes) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    data, lengths = bytearray(), array("q")
    for vertex in ids:
        name = lead + str(vertex).encode()
        data += name
        lengths.append(len(name))
    return np.frombuffer(data, np.uint8), np.frombuffer(lengths, np.int64)


def offsets_of(lengths: NDArray[Any]) -> NDArray[np.int64]:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def trimmed(updates: Updates) -> Updates:
    """The same updates, with only the names that they use."""
    if updates.names is None:
        return updates
    offsets, data = updates.names
    count, size = len(offsets) - 1, len(updates)
    if count > 32 * size:  # a small slice of a large batch must not pay for all its names
        kept, places = np.unique(np.concatenate([updates.u, updates.v]), return_inverse=True)
        u, v = places[:size], places[size:]
    else:
        used = np.zeros(count, np.bool_)
        used[updates.u] = used[updates.v] = True
        first, number = int(used.argmax()) if count else 0, np.count_nonzero(used)
        if used[first : first + number].all():  # they lie together
            u, v = (ids - first if first else ids for ids in (updates.u, updates.v))
            names = _tight(Names(offsets[first : first + number + 1], data))
            return replace(updates, u=u, v=v, names=names)
        kept = np.flatnonzero(used)
        rank = np.cumsum(used) - 1
        u, v = rank[updates.u], rank[updates.v]
    lengths = offsets[kept + 1] - offsets[kept]
    starts = offsets_of(lengths)
    if starts[-1] <= _MOST_INDEXED_BYTES:
        data = data[np.repeat(offsets[kept] - starts[:-1], lengths) + np.arange(starts[-1])]
    else:  # a mask takes one byte for each byte of the names, where those indexes take 24
        bounds = np.column_stack([offsets[kept], offsets[kept + 1]]).ravel()
        inside = np.resize([True, False], len(bounds) - 1)
        data = data[bounds[0] : bounds[-1]][np.repeat(inside, np.diff(bounds))]
    return replace(updates, u=u, v=v, names=Names(starts, data))


def _tight(names: Names) -> Names:
    offsets, data = names
    return Names(offsets - offsets[0], data[offsets[0] : offsets[-1]])


def concatenate(parts: Sequence[Updates]) -> Updates:
    """Updates end to end. If any part has text ids, the others' integers are spelled out."""
    parts = [part for part in parts if len(part)]
    return merged(parts, _end_to_end(parts), sum(map(len, parts)))


def _end_to_end(pieces: Sequence[Sized]) -> list[Rows]:
    return list(starmap(slice, pairwise(accumulate(map(len, pieces), initial=0))))


def merged(parts: list[Updates], rows: list[Rows], size: int) -> Updates:
    """``size`` updates, with each part at its ``rows``. The parts' ids may be of any width.

    It empties ``parts`` and lets go of them column by column, so they are never held twice.
    """
    if len(parts) == 1:
        only = parts.pop()
        u, v = (ids.astype(np.int64, copy=False) for ids in (only.u, only.v))
        return replace(only, u=u, v=v)
    us, vs, signs = [p.u for p in parts], [p.v for p in parts], [p.sign for p in parts]
    tables, ws = [p.names for p in parts], [1.0 if p.w is None else p.w for p in parts]
    weighted = any(part.w is not None for part in parts)
    times = [np.nan if p.t is None else p.t for p in parts]
    timed, key = any(part.t is not None for part in parts), None
    if any(part.key is not None for part in parts):
        key = np.zeros((size, 2), np.uint64)
        for part, where in zip(parts, rows, strict=True):
            key[where] = 0 if part.key is None else part.key
    parts.clear()
    u, v = filled(us, rows, size, np.int64), filled(vs, rows, size, np.int64)
    names = _share_names(u, v, tables, rows) if any(tables) else None
    sign = filled(signs, rows, size, np.int8)
    w = filled(ws, rows, size, np.float64) if weighted else None
    return Updates(
        u, v, sign, w, names, key, filled(times, rows, size, np.float64) if timed else None
    )


def filled(pieces: list[Any], rows: list[Rows], size: int, kind: Any) -> NDArray[Any]:
    """One column from its pieces, each an array or one value for all. It empties the list."""
    if len(pieces) == 1 and isinstance(pieces[0], np.ndarray):
        only: NDArray[Any] = pieces.pop()
        return only
    column = np.empty(size, kind)
    for where in reversed(rows):
        column[where] = pieces.pop()
    return column


def _share_names(
    u: NDArray[np.int64], v: NDArray[np.int64], tables: list[Names | None], rows: list[Rows]
) -> Names:
    """One table for all the parts. ``u`` and ``v`` are changed to index it. Empties ``tables``."""
    numeric = np.zeros(len(u), np.bool_)
    for names, where in zip(tables, rows, strict=True):
        numeric[where] = names is None
    lengths, texts = _spell_numbers(u, v, numeric) if numeric.any() else ([], [])
    count = sum(map(len, lengths))
    bases: dict[int, int] = {}  # slices of one batch share their names, which are copied once
    for names, where in zip(tables, rows, strict=True):
        if names is None:
            continue
        if id(names) not in bases:
            bases[id(names)] = count
            lengths.append(np.diff(names.offsets).astype(np.int32))
            texts.append(names.data[names.offsets[0] : names.offsets[-1]])
            count += len(lengths[-1])
        u[where] += bases[id(names)]
        v[where] += bases[id(names)]
    tables.clear()
    data = filled(texts, _end_to_end(texts), sum(map(len, texts)), np.uint8)
    offsets = np.concatenate([np.zeros(1, np.int64), *lengths])
    return Names(np.cumsum(offsets, out=offsets), data)


def _spell_numbers(
    u: NDArray[np.int64], v: NDArray[np.int64], numeric: NDArray[np.bool_]
) -> tuple[list[NDArray[Any]], list[NDArray[np.uint8]]]:
    """The lengths and bytes of the marked rows' ids, in pieces. The ids become their indexes."""
    numbers = _distinct(np.concatenate([_distinct(ids[numeric]) for ids in (u, v)]))
    for start in range(0, len(u), _SPELLED_AT_ONCE):
        some = start + np.flatnonzero(numeric[start : start + _SPELLED_AT_ONCE])
        u[some], v[some] = np.searchsorted(numbers, u[some]), np.searchsorted(numbers, v[some])
    lengths, texts = [], []
    for start in range(0, len(numbers), _SPELLED_AT_ONCE):
        sizes, text, _ = _spelled(numbers[start : start + _SPELLED_AT_ONCE].tolist(), "")
        lengths.append(sizes.astype(np.uint8))
        texts.append(text)
    return lengths, texts


def _distinct(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    """Sorts in place, which takes far less memory than ``np.unique``."""
    numbers.sort()
    first: NDArray[np.bool_] = np.append(True, numbers[1:] != numbers[:-1])
    return numbers[first]
