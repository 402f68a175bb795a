"""The decoder of the updates topic."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, Literal

import msgspec
import numpy as np

from topics import codec
from topics.decoding import bulk, packed
from topics.decoding.collector import Collector
from topics.decoding.columns import from_lists
from topics.errors import TopicsError
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING
from topics.updates import DEFAULT_GRAPH, Decoded


class Update(msgspec.Struct, gc=False):
    u: int | str
    v: int | str
    w: float = 1.0
    op: Literal["insert", "delete"] = "insert"
    graph: str = DEFAULT_GRAPH


class _Bare(Update, forbid_unknown_fields=True, gc=False):
    """An update with nothing else in it, and so nothing nested."""


class _Versioned(msgspec.Struct):
    packed: Any = None


def _parsers(shape: Any) -> dict[codec.Encoding, Any]:
    json, msgpack = msgspec.json.Decoder(shape), msgspec.msgpack.Decoder(shape)
    return {"json": json.decode, "msgpack": msgpack.decode}


_ONE, _BARE_ARRAY, _ANY_ARRAY = _parsers(Update), _parsers(list[_Bare]), _parsers(list[msgspec.Raw])
_MSGPACK_MAP = np.isin(np.arange(256), [*range(0x80, 0x90), 0xDE, 0xDF])
_LARGEST_LIKELY_UPDATE = 4096


class UpdateDecoder:
    """Single updates, arrays of them and packed batches, in JSON or MessagePack, in any mix."""

    needs_keys = False

    def decode(
        self, values: Sequence[bytes | None], keys: Sequence[bytes | None] | None = None
    ) -> Decoded:
        out = Collector()
        present: Sequence[Any] = values if all(values) else [value or b"\0" for value in values]
        first = np.frombuffer(bytes(map(itemgetter(0), present)), np.uint8)
        json, msgpack = first == ord("{"), _MSGPACK_MAP[first]
        if msgpack.any():  # large maps are packed batches, which need no scan for nesting
            msgpack &= bulk.sizes_of(present) <= _LARGEST_LIKELY_UPDATE
        others = _Others(out)
        left = ~(json | msgpack)
        if json.any():
            for place, reason in _singles(out, present, json, "json").items():
                out.refuse(place, None, reason)
        if msgpack.any():
            left[list(_singles(out, present, msgpack, "msgpack"))] = True
        for place in np.flatnonzero(left).tolist():
            others.read(place, values[place])
        others.finish()
        return out.finish()


def _singles(
    out: Collector, values: Sequence[bytes], mask: Any, encoding: codec.Encoding
) -> dict[int, str]:
    """Take the chosen messages that are one update each, and say why the others are not."""
    origin = bulk.places_of(mask)
    rows, places, failed = bulk.within_limits(_ONE[encoding], bulk.pick(values, mask), encoding)
    _add(out, rows, origin[places])
    return {int(origin[place]): reason for place, reason in failed.items()}


def _add(
    out: Collector, rows: list[Update], message: bulk.Places, item: bulk.Places | None = None
) -> None:
    # The interpreter caches these attribute loads, which makes them faster than attrgetter.
    u, v, w = [row.u for row in rows], [row.v for row in rows], [row.w for row in rows]
    deletes = bytes([row.op == "delete" for row in rows])
    out.add(*from_lists(u, v, deletes, w), [row.graph for row in rows], message, item)


class _Others:
    """Messages that are looked at one by one. Their rows still become columns together."""

    def __init__(self, out: Collector) -> None:
        self._out = out
        self._singles: dict[int, Update] = {}
        self._rows: list[Update] = []
        self._arrays: dict[int, bulk.Places] = {}

    def read(self, place: int, value: bytes | None) -> None:
        try:
            self._read(place, value)
        except (TopicsError, *codec.MALFORMED) as error:
            self._out.refuse(place, None, codec.explain(error))

    def finish(self) -> None:
        if self._singles:
            _add(self._out, list(self._singles.values()), np.array(list(self._singles), np.int32))
        if self._rows:
            items = list(self._arrays.values())
            message = np.repeat(np.array(list(self._arrays), np.int32), list(map(len, items)))
            _add(self._out, self._rows, message, np.concatenate(items))

    def _read(self, place: int, value: bytes | None) -> None:
        if not value:
            raise TopicsError(f"the message's value is {'null' if value is None else 'empty'}")
        if len(value) > MAX_MESSAGE_BYTES:
            raise TopicsError(codec.too_large(len(value), MAX_MESSAGE_BYTES))
        encoding = codec.encoding_of(value)
        if encoding == "json":
            value = value.removeprefix(codec.BOM).lstrip(b" \t\r\n")
        if value[:1] == b"{":
            self._single(place, value, encoding)
        elif encoding == "msgpack" and _MSGPACK_MAP[value[0]]:
            self._map(place, value)
        elif encoding == "msgpack" or value[:1] == b"[":
            self._array(place, value, encoding)
        else:
            raise TopicsError("not an update: expected a JSON or MessagePack map or array")

    def _single(self, place: int, value: bytes, encoding: codec.Encoding) -> None:
        row = _ONE[encoding](value)
        if len(value) > MAX_NESTING and codec.too_deep(codec.decode(value)):
            raise TopicsError(codec.TOO_DEEP)
        self._singles[place] = row

    def _map(self, place: int, value: bytes) -> None:
        try:
            self._single(place, value, "msgpack")
            return
        except msgspec.ValidationError:
            version = codec.decode(value, _Versioned).packed
            if version is None:
                raise
        if version != packed.VERSION:
            raise TopicsError(packed.unknown_version(version))
        batch = codec.decode(value, packed.Packed)
        updates, faults = packed.unpack(batch)
        message = np.full(len(updates), place, np.int32)
        item = np.arange(len(updates), dtype=np.int32)
        self._out.add(updates, faults, batch.graph, message, item)

    def _array(self, place: int, value: bytes, encoding: codec.Encoding) -> None:
        try:
            rows = _BARE_ARRAY[encoding](value)
            items = np.arange(len(rows), dtype=np.int32)
        except codec.MALFORMED:
            raw = list(map(bytes, _ANY_ARRAY[encoding](value)))
            rows, items, failed = bulk.within_limits(_ONE[encoding], raw, encoding, MAX_NESTING - 1)
            for item, reason in failed.items():
                self._out.refuse(place, item, reason)
        self._rows += rows
        self._arrays[place] = items
