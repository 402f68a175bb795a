"""The decoder of the updates topic."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from topics import codec, outline
from topics.decoding import arrays, bulk, packed
from topics.decoding.collector import Collector
from topics.decoding.rows import Update, columns_of
from topics.errors import TopicsError
from topics.limits import MAX_MESSAGE_BYTES, MAX_NESTING, MAX_REASONS
from topics.updates import Decoded


class _Bare(Update, forbid_unknown_fields=True, gc=False):
    """An update with nothing else in it, and so nothing nested unless its time is long."""


class _ShortOp(Update, gc=False):
    op: Annotated[str, msgspec.Meta(max_length=100)] = "insert"  # type: ignore[assignment]


class _Versioned(msgspec.Struct):
    packed: msgspec.Raw = msgspec.Raw(b"\xc0")


class _Parser:
    """Parses one shape. msgspec quotes a wrong ``op`` whole, which can take 50 times its size, so a
    value that may hold a very long one is first parsed as ``probe``, which refuses it unquoted.
    """

    _LONG_BYTES = 1 << 20

    def __init__(self, shape: Any, probe: Any) -> None:
        self._parse, self._probe = codec.parsers(shape), codec.parsers(probe)

    def up_to(self, size: int, encoding: codec.Encoding) -> Callable[[bytes], Any]:
        """A parser for values of at most ``size`` bytes."""
        parse = self._parse[encoding]
        if size <= self._LONG_BYTES:
            return parse

        def carefully(value: bytes) -> Any:
            if len(value) > self._LONG_BYTES and _may_quote_much(value, encoding):
                self._probe[encoding](value)
            return parse(value)

        return carefully


def _may_quote_much(value: bytes, encoding: codec.Encoding) -> bool:
    if encoding == "msgpack":
        return b"op\xdb" in value  # a text of 64 KiB or more
    return not value.isascii() or b"\\u" in value  # one wide character widens a whole str


_ONE, _BARE_ARRAY = _Parser(Update, _ShortOp), _Parser(list[_Bare], list[_ShortOp])
_MSGPACK_MAP = np.isin(np.arange(256), list(outline.MAPS))
_LARGEST_LIKELY_UPDATE = 4096
_SHORTEST_UPDATE = {"json": len(b'{"u":1,"v":2}'), "msgpack": len(b"\x82\xa1u\1\xa1v\2")}
_TOO_SHORT = "an update must be a map with the fields u and v"
_MOST_WAITING_ROWS = 1 << 15


class UpdateDecoder:
    """Single updates, arrays of them and packed batches, in JSON or MessagePack, in any mix."""

    needs_keys = False
    bindings = ()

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
                out.refuse(place, reason)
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
    chosen = bulk.pick(values, mask)
    sizes = bulk.sizes_of(chosen)
    parse = _ONE.up_to(int(sizes.max()), encoding)
    rows, places, failed = bulk.within_limits(parse, chosen, sizes, encoding)
    _add(out, rows, encoding, origin[places])
    return {int(origin[place]): reason for place, reason in failed.items()}


def _add(
    out: Collector,
    rows: list[Update],
    encoding: codec.Encoding,
    message: bulk.Places,
    item: bulk.Places | None = None,
) -> None:
    out.add(*columns_of(rows, encoding), [row.graph for row in rows], message, item)


class _Others:
    """Messages that are looked at one by one. Their rows still become columns together."""

    def __init__(self, out: Collector) -> None:
        self._out = out
        self._singles: dict[int, Update] = {}
        self._rows: list[Update] = []
        self._arrays: list[tuple[int, bulk.Places]] = []
        self._encoding: codec.Encoding = "json"  # of all that wait

    def read(self, place: int, value: bytes | None) -> None:
        try:
            self._read(place, value)
        except (TopicsError, *codec.MALFORMED) as error:
            self._out.refuse(place, codec.explain(error))

    def finish(self) -> None:
        if self._singles:
            places = np.array(list(self._singles), np.int32)
            _add(self._out, list(self._singles.values()), self._encoding, places)
            self._singles = {}
        self._flush()

    def _flush(self) -> None:
        if self._rows:
            places, items = zip(*self._arrays, strict=True)
            message = np.repeat(np.array(places, np.int32), list(map(len, items)))
            _add(self._out, self._rows, self._encoding, message, np.concatenate(items))
        self._rows, self._arrays = [], []

    def _read(self, place: int, value: bytes | None) -> None:
        if not value:
            raise TopicsError(f"the message's value is {'null' if value is None else 'empty'}")
        if len(value) > MAX_MESSAGE_BYTES:
            raise TopicsError(codec.too_large(len(value), MAX_MESSAGE_BYTES))
        encoding = codec.encoding_of(value)
        if encoding != self._encoding:
            self.finish()
            self._encoding = encoding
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
        row = _ONE.up_to(len(value), encoding)(value)
        if len(value) > MAX_NESTING and bulk.is_deep(value, encoding):
            raise TopicsError(codec.TOO_DEEP)
        self._singles[place] = row

    def _map(self, place: int, value: bytes) -> None:
        try:
            self._single(place, value, "msgpack")
            return
        except msgspec.ValidationError:
            raw = codec.decode(value, _Versioned).packed
            version = msgspec.msgpack.decode(raw) if len(raw) <= outline.SMALL_BYTES else "?"
            if version is None:
                raise
        if version != packed.VERSION:
            raise TopicsError(packed.unknown_version(version))
        batch = codec.decode(value, packed.Packed)
        updates, faults = packed.unpack(batch)
        message = np.broadcast_to(np.int32(place), len(updates))
        item = np.arange(len(updates), dtype=np.int32)
        self._out.add(updates, faults, batch.graph, message, item)

    def _array(self, place: int, value: bytes, encoding: codec.Encoding) -> None:
        # A sound update is so long in JSON that any array of them may be parsed at once.
        if encoding == "json" and self._bare(place, value, encoding, 0) is not None:
            return
        start, reasons = 0, list[str]()
        for piece in arrays.cut(value, encoding):
            count = self._bare(place, piece, encoding, start) if encoding == "msgpack" else None
            start += self._mixed(place, piece, encoding, start, reasons) if count is None else count

    def _bare(self, place: int, array: bytes, encoding: codec.Encoding, start: int) -> int | None:
        """Take an array that holds updates and nothing else, and count them. Else None."""
        try:
            rows = _BARE_ARRAY.up_to(len(array), encoding)(array)
        except codec.MALFORMED:
            return None
        if any([len(row.t) >= MAX_NESTING << (encoding == "json") for row in rows]):  # noqa: C419
            return None
        self._keep(place, rows, np.arange(start, start + len(rows), dtype=np.int32))
        return len(rows)

    def _mixed(
        self, place: int, array: bytes, encoding: codec.Encoding, start: int, reasons: list[str]
    ) -> int:
        """Take or refuse each item, and count them. ``reasons`` are the message's so far."""
        raw: Sequence[Any] = arrays.items_of(array, encoding)
        sizes = bulk.sizes_of(raw)
        # An exception for each of four million one-byte items would take too long.
        likely = sizes >= _SHORTEST_UPDATE[encoding]
        if not likely.all():
            self._out.refuse_items(place, start + bulk.places_of(~likely), _TOO_SHORT)
        raw, origin = list(map(bytes, bulk.pick(raw, likely))), start + bulk.places_of(likely)
        parse = _ONE.up_to(len(array), encoding)
        parsed = bulk.within_limits(parse, raw, sizes[likely], encoding, MAX_NESTING - 1)
        refused: dict[str, list[int]] = {}
        for at, reason in sorted(parsed.failed.items()):
            if reason not in reasons:
                if len(reasons) > MAX_REASONS:  # the last is merged with others in any case
                    reason = reasons[-1]
                else:
                    reasons.append(reason)
            refused.setdefault(reason, []).append(at)
        for reason, places in refused.items():
            self._out.refuse_items(place, origin[places], reason)
        self._keep(place, parsed.rows, origin[parsed.places])
        return len(sizes)

    def _keep(self, place: int, rows: list[Update], items: bulk.Places) -> None:
        self._rows += rows
        self._arrays.append((place, items))
        if len(self._rows) > _MOST_WAITING_ROWS:
            self._flush()
