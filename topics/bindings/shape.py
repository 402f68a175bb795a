"""Reading a few fields out of messages, and skipping the rest unparsed."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat, takewhile
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from msgspec import UNSET

from topics import codec
from topics.bindings.binding import Path, spell
from topics.decoding import bulk
from topics.errors import TopicsError

if TYPE_CHECKING:
    from topics.bindings.avro import Registry

_Tree = dict[str, "_Tree"]


class Shape:
    """Parses messages into rows that hold the fields at some paths. A tombstone's row is None.

    With ``wrapped``, a message may also be the ``payload`` of Kafka Connect's schema wrapper.
    """

    def __init__(
        self, paths: Mapping[str, Path], registry: "Registry | None", wrapped: bool = False
    ) -> None:
        self._registry, self._wrapped = registry, wrapped
        self._paths = paths
        # Field names are the user's, so the attributes that hold them are numbered instead.
        self._attributes: dict[str, str] = {}
        tree = _tree(paths.values())
        try:
            row = self._struct(tree)
            if wrapped and "payload" not in tree:
                row = msgspec.defstruct("Row", [("payload", row | None, UNSET)], bases=(row,))
        except ValueError:
            raise TopicsError("a field's name cannot hold quotes or backslashes") from None
        self._type = row | None
        self._json = msgspec.json.Decoder(self._type).decode
        self._msgpack = msgspec.msgpack.Decoder(self._type).decode

    def parse(self, values: Sequence[bytes | None]) -> tuple[list[Any], dict[int, str]]:
        """One row for each message, and the reasons for those that are not to be used."""
        present: Sequence[Any] = values
        if not all(values):
            present = [b"null" if value is None else value or b" " for value in values]
        first = np.frombuffer(bytes(map(itemgetter(0), present)), np.uint8)
        framed, msgpack, marked = first == 0, (first >= 0x80) & (first < 0xE0), first == 0xEF
        if marked.any():
            present = list(map(bytes.removeprefix, present, repeat(codec.BOM)))
        rows: list[Any] = [None] * len(values)
        failed: dict[int, str] = {}
        for mask, parse in (
            (~(framed | msgpack), lambda some: bulk.within_limits(self._json, some, "json")),
            (msgpack, lambda some: bulk.within_limits(self._msgpack, some, "msgpack")),
            (framed, self._parse_framed),
        ):
            if mask.any():
                origin = bulk.places_of(mask)
                parsed = parse(bulk.pick(present, mask))
                failed |= {int(origin[place]): why for place, why in parsed.failed.items()}
                if len(parsed.rows) == len(values):
                    rows = parsed.rows
                else:
                    list(map(rows.__setitem__, origin[parsed.places].tolist(), parsed.rows))
        if self._wrapped:
            payloads = map(getattr, rows, repeat("payload"), repeat(UNSET))
            rows = [
                row if inner is UNSET else inner for row, inner in zip(rows, payloads, strict=True)
            ]
        return rows, failed

    def column(self, name: str, rows: Sequence[Any]) -> list[Any]:
        """The field in each row: any JSON value, or UNSET where it is missing."""
        path = self._paths[name]
        steps = [self._attributes[step] for step in _named(path)]
        try:
            found = list(map(attrgetter(".".join(steps)), rows))
        except AttributeError:
            level: Iterable[Any] = rows
            for step in steps:
                level = map(getattr, level, repeat(step), repeat(UNSET))
            found = list(level)
        for rest in path[len(steps) :]:
            found = list(map(_inside, found, repeat(rest)))
        return found

    def _parse_framed(self, values: Sequence[bytes]) -> bulk.Parsed:
        registry = self._registry
        if registry is None:
            reason = "this looks like Avro: give the binding a schema_registry"
            return bulk.Parsed([], np.empty(0, np.int32), dict.fromkeys(range(len(values)), reason))
        return bulk.each(lambda value: msgspec.convert(registry.read(value), self._type), values)

    def _struct(self, tree: _Tree) -> Any:
        fields, rename = [], {}
        for name, inner in tree.items():
            attribute = self._attributes.setdefault(name, f"field{len(self._attributes)}")
            # Another kind of event may use the same name for something that is not a map.
            kind = self._struct(inner) | list[Any] | str | float | bool | None if inner else Any
            fields.append((attribute, kind, UNSET))
            rename[attribute] = name
        return msgspec.defstruct("Fields", fields, rename=rename, gc=False)


def _named(path: Path) -> list[str]:
    """The steps before the first index."""
    return list(map(str, takewhile(lambda step: isinstance(step, str), path)))


def _tree(paths: Iterable[Path]) -> _Tree:
    root: _Tree = {}
    leaves = []
    for path in paths:
        node = root
        for step in _named(path):
            node = node.setdefault(step, {})
        leaves.append((path, node))
    for path, node in leaves:
        if node:
            raise TopicsError(f"{spell(path)} cannot be both a value and a map of other fields")
    return root


def _inside(value: Any, step: str | int) -> Any:
    if isinstance(step, int):
        return value[step] if isinstance(value, list) and step < len(value) else UNSET
    return value.get(step, UNSET) if isinstance(value, dict) else UNSET
