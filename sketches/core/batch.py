"""A batch of updates, as columns of ids."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sketches.core.arrays import F64, I8, I64, U8, U64, Bools
from sketches.errors import SketchError

VertexId = int | str
Names = tuple[I64, U8]
"""UTF-8 texts end to end: text ``i`` is ``data[offsets[i]:offsets[i + 1]]``."""

MAX_ID_BYTES = 1024
_LEAST, _SIGNED_END, _UNSIGNED_END = -(2**63), 2**63, 2**64
_INTEGERS = (int, np.integer)
_PLAIN_INTEGERS, _PLAIN_FLAGS = {int, np.int64, np.int32}, {bool, np.bool_}


@dataclass(frozen=True, slots=True)
class Batch:
    """Inserts and deletes of edges in stream order, as columns.

    Without ``names``, ``u`` and ``v`` are the ids; with it they index it. ``sign`` is 1 or -1; or
    0 to remove the vertex that is both ``u`` and ``v``. ``w`` is None when every weight is 1.

    ``t`` has the times in seconds, and ``arrived`` the wall clock's when each update came.

    ``key`` has two words for each update, which name a row of a table, or are both 0. An insert
    with a key is one of that row's edges. A delete with one clears the row, and its ids are unread.
    """

    u: I64
    v: I64
    sign: I8
    w: F64 | None = None
    names: Names | None = None
    key: U64 | None = None
    t: F64 | None = None
    arrived: F64 | None = None

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: slice | NDArray[Any]) -> "Batch":
        """Some of the updates, sharing the names."""
        w, key, t, arrived = (
            c if c is None else c[rows] for c in (self.w, self.key, self.t, self.arrived)
        )
        return Batch(self.u[rows], self.v[rows], self.sign[rows], w, self.names, key, t, arrived)  # type: ignore[arg-type]

    def keyed(self) -> Bools:
        """Which updates belong to a row."""
        if self.key is None:
            return np.zeros(len(self), np.bool_)
        return np.asarray((self.key[:, 0] | self.key[:, 1]) != 0)

    def clears(self) -> Bools:
        """Which updates clear a row."""
        return self.keyed() & (self.sign < 0)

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


class Singles:
    """Gathers updates that come one at a time, because a batch costs little more than one does."""

    def __init__(self) -> None:
        self._ends: list[VertexId] = []
        self._signs: list[int] = []
        self._weights: list[float] = []
        self._spelled = self._weighted = False

    def __len__(self) -> int:
        return len(self._signs)

    def add(self, u: Any, v: Any, w: Any, delete: Any) -> bool:
        """Take one valid update of plain values. False for anything else, columns included."""
        if type(delete) not in _PLAIN_FLAGS:
            return False
        if w is not None and not (isinstance(w, float | int) and abs(w) < 1e308):
            return False
        spelled = False
        for vertex in (u, v):
            if type(vertex) is str:
                spelled = bool(id_text(vertex))
            elif type(vertex) not in _PLAIN_INTEGERS or not _LEAST <= vertex < _SIGNED_END:
                return False
        self._ends += u, v
        self._signs.append(-1 if delete else 1)
        self._weights.append(1 if w is None else w)
        self._spelled, self._weighted = self._spelled or spelled, self._weighted or w is not None
        return True

    def take(self) -> Batch:
        """All that has gathered, which leaves nothing here."""
        ends, sign = self._ends, np.array(self._signs, np.int8)
        w = np.array(self._weights, float) if self._weighted else None
        names = spell(ends) if self._spelled else None
        self._ends, self._signs, self._weights = [], [], []
        self._spelled = self._weighted = False
        places = ends if names is None else range(len(ends))
        return Batch(
            np.array(places[::2], np.int64), np.array(places[1::2], np.int64), sign, w, names
        )


def id_column(ids: ArrayLike) -> tuple[I64, Names | None]:
    """A caller's ids as a column of a batch, with the names that it indexes if it needs any."""
    column = _column(ids)
    if column.dtype == np.int64:
        return column, None
    return np.arange(len(column)), spell(column.tolist())


def spell(ids: Sequence[object]) -> Names:
    """Ids as texts. Anything that is not a valid id is an error."""
    texts = [id_text(vertex) for vertex in ids]
    offsets = np.fromiter(accumulate(map(len, texts), initial=0), np.int64, len(texts) + 1)
    return offsets, np.frombuffer(bytearray().join(texts), np.uint8)


def id_text(vertex: object) -> bytes:
    """One id in UTF-8."""
    if type(vertex) is int or (isinstance(vertex, _INTEGERS) and not isinstance(vertex, bool)):
        if _LEAST <= int(vertex) < _UNSIGNED_END:
            return b"%d" % vertex
    elif isinstance(vertex, str):
        text = vertex.encode(errors="ignore")
        if 0 < len(text) <= MAX_ID_BYTES and text.decode() == vertex:
            return text
    expected = f"a 64-bit integer or a text of 1 to {MAX_ID_BYTES} bytes"
    raise SketchError("bad_update", f"a vertex id is {expected}, not {vertex!r:.60}")


def as_shown(text: str) -> VertexId:
    """An id as results show it: a number, if this is how a 64-bit integer is spelled."""
    if len(text) <= 20 and text.isascii() and text.removeprefix("-").isdigit():
        number = int(text)
        if _LEAST <= number < _UNSIGNED_END and str(number) == text:
            return number
    return text


def _column(ids: ArrayLike) -> NDArray[Any]:
    """An int64 column where the ids allow it, and one of objects otherwise."""
    column = np.atleast_1d(np.asarray(ids, None if hasattr(ids, "dtype") else object))
    if column.ndim != 1:
        raise SketchError("bad_update", "ids must come as one column each")
    integers = column.dtype.kind in "iu" or set(map(type, column)) <= {int}
    if integers and column.min(initial=0) >= _LEAST and column.max(initial=0) < _SIGNED_END:
        return np.require(column, np.int64, ["C", "A"])
    return column.astype(object)
