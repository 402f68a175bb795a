"""A batch of updates, as columns of ids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sketches.core.arrays import F64, I8, I64, U8
from sketches.errors import SketchError

VertexId = int | str
Names = tuple[I64, U8]
"""UTF-8 texts end to end: text ``i`` is ``data[offsets[i]:offsets[i + 1]]``."""

MAX_ID_BYTES = 1024


@dataclass(frozen=True, slots=True)
class Batch:
    """Inserts and deletes of edges in stream order, as columns.

    Without ``names``, ``u`` and ``v`` are the ids; with it they index it. ``sign`` is 1 or -1.
    ``w`` is None when every weight is 1.
    """

    u: I64
    v: I64
    sign: I8
    w: F64 | None = None
    names: Names | None = None

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: slice | NDArray[Any]) -> "Batch":
        """Some of the updates, sharing the names."""
        w = None if self.w is None else self.w[rows]
        return replace(self, u=self.u[rows], v=self.v[rows], sign=self.sign[rows], w=w)

    @classmethod
    def of(
        cls, u: ArrayLike, v: ArrayLike, w: ArrayLike | None = None, delete: ArrayLike = False
    ) -> "Batch":
        """Check a caller's columns, or single values, and bring them to the kernels' types."""
        first, second = _column(u), _column(v)
        size = len(first)
        if len(second) != size:
            raise SketchError("bad_update", f"u has {size} ids and v has {len(second)}")
        if np.asarray(delete).dtype != np.bool_ and np.size(delete):
            raise SketchError("bad_update", "delete must be true or false for each edge")
        try:
            sign = 1 - 2 * np.broadcast_to(np.asarray(delete, np.int8), size)
            weights = None if w is None else np.broadcast_to(np.asarray(w, float), size).copy()
        except (TypeError, ValueError) as error:
            message = f"w and delete take one value, or one for each edge: {error}"
            raise SketchError("bad_update", message) from None
        if weights is not None and not np.isfinite(weights).all():
            raise SketchError("bad_update", "a weight is not a finite number")
        if first.dtype == second.dtype == np.int64:
            return cls(first, second, sign.astype(np.int8), weights)
        places = np.arange(2 * size)
        names = spell([*first.tolist(), *second.tolist()])
        return cls(places[:size], places[size:], sign.astype(np.int8), weights, names)


def spell(ids: Sequence[object]) -> Names:
    """Ids as texts. Anything that is not a valid id is an error."""
    texts = [id_text(vertex) for vertex in ids]
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int64)
    return offsets, np.frombuffer(bytearray().join(texts), np.uint8)


def id_text(vertex: object) -> bytes:
    """One id in UTF-8."""
    if isinstance(vertex, int | np.integer) and not isinstance(vertex, bool):
        if -(2**63) <= int(vertex) < 2**64:
            return b"%d" % vertex
    elif isinstance(vertex, str):
        text = vertex.encode(errors="ignore")
        if 0 < len(text) <= MAX_ID_BYTES and text.decode() == vertex:
            return text
    expected = f"a 64-bit integer or a text of 1 to {MAX_ID_BYTES} bytes"
    raise SketchError("bad_update", f"a vertex id is {expected}, not {vertex!r:.60}")


def _column(ids: ArrayLike) -> NDArray[Any]:
    """An int64 column where the ids allow it, and one of objects otherwise."""
    column = np.atleast_1d(np.asarray(ids, None if hasattr(ids, "dtype") else object))
    if column.ndim != 1:
        raise SketchError("bad_update", "u and v must each be one column of ids")
    integers = column.dtype.kind in "iu" or set(map(type, column)) <= {int}
    if integers and column.min(initial=0) >= -(2**63) and column.max(initial=0) < 2**63:
        return np.require(column, np.int64, ["C", "A"])
    return column.astype(object)
