"""Checking the edges that a caller hands to the client, before any of them is sent."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topics import codec
from topics.decoding.columns import BAD_ID, BAD_WEIGHT, from_lists, weight_faults
from topics.errors import TopicsError
from topics.limits import MAX_ID_BYTES
from topics.updates import Updates


def single(u: Any, v: Any, w: Any, graph: str, delete: bool) -> dict[str, Any] | None:
    """The message for one plainly valid update, made without arrays. Else None."""
    if not (_is_plain_id(u) and _is_plain_id(v) and codec.is_name(graph)):
        return None
    message = {"graph": graph, "op": "delete" if delete else "insert", "u": u, "v": v}
    if w is None:
        return message
    plain = math.isfinite(w) if type(w) is float else type(w) is int and w in codec.INTEGERS
    return message | {"w": w} if plain else None


def _is_plain_id(vertex: object) -> bool:
    if type(vertex) is str:
        return 0 < len(vertex) <= MAX_ID_BYTES // 4
    return type(vertex) is int and vertex in codec.INTEGERS


def checked(u: Any, v: Any, w: Any, delete: bool) -> Updates:
    """Columns, or single values, as updates. Raises TopicsError at the first fault."""
    first, second = _column(u), _column(v)
    size = len(first)
    if len(second) != size:
        raise TopicsError(f"u has {size:,} ids and v has {len(second):,}")
    try:
        weights = None if w is None else np.broadcast_to(np.asarray(w, np.float64), size)
    except (TypeError, ValueError, OverflowError):
        raise TopicsError("w must be one number, or one for each edge") from None
    sign = np.full(size, -1 if delete else 1, np.int8)
    if any(mask.any() for mask, _ in weight_faults(weights)):
        raise TopicsError(BAD_WEIGHT)
    if first.dtype == second.dtype == np.int64:
        return Updates(first, second, sign, weights)
    try:
        ids, faults = from_lists(_plain_ids(first), _plain_ids(second), bytes(size), None)
    except ValueError:  # half a surrogate pair, or an integer too long to spell
        raise TopicsError(BAD_ID) from None
    for mask, reason in faults:
        if mask.any():
            raise TopicsError(f"edge {mask.argmax()}: {reason}")
    return Updates(ids.u, ids.v, sign, weights, ids.names)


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
