"""Checking the edges that a caller hands to the client, before any of them is sent."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topics import codec
from topics.decoding.columns import BAD_ID, BAD_WEIGHT, OPS, SIGNS, from_lists, weight_faults
from topics.errors import TopicsError
from topics.limits import MAX_ID_BYTES
from topics.times import NO_ZONE, Times, of_numbers, times_of
from topics.updates import Updates


def single(u: Any, v: Any, w: Any, graph: str, op: str, t: Any) -> dict[str, Any] | None:
    """The message for one plainly valid update, made without arrays. Else None."""
    if not (_is_plain_id(u) and _is_plain_id(v) and codec.is_name(graph)):
        return None
    message = {"graph": graph, "op": op, "u": u, "v": v}
    if t is not None:
        if type(t) not in (int, float) or not abs(t) < 2**62:
            return None
        message["t"] = t
    if w is None:
        return message
    plain = math.isfinite(w) if type(w) is float else type(w) is int and w in codec.INTEGERS
    return message | {"w": w} if plain else None


def _is_plain_id(vertex: object) -> bool:
    if type(vertex) is str:
        return 0 < len(vertex) <= MAX_ID_BYTES // 4
    return type(vertex) is int and vertex in codec.INTEGERS


def checked(u: Any, v: Any, w: Any, op: str, t: Any = None) -> Updates:
    """Columns, or single values, as updates. Raises TopicsError at the first fault."""
    first, second = _column(u), _column(v)
    size = len(first)
    if len(second) != size:
        raise TopicsError(f"u has {size:,} ids and v has {len(second):,}")
    try:
        weights = None if w is None else np.broadcast_to(np.asarray(w, np.float64), size)
    except (TypeError, ValueError, OverflowError):
        raise TopicsError("w must be one number, or one for each edge") from None
    sign, times = np.full(size, SIGNS[OPS[op]]), None if t is None else _times(t, size)
    if any(mask.any() for mask, _ in weight_faults(weights)):
        raise TopicsError(BAD_WEIGHT)
    if first.dtype == second.dtype == np.int64:
        return Updates(first, second, sign, weights, t=times)
    try:
        ids, faults = from_lists(_plain_ids(first), _plain_ids(second), bytes(size), None)
    except ValueError:  # half a surrogate pair, or an integer too long to spell
        raise TopicsError(BAD_ID) from None
    for mask, reason in faults:
        if mask.any():
            raise TopicsError(f"edge {mask.argmax()}: {reason}")
    return Updates(ids.u, ids.v, sign, weights, ids.names, t=times)


def _times(t: Any, size: int) -> Times:
    given = np.asarray(t, None if hasattr(t, "dtype") else object)
    if given.dtype.kind == "M":  # NumPy's dates have no zone, and are taken to be in UTC
        given = (given - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    times = of_numbers(given) if given.dtype.kind in "iuf" else times_of(given.ravel().tolist())
    if (times == NO_ZONE).any():
        raise TopicsError("t has no time zone; give a date with one, or end a text with Z")
    if not np.isfinite(times).all() or times.size not in (1, size) or times.ndim > 1:
        raise TopicsError(
            "t must be seconds since 1970, a date or an RFC 3339 text: one, or one for each"
        )
    return np.broadcast_to(times, size)


def _column(ids: Any) -> NDArray[Any]:
    try:
        column = np.atleast_1d(np.asarray(ids, None if hasattr(ids, "dtype") else object))
    except ValueError:
        column = None
    if column is None or column.ndim != 1:
        raise TopicsError("u and v must each be one id, or one column of ids")
    if column.dtype.kind == "i" or (
        column.dtype.kind == "u" and int(column.max(initial=0)) < 2**63
    ):
        return column.astype(np.int64, copy=False)
    return column


def _plain_ids(column: NDArray[Any]) -> list[Any]:
    ids: list[Any] = column.tolist()
    if not set(map(type, ids)) <= {int, str}:
        ids = [vertex.item() if isinstance(vertex, np.generic) else vertex for vertex in ids]
        for vertex in ids:
            if isinstance(vertex, bool) or not isinstance(vertex, int | str):
                raise TopicsError(f"{BAD_ID}, not {vertex!r:.60}")
    return ids
