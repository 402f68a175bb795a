"""Making, joining and trimming columns of updates."""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, repeat
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from topics.codec import INTEGERS
from topics.limits import MAX_ID_BYTES
from topics.updates import Names, Updates

Faults = list[tuple[NDArray[np.bool_], str]]
"""Masks of the rows that must be refused, each with its reason."""

BAD_ID = f"a vertex id must be a 64-bit integer or a text of 1 to {MAX_ID_BYTES} bytes"
BAD_WEIGHT = "a weight must be a finite number"


def from_lists(
    u: list[Any],
    v: list[Any],
    deletes: bytes,
    w: list[float] | None,
    prefixes: tuple[str, str] = ("", ""),
) -> tuple[Updates, Faults]:
    """Columns from ids that are each an int or a str, and one byte per update, 1 for a delete."""
    size = len(u)
    sign = 1 - 2 * np.frombuffer(deletes, np.int8)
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
    if lead:
        text = lead + text.replace(b"\0", b"\0" + lead)
    data = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(data == 0)
    if len(ends) == len(ids) - 1:
        lengths, data = np.diff(ends, prepend=-1, append=len(data)) - 1, data[data != 0]
    else:  # some id holds the separator itself
        offsets, data = Names.of([f"{prefix}{vertex}" for vertex in ids])
        lengths = np.diff(offsets)
    return lengths, data, bad | (lengths == len(lead)) | (lengths > MAX_ID_BYTES)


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
        if used.all():
            return replace(updates, names=_tight(updates.names))
        kept, rank = np.flatnonzero(used), np.cumsum(used) - 1
        u, v = rank[updates.u], rank[updates.v]
    lengths = offsets[kept + 1] - offsets[kept]
    starts = offsets_of(lengths)
    source = np.repeat(offsets[kept] - starts[:-1], lengths) + np.arange(starts[-1])
    return replace(updates, u=u, v=v, names=Names(starts, data[source]))


def _tight(names: Names) -> Names:
    offsets, data = names
    return Names(offsets - offsets[0], data[offsets[0] : offsets[-1]])


def concatenate(parts: Sequence[Updates]) -> Updates:
    """Updates end to end. If any part has text ids, the others' integers are spelled out."""
    parts = [part for part in parts if len(part)]
    if not parts:
        return Updates(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int8))
    if len(parts) == 1:
        return parts[0]
    names, weights = None, None
    if any(part.names is not None for part in parts):
        parts, names = _share_names(parts)
    if any(part.w is not None for part in parts):
        weights = np.concatenate([np.ones(len(p)) if p.w is None else p.w for p in parts])
    u, v = np.concatenate([p.u for p in parts]), np.concatenate([p.v for p in parts])
    return Updates(u, v, np.concatenate([part.sign for part in parts]), weights, names)


def _share_names(parts: Sequence[Updates]) -> tuple[list[Updates], Names]:
    tables: list[Names] = []
    bases: dict[int, int] = {}  # slices of one batch share their names, which are copied once
    shifted, count = [], 0
    for part in parts:
        u, v, names = part.u, part.v, part.names
        if names is None:
            numbers, places = np.unique(np.concatenate([u, v]), return_inverse=True)
            u, v, names = places[: len(u)], places[len(u) :], Names.of(numbers.tolist())
        base = count if part.names is None else bases.setdefault(id(names), count)
        if base == count:
            tables.append(_tight(names))
            count += len(names.offsets) - 1
        shifted.append(replace(part, u=u + base, v=v + base))
    offsets = offsets_of(np.concatenate([np.diff(table.offsets) for table in tables]))
    return shifted, Names(offsets, np.concatenate([table.data for table in tables]))
