"""What each kind of message means: plain records, Debezium envelopes, and keys that name edges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from operator import eq
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from topics.bindings.batch import Batch
from topics.bindings.binding import Binding, Path, spell
from topics.bindings.edges import Edges, Fields, Mask, are, complaint, edges_of, looked_up
from topics.bindings.shape import Shape, Table
from topics.errors import TopicsError
from topics.limits import MAX_MESSAGE_BYTES

if TYPE_CHECKING:
    from topics.bindings.avro import Schemas

Values = Sequence[bytes | None]

SOURCE_TRUNCATED = "source_truncated"
DELETES_MISSED = "deletes_missed"

_UNKNOWN, _INSERT, _DELETE, _IGNORE, _REPLACE, _TRUNCATE = range(6)
_DEBEZIUM = {"c": _INSERT, "r": _INSERT, "u": _REPLACE, "d": _DELETE, "t": _TRUNCATE, "m": _IGNORE}
_FULL = (
    "the old row is needed to delete its edge: bind the topic with rows = true, "
    "or set REPLICA IDENTITY FULL on the table"
)
_NO_KEY = "the message has no key, and rows = true needs one: give the table a primary key"


@dataclass
class Reading:
    """One binding's view of a list of messages. A message's updates apply in ``steps`` order."""

    failed: dict[int, str]
    steps: list[Edges] = field(default_factory=list)
    warnings: dict[int, str] = field(default_factory=dict)
    cleared: Mask | None = None  # the messages whose row loses its edges, before any step


class Reader:
    """Reads messages for one binding. ``exact_set`` says that its graph has edges="set"."""

    def __init__(self, binding: Binding, exact_set: bool, schemas: "Schemas | None") -> None:
        if binding.rows and exact_set:
            raise TopicsError(
                f"rows = true counts the rows that hold an edge, so the graph {binding.graph!r} "
                'cannot have edges = "set"'
            )
        if binding.keyed and not (exact_set or binding.rows):
            raise TopicsError(
                f'keyed = true needs edges = "set" in the graph {binding.graph!r}: '
                "a compacted topic repeats an insert and deletes once"
            )
        self.binding, self._exact_set = binding, exact_set
        self._debezium = binding.format == "debezium"
        ends = binding.paths("u", "v")
        in_key = binding.keyed and not binding.rows
        self._key = Shape(ends, schemas, self._debezium) if in_key and ends else None
        paths = binding.paths("w", "op") | ({} if in_key else ends)
        self._meanings: dict[Any, int] = dict(_DEBEZIUM)
        if self._debezium:
            self._paths: dict[str, Path] = {"op": ("op",)}
            self._paths |= {name: ("after", *path) for name, path in paths.items()}
            self._paths |= {f"old {name}": ("before", *path) for name, path in paths.items()}
        else:
            self._paths = paths | ({"deleted": ("__deleted",)} if binding.rows else {})
            codes = {"insert": _INSERT, "delete": _DELETE, "ignore": _IGNORE}
            self._meanings = {word: codes[name] for name in codes for word in binding.words(name)}
        self._value = Shape(self._paths, schemas, self._debezium)
        # With no paths the key says it all, and the value may be anything.
        self.parses = {"values": bool(self._paths), "keys": self._key is not None}

    def read(self, values: Values, keys: Values, batches: Mapping[str, Batch]) -> Reading:
        """``batches`` holds the values and the keys again, where ``parses`` asks for them."""
        if self._paths:
            rows = self._value.parse(batches["values"])
        else:
            rows = Table({}, are(values, None), {})
        failed = rows.failed
        reading = Reading(failed)
        ops = self._operations(rows, reading)
        if self.binding.rows:
            self._replace_rows(reading, rows, ops, keys)
            return reading
        if self.binding.keyed:
            u, v, unread = self._ends_of_keys(keys, batches)
            wanted = np.isin(ops, (_INSERT, _DELETE, _REPLACE))
            for place, reason in unread.items():
                if wanted[place]:
                    wanted[place], failed[place] = False, f"key: {reason}"
            fields = Fields(u, v, rows.columns.get("w"))
            self._step(reading, fields, wanted, ops == _DELETE)
        elif self._debezium:
            self._old_rows(reading, rows, ops)
            wanted = (ops == _INSERT) | (ops == _REPLACE)
            self._step(reading, _fields("", rows), wanted, np.zeros_like(wanted))
        else:
            wanted = (ops == _INSERT) | (ops == _DELETE)
            self._step(reading, _fields("", rows), wanted, ops == _DELETE)
        if self._debezium:
            for place in failed:
                if ops[place] == _DELETE:
                    reading.warnings[place] = DELETES_MISSED
        return reading

    def _operations(self, rows: Table, reading: Reading) -> NDArray[np.uint8]:
        words, tombstones = rows.columns.get("op", []), rows.absent
        ops = np.full(len(tombstones), _INSERT, np.uint8)
        if words:
            ops = looked_up(words, self._meanings)
        if self.binding.keyed:
            ops[tombstones] = _DELETE
        else:
            ops[tombstones] = _IGNORE  # Debezium's follows a delete that has already counted
            if not self._debezium:
                for place in np.flatnonzero(tombstones).tolist():
                    reason = "the value is null; if that deletes the key's edge, set keyed = true"
                    reading.failed.setdefault(place, reason)
        ops[list(reading.failed)] = _IGNORE
        known = f"one of {', '.join(map(repr, self._meanings)):.200}"
        for place in np.flatnonzero(ops == _UNKNOWN).tolist():
            reading.failed[place] = complaint(spell(self._paths["op"]), words[place], known)
        for place in np.flatnonzero(ops == _TRUNCATE).tolist():
            reading.failed[place] = "the table was truncated, but the graph still has its edges"
            reading.warnings[place] = SOURCE_TRUNCATED
        return ops

    def _replace_rows(
        self, reading: Reading, rows: Table, ops: NDArray[np.uint8], keys: Values
    ) -> None:
        """A value that is refused clears its row too, as it would once compaction had run."""
        if "deleted" in rows.columns:
            ops[looked_up(rows.columns["deleted"], {"true": 1, True: 1}) > 0] = _DELETE
        cleared = np.isin(ops, (_INSERT, _DELETE, _REPLACE))
        cleared[list(reading.failed)] = True
        cleared &= ops != _TRUNCATE
        keyless = cleared & ~np.frombuffer(bytes(map(bool, keys)), np.bool_)
        for place in np.flatnonzero(keyless).tolist():
            reading.failed.setdefault(place, _NO_KEY)
            if ops[place] in (_DELETE, _REPLACE):
                reading.warnings[place] = DELETES_MISSED
        reading.cleared = cleared & ~keyless
        wanted = np.isin(ops, (_INSERT, _REPLACE)) & ~keyless
        self._step(reading, _fields("", rows), wanted, np.zeros_like(wanted))

    def _old_rows(self, reading: Reading, rows: Table, ops: NDArray[np.uint8]) -> None:
        """Delete the old rows' edges. An update that cannot do so inserts nothing either."""
        wanted = (ops == _DELETE) | (ops == _REPLACE)
        old = _fields("old ", rows)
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

    def _ends_of_keys(
        self, keys: Values, batches: Mapping[str, Batch]
    ) -> tuple[list[Any], list[Any], dict[int, str]]:
        if self._key is not None:
            columns, absent, failed = self._key.parse(batches["keys"])
            for place in np.flatnonzero(absent).tolist():
                failed.setdefault(place, "there is none")
            return columns["u"], columns["v"], failed
        separator = self.binding.key_separator or ""
        pairs = list(map(_split, keys, repeat(separator)))
        reason = f"expected two ids in UTF-8 with one {separator!r} between them"
        failed = dict.fromkeys(np.flatnonzero(are(pairs, _NO_PAIR)).tolist(), reason)
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs], failed


def _fields(side: str, rows: Table) -> Fields:
    return Fields(rows.columns[side + "u"], rows.columns[side + "v"], rows.columns.get(side + "w"))


_NO_PAIR = (UNSET, UNSET)


def _split(key: bytes | None, separator: str) -> Sequence[Any]:
    if key is None or len(key) > MAX_MESSAGE_BYTES:
        return _NO_PAIR
    try:
        pair = key.decode().split(separator, 2)
    except UnicodeError:
        return _NO_PAIR
    return pair if len(pair) == 2 else _NO_PAIR


def _are_zero(column: list[Any]) -> Mask:
    return np.frombuffer(bytes(map(eq, column, repeat(0))), np.bool_)
