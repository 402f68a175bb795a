"""Reading a few fields out of messages, and skipping the rest unparsed."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, partial
from itertools import repeat, takewhile
from operator import attrgetter, truth
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET

from topics import codec, outline
from topics.bindings import spellings
from topics.bindings.batch import Batch
from topics.bindings.picking import EVERY, Picker
from topics.decoding import bulk
from topics.errors import TopicsError
from topics.mapping.column import Mask
from topics.mapping.paths import Path, spell
from topics.mapping.values import Gapped, Values, are, inside

if TYPE_CHECKING:
    from topics.bindings.avro import Schemas

_Tree = dict[str, "_Tree"]
_BUILT_BYTES = 1 << 18  # a wanted field is built whole, at up to 120 times its size
_NO_SCHEMA = msgspec.Raw()
_NO_RECORD = "expected a map, or a text that holds one as JSON"


class Table(NamedTuple):
    """Each field of every message: a scalar, a list of them, an ``Other``, or UNSET.

    ``absent`` marks tombstones, and the messages that ``failed`` gives reasons for.
    """

    columns: dict[Path, Values]
    absent: Mask
    failed: dict[int, str]


class _Maps(NamedTuple):
    """The map at one path of each message that has it ``there``. Some may have come ``wrapped``."""

    maps: list[Any]
    there: Mask
    wrapped: bool


class Shape:
    """Reads the fields at some paths. Those in ``lists`` may hold a list.

    A text that stands where a map should is read as JSON. A message may be the ``payload`` of
    Kafka Connect's wrapper: unless ``enveloped``, only if it has a ``schema`` and no wanted field.
    """

    def __init__(
        self,
        paths: Iterable[Path],
        schemas: "Schemas | None" = None,
        lists: Collection[Path] = (),
        enveloped: bool = False,
    ) -> None:
        self._paths, self._lists = list(dict.fromkeys(paths)), lists
        self._schemas, self._enveloped = schemas, enveloped
        # Field names are the user's, so the attributes that hold them are numbered instead.
        self._attributes: dict[str, str] = {}
        self._structs: dict[Path, Any] = {}
        self._embedded: dict[Path, tuple[Callable[[bytes], Any], Picker]] = {}
        ends = [*self._paths, *((*path, EVERY) for path in lists)]
        self._wanted = [*ends, *((*end, tag) for end in ends for tag in spellings.TAGS)]
        tree, wanted = _tree(self._paths), self._wanted
        self._wrapped = not {"payload", "schema"} & tree.keys()
        try:
            row = self._struct(tree, ())
        except ValueError:
            raise TopicsError("a field's name cannot hold quotes or backslashes") from None
        self._top = [self._attributes[name] for name in tree]
        if self._wrapped:
            wrapper = [("payload", _loosely(row), UNSET), ("schema", msgspec.Raw, _NO_SCHEMA)]
            row = msgspec.defstruct("Row", wrapper, bases=(row,))
            wanted = [*wanted, *(("payload", *path) for path in wanted)]
        self._type, self._types = row | str | None, {row, *self._structs.values()}
        self._parsers = codec.parsers(self._type)
        self._picker = Picker(wanted, unparsed=["schema"] * self._wrapped)

    def parse(self, batch: Batch) -> Table:
        cells: dict[Path, list[Any]] = {path: [] for path in self._paths}
        types: dict[Path, set[type]] = {path: set() for path in self._paths}
        there = {path: np.empty(len(batch), np.bool_) for path in self._paths}
        absent, failed = np.empty(len(batch), np.bool_), dict(batch.failed)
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
                    failed[window.start + int(origin[place])] = reason
                if len(parsed.rows) == len(values):
                    rows = parsed.rows
                else:
                    list(map(rows.__setitem__, origin[parsed.places].tolist(), parsed.rows))
            found = self._maps(rows)
            absent[window] = ~found[()].there
            odd = absent[window]
            odd = odd & ~are(rows, None) if odd.any() else odd
            for at in np.flatnonzero(odd).tolist():
                if getattr(rows[at], "payload", UNSET) is not None:
                    failed[window.start + at] = _NO_RECORD
            for path in self._paths:
                maps = found[_named(path)[:-1]]
                some, kinds = self._column(path, maps, rows)
                cells[path] += some
                types[path] |= kinds
                there[path][window] = maps.there
        columns = {path: Values(cells[path], types[path]) for path in cells}
        columns |= {path: Gapped(columns[path], at) for path, at in there.items() if not at.all()}
        return Table(columns, absent, failed)

    def _maps(self, rows: list[Any]) -> dict[Path, _Maps]:
        """Each map on the way to the fields. The first is the message, or its wrapper's payload."""
        found: dict[Path, _Maps] = {}
        payloads = _fields(rows, "payload") if self._wrapped else []
        bare = payloads.count(UNSET)
        if wrapped := bare < len(payloads):
            all_wrapped = self._enveloped and not bare
            rows = payloads if all_wrapped else list(map(self._unwrapped, rows, payloads))
        top = _Maps(rows, np.ones(len(rows), np.bool_), wrapped)
        for path in sorted(self._structs, key=len):
            above = found[path[:-1]] if path else top
            level = _fields(above.maps, self._attributes[str(path[-1])]) if path else rows
            maps = list(filter(None, level))  # a struct is true, and what is absent is false
            if not self._types.issuperset(map(type, maps)):
                opened = map(self._opened, level, repeat(path))
                level = [each if type(each) in self._types else None for each in opened]
                maps = list(filter(None, level))
            there = above.there
            if len(maps) < len(level):
                there = np.zeros(len(rows), np.bool_)
                there[above.there] = (
                    np.frombuffer(bytes(map(truth, level)), np.bool_) if maps else 0
                )
            found[path] = _Maps(maps, there, wrapped)
        return found

    def _unwrapped(self, row: Any, payload: Any) -> Any:
        if payload is UNSET or self._enveloped:
            return row if payload is UNSET else payload
        wraps = len(row.schema) and all(getattr(row, name) is UNSET for name in self._top)
        return payload if wraps else row

    def _opened(self, value: Any, path: Path) -> Any:
        """The map that a text holds as JSON. Anything else stays as it is."""
        if type(value) is not str or not value.lstrip().startswith("{"):
            return value
        if path not in self._embedded:
            below = (each[len(path) :] for each in self._wanted if each[: len(path)] == path)
            self._embedded[path] = msgspec.json.Decoder(self._structs[path]).decode, Picker(below)
        (parse, picker), text = self._embedded[path], value.encode()
        try:
            if len(text) <= outline.SMALL_BYTES:
                return parse(text)
            return msgspec.convert(picker.read(text, "json"), self._structs[path])
        except codec.MALFORMED:
            return value

    def _column(self, path: Path, maps: _Maps, rows: list[Any]) -> tuple[list[Any], set[type]]:
        """The field of each of the maps, and the types among them. ``rows`` are the messages."""
        steps = _named(path)
        found = _fields(maps.maps, self._attributes[steps[-1]])
        for rest in path[len(steps) :]:
            found = list(map(inside, found, repeat(rest), repeat(False)))
        types = set(map(type, found))
        if not types <= spellings.SCALARS:
            found = list(map(_listed if path in self._lists else spellings.single, found))
            types = set(map(type, found))
        if maps.wrapped and types & {str, list} and path != ("op",):
            owners = bulk.pick(rows, maps.there)
            schemas = list(map(bytes, map(getattr, owners, repeat("schema"), repeat(b""))))
            scales = {schema: spellings.scale_at(schema, path) for schema in set(schemas)}
            if set(scales.values()) != {None}:
                pairs = zip(found, map(scales.get, schemas), strict=True)
                found = [cell if by is None else spellings.decimal(cell, by) for cell, by in pairs]
                types = set(map(type, found))
        return found, types

    def _parse_large(self, encoding: codec.Encoding, value: bytes) -> Any:
        return msgspec.convert(self._picker.read(value, encoding), self._type)

    def _parse_framed(self, value: bytes) -> Any:
        if self._schemas is None:
            raise msgspec.DecodeError("this looks like Avro: give the binding a schema_registry")
        return msgspec.convert(self._schemas.read(value, self._picker), self._type)

    def _struct(self, tree: _Tree, path: Path) -> Any:
        fields, rename = [], {}
        for name, inner in tree.items():
            attribute = self._attributes.setdefault(name, f"field{len(self._attributes)}")
            kind = _loosely(self._struct(inner, (*path, name))) if inner else Any
            fields.append((attribute, kind, UNSET))
            rename[attribute] = name
        self._structs[path] = msgspec.defstruct("Fields", fields, rename=rename, gc=False)
        return self._structs[path]


def _loosely(struct: Any) -> Any:
    """Another kind of event may use the same name for something that is not a map."""
    return struct | list[Any] | str | float | bool | None


def _fields(rows: Sequence[Any], attribute: str) -> list[Any]:
    try:
        return list(map(attrgetter(attribute), rows))
    except AttributeError:
        return list(map(getattr, rows, repeat(attribute), repeat(UNSET)))


def _listed(value: Any) -> Any:
    if type(value) is not list:
        return spellings.single(value)
    plain = set(map(type, value)) <= spellings.SCALARS
    return value if plain else list(map(spellings.single, value))


@cache
def _named(path: Path) -> tuple[str, ...]:
    """The steps before the first index."""
    return tuple(map(str, takewhile(lambda step: isinstance(step, str), path)))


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
