"""What each kind of message means: plain records, Debezium envelopes, and keys that name edges."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from operator import eq
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from topics.bindings.binding import Binding, Path, spell
from topics.bindings.edges import Edges, Fields, Mask, are, complaint, edges_of, looked_up
from topics.bindings.shape import Shape
from topics.errors import TopicsError

if TYPE_CHECKING:
    from topics.bindings.avro import Registry

Values = Sequence[bytes | None]

SOURCE_TRUNCATED = "source_truncated"
DELETES_MISSED = "deletes_missed"

_UNKNOWN, _INSERT, _DELETE, _IGNORE, _REPLACE, _TRUNCATE = range(6)
_DEBEZIUM = {"c": _INSERT, "r": _INSERT, "u": _REPLACE, "d": _DELETE, "t": _TRUNCATE, "m": _IGNORE}
_FULL = "the old row is needed to delete its edge: set REPLICA IDENTITY FULL on the table"


@dataclass
class Reading:
    """One binding's view of a list of messages. A message's updates apply in ``steps`` order."""

    failed: dict[int, str]
    steps: list[Edges] = field(default_factory=list)
    warnings: dict[int, str] = field(default_factory=dict)


class Reader:
    """Reads messages for one binding. ``exact_set`` says that its graph has edges="set"."""

    def __init__(self, binding: Binding, exact_set: bool, registry: "Registry | None") -> None:
        if binding.keyed and not exact_set:
            raise TopicsError(
                f'keyed = true needs edges = "set" in the graph {binding.graph!r}: '
                "a compacted topic repeats an insert and deletes once"
            )
        self.binding, self._exact_set = binding, exact_set
        self._debezium = binding.format == "debezium"
        ends = binding.paths("u", "v")
        self._key = Shape(ends, registry, self._debezium) if binding.keyed and ends else None
        paths = binding.paths("w", "op") | ({} if binding.keyed else ends)
        self._meanings: dict[Any, int] = dict(_DEBEZIUM)
        if self._debezium:
            self._paths: dict[str, Path] = {"op": ("op",)}
            self._paths |= {name: ("after", *path) for name, path in paths.items()}
            self._paths |= {f"old {name}": ("before", *path) for name, path in paths.items()}
        else:
            self._paths = paths
            codes = {"insert": _INSERT, "delete": _DELETE, "ignore": _IGNORE}
            self._meanings = {word: codes[name] for name in codes for word in binding.words(name)}
        self._value = Shape(self._paths, registry, self._debezium)

    def read(self, values: Values, keys: Values) -> Reading:
        rows: list[Any] = list(values)
        failed: dict[int, str] = {}
        if self._paths:  # else the key says it all, and the value may be anything
            rows, failed = self._value.parse(values)
        reading = Reading(failed)
        ops = self._operations(rows, reading)
        if self.binding.keyed:
            u, v, unread = self._ends_of_keys(keys)
            wanted = np.isin(ops, (_INSERT, _DELETE, _REPLACE))
            for place, reason in unread.items():
                if wanted[place]:
                    wanted[place], failed[place] = False, f"key: {reason}"
            fields = Fields(u, v, self._weights("w", rows))
            self._step(reading, fields, wanted, ops == _DELETE)
        elif self._debezium:
            self._old_rows(reading, rows, ops)
            wanted = (ops == _INSERT) | (ops == _REPLACE)
            self._step(reading, self._fields("", rows), wanted, np.zeros_like(wanted))
        else:
            wanted = (ops == _INSERT) | (ops == _DELETE)
            self._step(reading, self._fields("", rows), wanted, ops == _DELETE)
        if self._debezium:
            for place in failed:
                if ops[place] == _DELETE:
                    reading.warnings[place] = DELETES_MISSED
        return reading

    def _operations(self, rows: list[Any], reading: Reading) -> NDArray[np.uint8]:
        words = self._value.column("op", rows) if "op" in self._paths else []
        ops = looked_up(words, self._meanings) if words else np.full(len(rows), _INSERT, np.uint8)
        tombstones = are(rows, None)
        if self.binding.keyed:
            ops[tombstones] = _DELETE
        else:
            ops[tombstones] = _IGNORE  # Debezium's follows a delete that has already counted
            if not self._debezium:
                for place in np.flatnonzero(tombstones).tolist():
                    reason = "the value is null; if that deletes the key's edge, set keyed = true"
                    reading.failed.setdefault(place, reason)
        ops[list(reading.failed)] = _IGNORE
        for place in np.flatnonzero(ops == _UNKNOWN).tolist():
            known = f"one of {', '.join(map(repr, self._meanings)):.200}"
            reading.failed[place] = complaint(spell(self._paths["op"]), words[place], known)
        for place in np.flatnonzero(ops == _TRUNCATE).tolist():
            reading.failed[place] = "the table was truncated, but the graph still has its edges"
            reading.warnings[place] = SOURCE_TRUNCATED
        return ops

    def _old_rows(self, reading: Reading, rows: list[Any], ops: NDArray[np.uint8]) -> None:
        """Delete the old rows' edges. An update that cannot do so inserts nothing either."""
        wanted = (ops == _DELETE) | (ops == _REPLACE)
        old = self._fields("old ", rows)
        # Without the full old row, Postgres's connector writes 0 for each NOT NULL integer.
        blank = (ops == _DELETE) & _are_zero(old.u) & _are_zero(old.v)
        edges = edges_of(self.binding, self._exact_set, old, wanted & ~blank, wanted)
        edges.failed |= dict.fromkeys(np.flatnonzero(blank).tolist(), "both endpoints are 0")
        for place, reason in edges.failed.items():
            reading.failed[place] = f"in before, {reason}; {_FULL}"
            reading.warnings[place] = DELETES_MISSED
            ops[place] = _IGNORE
        reading.steps.append(edges)

    def _step(self, reading: Reading, fields: Fields, wanted: Mask, deletes: Mask) -> None:
        edges = edges_of(self.binding, self._exact_set, fields, wanted, deletes)
        reading.failed.update(edges.failed)
        reading.steps.append(edges)

    def _fields(self, side: str, rows: list[Any]) -> Fields:
        u, v = (self._value.column(side + name, rows) for name in "uv")
        return Fields(u, v, self._weights(side + "w", rows))

    def _weights(self, name: str, rows: list[Any]) -> list[Any] | None:
        return self._value.column(name, rows) if name in self._paths else None

    def _ends_of_keys(self, keys: Values) -> tuple[list[Any], list[Any], dict[int, str]]:
        if self._key is not None:
            rows, failed = self._key.parse(keys)
            for place in np.flatnonzero(are(rows, None)).tolist():
                failed.setdefault(place, "there is none")
            return self._key.column("u", rows), self._key.column("v", rows), failed
        separator = self.binding.key_separator or ""
        pairs = list(map(_split, keys, repeat(separator)))
        reason = f"expected two ids in UTF-8 with one {separator!r} between them"
        failed = dict.fromkeys(np.flatnonzero(are(pairs, _NO_PAIR)).tolist(), reason)
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs], failed


_NO_PAIR = (UNSET, UNSET)


def _split(key: bytes | None, separator: str) -> Sequence[Any]:
    try:
        pair = (key or b"").decode().split(separator, 2)
    except UnicodeError:
        return _NO_PAIR
    return pair if len(pair) == 2 else _NO_PAIR


def _are_zero(column: list[Any]) -> Mask:
    return np.frombuffer(bytes(map(eq, column, repeat(0))), np.bool_)
