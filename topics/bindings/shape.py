"""Reading a few fields out of messages, and skipping the rest unparsed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import repeat, takewhile
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET

from topics import codec, outline
from topics.bindings.batch import Batch
from topics.bindings.binding import Path, spell
from topics.bindings.edges import Mask, are, scalars
from topics.bindings.picking import Picker
from topics.decoding import bulk
from topics.errors import TopicsError

if TYPE_CHECKING:
    from topics.bindings.avro import Schemas

_Tree = dict[str, "_Tree"]
_BUILT_BYTES = 1 << 18  # a wanted field is built whole, at up to 120 times its size


class Table(NamedTuple):
    """Each field of every message: a scalar, an ``Other``, or UNSET where it is missing.

    ``absent`` marks tombstones, and the messages that ``failed`` gives reasons for.
    """

    columns: dict[str, list[Any]]
    absent: Mask
    failed: dict[int, str]


class Shape:
    """Reads the fields at some paths, each of which has a name.

    With ``wrapped``, a message may also be the ``payload`` of Kafka Connect's schema wrapper.
    """

    def __init__(
        self, paths: Mapping[str, Path], schemas: "Schemas | None", wrapped: bool = False
    ) -> None:
        self._schemas, self._wrapped = schemas, wrapped
        self._paths = paths
        # Field names are the user's, so the attributes that hold them are numbered instead.
        self._attributes: dict[str, str] = {}
        tree, wanted = _tree(paths.values()), list(paths.values())
        try:
            row = self._struct(tree)
            if wrapped and "payload" not in tree:
                row = msgspec.defstruct("Row", [("payload", row | None, UNSET)], bases=(row,))
                wanted += [("payload", *path) for path in wanted]
        except ValueError:
            raise TopicsError("a field's name cannot hold quotes or backslashes") from None
        self._type = row | None
        self._parsers, self._picker = codec.parsers(self._type), Picker(wanted)

    def parse(self, batch: Batch) -> Table:
        table = Table({name: [] for name in self._paths}, np.empty(len(batch), np.bool_), {})
        table.failed.update(batch.failed)
        small = batch.sizes <= outline.SMALL_BYTES
        routes: list[tuple[Mask, Callable[[bytes], Any]]] = [(batch.framed, self._parse_framed)]
        for encoding, mask in batch.encodings.items():
            routes.append((mask & small, self._parsers[encoding]))
            routes.append((mask & ~small, partial(self._parse_large, encoding)))
        routes = [route for route in routes if route[0].any()]
        for window in bulk.windows(batch.sizes, _BUILT_BYTES):
            values = batch.values[window]
            rows: list[Any] = [None] * len(values)
            for mask, parse in routes:
                origin = bulk.places_of(mask[window])
                parsed = bulk.each(parse, bulk.pick(values, mask[window]))
                for place, reason in parsed.failed.items():
                    table.failed[window.start + int(origin[place])] = reason
                if len(parsed.rows) == len(values):
                    rows = parsed.rows
                else:
                    list(map(rows.__setitem__, origin[parsed.places].tolist(), parsed.rows))
            self._extend(table, window, rows)
        return table

    def _extend(self, table: Table, window: slice, rows: list[Any]) -> None:
        if self._wrapped:
            payloads = map(getattr, rows, repeat("payload"), repeat(UNSET))
            rows = [
                row if inner is UNSET else inner for row, inner in zip(rows, payloads, strict=True)
            ]
        table.absent[window] = are(rows, None)
        for name, column in table.columns.items():
            column += scalars(self._column(name, rows))

    def _column(self, name: str, rows: Sequence[Any]) -> list[Any]:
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

    def _parse_large(self, encoding: codec.Encoding, value: bytes) -> Any:
        return msgspec.convert(self._picker.read(value, encoding), self._type)

    def _parse_framed(self, value: bytes) -> Any:
        if self._schemas is None:
            raise msgspec.DecodeError("this looks like Avro: give the binding a schema_registry")
        return msgspec.convert(self._schemas.read(value, self._picker), self._type)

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
