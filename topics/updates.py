"""Edge updates as columns: the one shape that every decoder and file reader produces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

DEFAULT_GRAPH = "default"


class Names(NamedTuple):
    """UTF-8 texts laid end to end: text ``i`` is ``data[offsets[i]:offsets[i + 1]]``."""

    offsets: NDArray[np.int64]
    data: NDArray[np.uint8]

    @classmethod
    def of(cls, ids: Sequence[object]) -> "Names":
        """Spell each id as text. ``7`` and ``"7"`` are one vertex, so nothing is lost."""
        texts = list(map(str, ids))
        data = "".join(texts).encode()
        sized: Sequence[str | bytes] = texts if data.isascii() else list(map(str.encode, texts))
        offsets = np.fromiter(accumulate(map(len, sized), initial=0), np.int64, len(texts) + 1)
        return cls(offsets, np.frombuffer(data, np.uint8))


@dataclass(frozen=True, slots=True)
class Updates:
    """Updates in stream order.

    Without ``names``, ``u`` and ``v`` are the vertex ids. With it they index ``names``, which may
    hold repeats, unused entries and integers spelled in decimal. ``sign`` is 1 for an insert, -1
    for a delete, and 0 to remove the vertex that is both ``u`` and ``v``. ``w`` is finite, or None
    when every weight is 1. ``t`` is a column of ``topics.times``, or None when no update has one.

    ``key`` has two words for each update, which name a row of a table, or are both 0. An insert
    with a key is one of that row's edges. A delete with one clears the row, and its ids are unread.
    """

    u: NDArray[np.int64]
    v: NDArray[np.int64]
    sign: NDArray[np.int8]
    w: NDArray[np.float64] | None = None
    names: Names | None = None
    key: NDArray[np.uint64] | None = None
    t: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Updates":
        """Some of the updates. The names are shared, not trimmed."""
        w = None if self.w is None else self.w[rows]
        key = None if self.key is None else self.key[rows]
        t = None if self.t is None else self.t[rows]
        return Updates(self.u[rows], self.v[rows], self.sign[rows], w, self.names, key, t)


class Refused(NamedTuple):
    """A message, or the updates at the sorted places ``items`` in it, refused for one reason.

    A message has at most ``MAX_REASONS`` of these. On a bound topic it has one, and ``graphs``
    names each graph for which it failed.
    """

    message: int
    items: NDArray[np.int32] | None
    reason: str
    graphs: tuple[str, ...] = ()


class GraphWarning(NamedTuple):
    """A message after which every answer about ``graph`` must carry ``warning``."""

    message: int
    graph: str
    warning: str


@dataclass(frozen=True, slots=True)
class Decoded:
    """What a list of messages held, ordered by ``message`` and then ``item``.

    Update ``i`` is for ``graphs[graph[i]]``. It came from message ``message[i]`` of the list, at
    place ``item[i]``. That place depends on the message alone, never on its neighbours: shards
    rely on it to recognise a replay.
    """

    updates: Updates
    graphs: list[str]
    graph: NDArray[np.int32]
    message: NDArray[np.int32]
    item: NDArray[np.int32]
    refused: list[Refused] = field(default_factory=list)
    warnings: list[GraphWarning] = field(default_factory=list)
