"""One copy of each pair. This alone holds the whole input: nothing comes out until the end."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from topics.files.pieces import BATCH
from topics.mapping.arrow import array_of, text_of
from topics.updates import Updates

_LEAST_WAITING = 1 << 18


class Distinct:
    """Drops each update that repeats the previous operation on its pair, in either direction.

    Inserts and deletes of a pair then alternate, so its first and last say all that the rest do.
    Of repeats, the lightest is kept.
    """

    def __init__(self) -> None:
        self._ids = pa.array([], pa.int64())
        self._pairs = np.zeros(0, np.int64)  # two indexes into the ids, the lower one on top
        self._first = self._last = np.zeros(0, np.int8)
        self._w: np.ndarray | None = None
        self._waiting: list[Updates] = []
        self._waiting_rows = 0

    def add(self, updates: Updates) -> None:
        self._waiting.append(updates)
        self._waiting_rows += len(updates)
        if self._waiting_rows >= max(_LEAST_WAITING, len(self._pairs) // 4):
            self._merge()

    def updates(self) -> Iterator[Updates]:
        self._merge()
        for start in range(0, len(self._pairs), BATCH):
            rows = np.arange(start, min(start + BATCH, len(self._pairs)))
            undone = rows[self._first[rows] != self._last[rows]]
            sign = np.concatenate([self._first[rows], self._last[undone]])
            rows = np.concatenate([rows, undone])
            pairs = self._pairs[rows]
            ids = self._ids.take(np.concatenate([pairs >> 32, pairs & 0xFFFFFFFF]))
            names = None if ids.type == pa.int64() else text_of(ids)
            ends = np.asarray(ids) if names is None else np.arange(len(ids))
            w = None if self._w is None else self._w[rows]
            yield Updates(ends[: len(rows)], ends[len(rows) :], sign, w, names)

    def _merge(self) -> None:
        if not self._waiting_rows:
            return
        waiting, self._waiting, self._waiting_rows = self._waiting, [], 0
        pairs = np.concatenate([self._pairs, self._pairs_of(waiting)])
        order = np.argsort(pairs, kind="stable")
        pairs = pairs[order]
        signs = [updates.sign for updates in waiting]
        first, last = (np.concatenate([held, *signs])[order] for held in (self._first, self._last))
        new_pair = np.append(True, pairs[1:] != pairs[:-1])
        is_last = np.append(new_pair[1:], True)
        if self._w is not None or any(updates.w is not None for updates in waiting):
            parts = [(self._w, len(self._pairs)), *((part.w, len(part)) for part in waiting)]
            w = np.concatenate([np.ones(size) if w is None else w for w, size in parts])[order]
            runs = np.flatnonzero(new_pair | np.append(True, last[1:] != last[:-1]))
            self._w = np.minimum.reduceat(w, runs)[np.append(new_pair[runs][1:], True)]
        self._pairs, self._first, self._last = pairs[new_pair], first[new_pair], last[is_last]

    def _pairs_of(self, waiting: list[Updates]) -> np.ndarray:
        columns = [self._ids]
        for end in ("u", "v"):
            for updates in waiting:
                ids, names = getattr(updates, end), updates.names
                columns.append(pa.array(ids) if names is None else array_of(names).take(ids))
        if any(column.type != pa.int64() for column in columns):
            columns = [column.cast(pa.large_string()) for column in columns]
        # Codes are given in order of first appearance, so known ids keep theirs.
        encoded = pa.concat_arrays(columns).dictionary_encode()
        u, v = np.asarray(encoded.indices)[len(self._ids) :].reshape(2, -1)
        self._ids = encoded.dictionary
        return np.asarray(np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v))
