"""Messages framed for a Schema Registry: which schema, then the datum.

The frame is a zero byte and a big-endian id of 4 bytes, or the byte 1 and a GUID of 16.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import UUID

import fastavro
import msgspec

from topics import codec, limits
from topics.bindings.batch import FRAME_BYTES
from topics.bindings.datum import Schema, Unusable
from topics.bindings.picking import Picker
from topics.bindings.registry import TOO_LARGE, Entry, Registry
from topics.decoding import bulk

_IDS = range(2**31)
_DOUBT_SECONDS = 10
_MOST_REMEMBERED = 4096
_DEEPEST_SCHEMA = 8 * limits.MAX_NESTING  # a level of the datum takes several of the schema
_NOT_ASKED = (
    "was not looked up: the messages around it name too many schemas. One batch gets "
    f"{limits.MAX_BAD_SCHEMAS} bad schema ids, {limits.MAX_REGISTRY_REQUESTS:,} requests "
    f"and {limits.MAX_HELD_SCHEMA_BYTES:,} bytes of schemas"
)

_Read = Callable[[bytes, Picker], Any]


class _Known(NamedTuple):
    read: _Read
    size: int


class Schemas:
    """The schemas of one registry. ``prepare`` does all the asking, so ``read`` never waits."""

    def __init__(self, url: str) -> None:
        self._registry = Registry(url)
        self._known: dict[bytes, _Known] = {}  # by frame
        self._unusable: dict[bytes, tuple[float, str]] = {}

    def prepare(self, values: Iterable[bytes]) -> None:
        """Look up the schemas of a batch of framed messages. Raises Unavailable."""
        frames = Counter(value[: FRAME_BYTES[value[0]]] for value in values)
        uses = {frame: count for frame, count in frames.items() if not _fault(frame)}
        self._forget(uses)
        new = [n for n in uses if n not in self._known and n not in self._unusable]
        # If some must go unasked, let it be junk: real ids are used again, and count up from 1.
        new.sort(key=lambda frame: (-uses[frame], frame))
        registry, bad = self._registry, 0
        last_byte = registry.received + limits.MAX_HELD_SCHEMA_BYTES - self._held()
        last_request = registry.requests + limits.MAX_REGISTRY_REQUESTS
        for frame in new:
            spent = bad >= limits.MAX_BAD_SCHEMAS or registry.requests >= last_request
            if spent or registry.received >= last_byte:
                break
            before = registry.received
            try:
                self._known[frame] = _Known(self._reader(frame), registry.received - before)
            except Unusable as error:
                self._unusable[frame] = (time.monotonic() + _DOUBT_SECONDS, str(error))
                bad += 1

    def read(self, value: bytes, picker: Picker) -> Any:
        """What the picker wants of a prepared message. Raises one of ``codec.MALFORMED``."""
        frame = value[: FRAME_BYTES[value[0]]]
        if known := self._known.get(frame):
            return known.read(value[len(frame) :], picker)
        if fault := _fault(frame):
            raise Unusable(fault)
        raise Unusable(f"schema {_id(frame)} {self._unusable.get(frame, (0, _NOT_ASKED))[1]}")

    def _held(self) -> int:
        return sum(known.size for known in self._known.values())

    def _forget(self, needed: dict[bytes, int]) -> None:
        """Make room, but keep what this batch needs."""
        held = self._held()
        crowded = len(self._known) > _MOST_REMEMBERED or held > limits.MAX_HELD_SCHEMA_BYTES // 4
        if crowded and not needed.keys() <= self._known.keys():
            self._known = {n: known for n, known in self._known.items() if n in needed}
        now = time.monotonic()
        recent = list(self._unusable.items())[-_MOST_REMEMBERED:]
        self._unusable = {frame: doubt for frame, doubt in recent if now < doubt[0]}

    def _reader(self, frame: bytes) -> _Read:
        last_byte = self._registry.received + limits.MAX_SCHEMA_BYTES
        entry = self._registry.get(f"/schemas/{'guids' if frame[0] else 'ids'}/{_id(frame)}")
        if entry.schema_type == "JSON":
            return _read_json
        if entry.schema_type != "AVRO":
            raise Unusable(f"is {entry.schema_type[:28]!r}; only Avro and JSON are read")
        texts = self._texts(entry, set(), last_byte)
        named: dict[str, Any] = {}
        try:
            parsed = [fastavro.parse_schema(_checked(text), named) for text in texts]
            return Schema(parsed[-1], named).read
        except Unusable:
            raise
        except Exception as error:  # fastavro raises many unrelated types
            raise Unusable(f"is not valid Avro: {codec.explain(error)}") from None

    def _texts(self, entry: Entry, seen: set[str], last_byte: int) -> list[str]:
        """The schemas that this one refers to, each after those it needs, and then itself."""
        if self._registry.received > last_byte:
            raise Unusable(f"{TOO_LARGE}, with its references")
        texts = []
        for reference in entry.references or ():
            _check_names([reference.subject])
            path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            if path in seen:
                continue
            seen.add(path)
            if len(seen) > limits.MAX_REFERENCES:
                raise Unusable(f"has more than {limits.MAX_REFERENCES} references")
            try:
                inner = self._registry.get(path)
            except Unusable as error:
                raise Unusable(f"refers to {path:.200}, which {error}") from None
            texts += self._texts(inner, seen, last_byte)
        return [*texts, entry.schema]


def _id(frame: bytes) -> int | UUID:
    return UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:])


def _fault(frame: bytes) -> str | None:
    if len(frame) < FRAME_BYTES[frame[0]]:
        return "too short to hold a schema id"
    if not frame[0] and _id(frame) not in _IDS:
        return f"schema {_id(frame)} cannot exist: an id is at most {_IDS[-1]:,}"
    return None


def _checked(text: str) -> Any:
    """A schema that is safe to parse. A namespace is copied into every name under it."""
    schema = msgspec.json.decode(text)
    if codec.too_deep(schema, _DEEPEST_SCHEMA):
        raise Unusable(f"is {codec.TOO_DEEP}")
    for level in codec.levels(schema):
        for node in level:
            if isinstance(node, dict) and "type" in node:
                symbols = node.get("symbols")
                _check_names([node.get("name"), node.get("namespace")])
                _check_names(symbols if isinstance(symbols, list) else ())
    return schema


def _check_names(names: Iterable[object]) -> None:
    if any(isinstance(name, str) and len(name) > limits.MAX_SCHEMA_NAME for name in names):
        raise Unusable(f"has a name of more than {limits.MAX_SCHEMA_NAME} characters")


def _read_json(body: bytes, picker: Picker) -> Any:
    if bulk.is_deep(body, "json"):
        raise Unusable(codec.TOO_DEEP)
    return picker.read(body, "json")
