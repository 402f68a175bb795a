"""What each kind of message means: plain records, Debezium envelopes, keyed edges and rows.

A reader finds the records in its messages, and hands their columns to the mapping.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from topics.bindings.batch import Batch
from topics.bindings.binding import Binding
from topics.bindings.delimited import split_keys, split_values
from topics.bindings.shape import Shape, Table
from topics.errors import TopicsError
from topics.mapping.column import INTEGER, MISSING, NULL, Column, Ints, Mask, complaint
from topics.mapping.edges import Mapped, Signs, map_records
from topics.mapping.paths import Path
from topics.mapping.spec import Field, Mapping
from topics.mapping.values import are
from topics.updates import Updates

if TYPE_CHECKING:
    from topics.bindings.avro import Schemas

Parts = Sequence[bytes | None]
"""The values of some messages, or their keys."""

Scanner = Callable[[Sequence[Path]], Callable[[Parts], Table | None]]
"""Makes a quicker reader of some paths. That gives what ``Shape`` would, or None."""

SOURCE_TRUNCATED = "source_truncated"
DELETES_MISSED = "deletes_missed"

_UNKNOWN, _INSERT, _DELETE, _IGNORE, _REPLACE, _TRUNCATE, _UNREAD = range(7)
_DEBEZIUM = {"c": _INSERT, "r": _INSERT, "u": _REPLACE, "d": _DELETE, "t": _TRUNCATE, "m": _IGNORE}
_OP, _BEFORE, _AFTER = ("op",), ("before",), ("after",)
_FLATTENED: dict[Path, tuple[str | bool, ...]] = {("__deleted",): ("true", True), ("__op",): ("d",)}
_UNAVAILABLE = "__debezium_unavailable_value"
_FULL = (
    "the old row is needed to delete its edge: bind the topic with rows = true, "
    "or set REPLICA IDENTITY FULL on the table"
)
_NO_KEY = "the message has no key, and rows = true needs one: give the table a primary key"
_PARTLY = (
    "the change does not hold the whole row, so its edges stay as they were: set REPLICA IDENTITY "
    "FULL on a table, or capture.mode=change_streams_update_full for MongoDB"
)
_TOMBSTONE = "the value is null; if that deletes the key's edge, set keyed = true or rows = true"


class Step(NamedTuple):
    """Updates, and the message of each. In a message, those of ``turn`` 0 come before 1."""

    updates: Updates
    places: Ints
    turn: int = 0


@dataclass
class Reading:
    """One binding's view of a list of messages."""

    failed: dict[int, str]
    steps: list[Step] = field(default_factory=list)
    warnings: dict[int, str] = field(default_factory=dict)
    cleared: Mask | None = None  # the messages whose row loses its edges, before any step

    def refuse(self, mask: Mask, reason: str, warning: str | None = None) -> None:
        for place in np.flatnonzero(mask).tolist():
            self.failed.setdefault(place, reason)
            if warning is not None:
                self.warnings[place] = warning

    def add(self, mapped: Mapped, turn: int = 0) -> None:
        self.failed.update(mapped.failed)
        self.steps.append(Step(mapped.updates, mapped.records, turn))


class Reader:
    """Reads messages for one binding. ``exact_set`` says that its graph is a set or a window."""

    def __init__(
        self, binding: Binding, exact_set: bool, schemas: "Schemas | None", scanner: Scanner | None
    ) -> None:
        _check(binding, exact_set)
        self.binding = binding
        self._mapping = mapping = binding.mapping(exact_set)
        self._debezium = debezium = binding.format == "debezium"
        ends = [*mapping.ends, *filter(None, (mapping.u_space, mapping.v_space))]
        self._in_key = ends if binding.edge_in_key else []
        self._in_value = [each for each in mapping.fields if each not in self._in_key]
        sides: list[Path] = [()]
        if debezium:
            sides = [_AFTER] if binding.keyed else [_AFTER, _BEFORE]
        self._paths = [(*side, *each.path) for side in sides for each in self._in_value]
        self._paths += (
            [_OP] if debezium else [*_FLATTENED] * (binding.rows and not binding.separator)
        )
        listed = [each.path for each in mapping.ids or mapping.ends[1:]]
        self._key = self._value = self._scan = None
        if self._in_key and binding.key_separator is None:
            self._key = Shape([each.path for each in ends], schemas, listed, debezium)
        # With no paths the key says it all, and the value may be anything.
        if self._paths and binding.separator is None:
            lists = [(*side, *path) for side in sides for path in listed if not self._in_key]
            self._value = Shape(self._paths, schemas, lists, debezium)
            self._scan = scanner and scanner(self._paths)
        self.parses = {"values": self._value is not None, "keys": self._key is not None}

    def read(self, values: Parts, keys: Parts, batch: Callable[[str], Batch]) -> Reading:
        """``batch`` gives the values or the keys again, where ``parses`` asks for them."""
        if self._value is not None:
            table = (self._scan and self._scan(values)) or self._value.parse(batch("values"))
        elif self._paths:
            table = split_values(values, self.binding.separator or "", self._paths)
        else:
            table = Table({}, are(values, None), {})
        reading = Reading(table.failed)
        ops = self._operations(table, reading)
        new = self._columns(table, _AFTER if self._debezium else ())
        if self.binding.rows:
            self._replace_rows(reading, new, ops, keys)
            return reading
        if self.binding.keyed:
            self._keyed_edges(reading, new, ops, self._parsed_keys(keys, batch))
        else:
            if self._debezium:
                self._old_rows(reading, self._columns(table, _BEFORE), ops)
            reading.add(map_records(self._mapping, new, _inserts(ops)), turn=int(self._debezium))
            if self._debezium:
                reading.steps[0] = _yielding(*reading.steps)
        if self._debezium:  # what cannot be read at all may have been a delete
            for place in reading.failed:
                if ops[place] in (_DELETE, _UNREAD):
                    reading.warnings[place] = DELETES_MISSED
        return reading

    def _columns(self, table: Table, side: Path) -> dict[Field, Column]:
        return {each: table.columns[(*side, *each.path)] for each in self._in_value}

    def _operations(self, table: Table, reading: Reading) -> Signs:
        """What the envelope says. A plain record's own ``op`` is for the mapping to read."""
        ops = np.full(len(table.absent), _INSERT, np.int8)
        if self._debezium:
            codes, words = table.columns[_OP].distinct()
            ops = np.array([_DEBEZIUM.get(word, _UNKNOWN) for word in words], np.int8)[codes]
        elif self.binding.rows and self._value is not None:
            for path, marks in _FLATTENED.items():
                codes, words = table.columns[path].distinct()
                ops[np.array([word in marks for word in words], np.bool_)[codes]] = _DELETE
        # Debezium's tombstone follows a delete that has already counted.
        ops[table.absent] = _DELETE if self.binding.keyed else _IGNORE
        if not (self.binding.keyed or self._debezium):
            reading.refuse(table.absent, _TOMBSTONE)
        ops[list(reading.failed)] = _UNREAD
        for place in np.flatnonzero(ops == _UNKNOWN).tolist():
            known = f"one of {', '.join(map(repr, _DEBEZIUM))}"
            reading.failed[place] = complaint("op", table.columns[_OP].values()[place], known)
        truncated = "the table was truncated, but the graph still has its edges"
        reading.refuse(ops == _TRUNCATE, truncated, SOURCE_TRUNCATED)
        return ops

    def _replace_rows(
        self, reading: Reading, new: dict[Field, Column], ops: Signs, keys: Parts
    ) -> None:
        """A value that is refused clears its row too, as it would once compaction had run."""
        cleared = (ops != _IGNORE) & (ops != _TRUNCATE)
        keyless = cleared & ~np.frombuffer(bytes(map(bool, keys)), np.bool_)
        reading.refuse(keyless & np.isin(ops, (_DELETE, _REPLACE)), _NO_KEY, DELETES_MISSED)
        reading.refuse(keyless, _NO_KEY)
        partly = (ops == _REPLACE) & _all_are(list(new.values()), MISSING)
        for column in new.values():
            partly |= column.spots([_UNAVAILABLE])
        reading.refuse(partly := partly & (_inserts(ops) > 0), _PARTLY, DELETES_MISSED)
        cleared &= ~(keyless | partly)
        mapped = map_records(self._mapping, new, _inserts(ops) * cleared)
        reading.cleared = cleared & ~((mapped.signs == 0) & (ops == _INSERT))
        reading.add(mapped, turn=1)

    def _keyed_edges(
        self, reading: Reading, new: dict[Field, Column], ops: Signs, keys: Table
    ) -> None:
        """An edge whose latest value fails ``where`` is deleted, as a tombstone would."""
        columns = new | {each: keys.columns[each.path] for each in self._in_key}
        signs = _inserts(ops) - (ops == _DELETE)
        mapped = map_records(self._mapping, columns, (signs > 0).view(np.int8))
        bare = replace(self._mapping, where=(), op=None, w=None, t=None)
        gone = map_records(bare, columns, -((signs < 0) | mapped.skipped).view(np.int8))
        reading.add(mapped)
        reading.add(gone._replace(failed={p: r for p, r in gone.failed.items() if signs[p] < 0}))
        for place in np.flatnonzero(keys.absent & (signs != 0)).tolist():
            if place in reading.failed:
                reading.failed[place] = f"key: {keys.failed.get(place, 'there is none')}"

    def _parsed_keys(self, keys: Parts, batch: Callable[[str], Batch]) -> Table:
        if self._key is not None:
            return self._key.parse(batch("keys"))
        return split_keys(keys, self.binding.key_separator or "")

    def _old_rows(self, reading: Reading, old: dict[Field, Column], ops: Signs) -> None:
        """Delete the old rows' edges. An update that cannot do so inserts nothing either."""
        wanted = (ops == _DELETE) | (ops == _REPLACE)
        places, mapping = np.flatnonzero(wanted), self._mapping
        old = {each: column.take(wanted) for each, column in old.items()}
        failed = _not_there(mapping, old, ops[places] == _DELETE)
        signs = np.full(len(places), -1, np.int8)
        signs[list(failed)] = 0
        mapped = map_records(mapping, old, signs)
        for at, reason in (failed | mapped.failed).items():
            place = int(places[at])
            reading.failed[place] = f"in before, {reason}; {_FULL}"
            reading.warnings[place] = DELETES_MISSED
            ops[place] = _IGNORE
        reading.steps.append(Step(mapped.updates, places[mapped.records]))


def _yielding(old: Step, new: Step) -> Step:
    """The deletes of old rows. One whose edge the new row keeps must not win a tie in a window.

    So it gets the time 0, which makes it late there, and which other graphs do not read.
    """
    if not (both := np.isin(old.places, new.places)).any():
        return old
    kept = set(_edges(new, np.isin(new.places, old.places)))
    both[both] = np.fromiter(map(kept.__contains__, _edges(old, both)), np.bool_)
    if not both.any():
        return old
    t = np.where(both, 0, np.nan if old.updates.t is None else old.updates.t)
    return old._replace(updates=replace(old.updates, t=t))


def _edges(step: Step, rows: Mask) -> Iterator[tuple[int, frozenset[bytes]]]:
    """Some of a step's updates, as the message and the two ids."""
    updates, ends = step.updates, []
    for ids in (updates.u[rows], updates.v[rows]):
        if updates.names is None:
            ends.append(ids.astype(bytes).tolist())
        else:
            offsets, data = updates.names
            spans = map(slice, offsets[ids].tolist(), offsets[ids + 1].tolist())
            ends.append(list(map(data.tobytes().__getitem__, spans)))
    return zip(step.places[rows].tolist(), map(frozenset, zip(*ends, strict=True)), strict=True)


def _not_there(mapping: Mapping, old: dict[Field, Column], deletes: Mask) -> dict[int, str]:
    """Old rows that are stand-ins, and that the mapping would take or skip without a word."""
    ends, label = [old[each] for each in mapping.ends], mapping.ends[0].label
    # Without the full old row, Postgres's connector writes 0 for each NOT NULL integer.
    zeros = deletes & _all_are(ends, INTEGER)
    for end in ends:
        zeros = zeros & end.among(["0"]) if zeros.any() else zeros
    failed = dict.fromkeys(np.flatnonzero(zeros).tolist(), "both endpoints are 0")
    if mapping.where:
        blank = _all_are(ends, MISSING)
        if not (mapping.nullable or mapping.ids or mapping.null is not None):
            blank |= np.all([(end.kinds == NULL) | end.among([""]) for end in ends], axis=0)
        failed |= dict.fromkeys(np.flatnonzero(blank).tolist(), f"{label} is missing")
    return failed


def _all_are(columns: list[Column], kind: int) -> Mask:
    return np.asarray(np.all([column.kinds == kind for column in columns], axis=0))


def _inserts(ops: Signs) -> Signs:
    return np.asarray((ops == _INSERT) | (ops == _REPLACE)).view(np.int8)


def _check(binding: Binding, exact_set: bool) -> None:
    if binding.rows and exact_set:
        raise TopicsError(
            f"rows = true counts the rows that hold an edge, so the graph {binding.graph!r} "
            'cannot have edges = "set", or a window'
        )
    if binding.edge_in_key and not exact_set:
        raise TopicsError(
            f'keyed = true needs edges = "set" in the graph {binding.graph!r}: '
            "a compacted topic repeats an insert and deletes once"
        )
