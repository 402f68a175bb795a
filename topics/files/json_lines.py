"""JSON Lines: each line is what a message of the updates topic would be."""

from collections.abc import Callable, Sequence
from operator import attrgetter, methodcaller
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

from topics import codec
from topics.decoding import UpdateDecoder, bulk
from topics.decoding.collector import Collector
from topics.decoding.columns import from_lists
from topics.errors import TopicsError
from topics.files.headed import first_row
from topics.files.meaning import OP_WORDS
from topics.files.options import NO_COLUMN, ReadOptions
from topics.files.pieces import Account, BadRow, Items, Piece, shown
from topics.files.text import Text
from topics.updates import DEFAULT_GRAPH, Decoded, Refused

_Decode = Callable[[Sequence[bytes]], Decoded]
_FIELDS = ("u", "v", "w", "op")


class _Bad(NamedTuple):
    message: int
    item: int | None
    reason: str


class _Addressed(msgspec.Struct, gc=False):
    graph: str | None = None


_ADDRESS = msgspec.json.Decoder(_Addressed | list[msgspec.Raw]).decode


def read_json_lines(text: Text, options: ReadOptions, account: Account) -> Items:
    if first_row(text, ())[1].strip() in ("[", "{", "[{"):
        raise TopicsError("JSON Lines has one update a line; jq -c '.[]' turns an array into that")
    given = {name: field for name in _FIELDS if (field := getattr(options, name))}
    account.phrases += ["JSON Lines", *(f"{name} = {shown(f)}" for name, f in given.items())]
    decode = _renamed(given, options) if given or options.op_words else UpdateDecoder().decode
    for block in text.blocks():
        lines = list(map(bytes.strip, block.data.split(b"\n")))
        kept = bulk.sizes_of(lines) > 0
        if b"#" in block.data:
            kept &= ~np.fromiter(map(methodcaller("startswith", b"#"), lines), np.bool_)
        numbers, values = np.flatnonzero(kept) + block.line, bulk.pick(lines, kept)
        if not values:
            continue
        decoded = decode(values)
        names: list[str | None] = [None if g == DEFAULT_GRAPH else g for g in decoded.graphs]
        codes = decoded.graph
        if None in names and b'"default"' in block.data:
            codes = np.where(_says_default(values, decoded), len(names), codes)
            names.append(DEFAULT_GRAPH)
        places = decoded.message.astype(np.int64) << 32 | decoded.item
        start = 0
        for bad in [*_one_by_one(decoded.refused), None]:
            stop = len(places)
            if bad is not None:
                stop = int(np.searchsorted(places, bad.message << 32 | (bad.item or 0)))
            order = start + np.argsort(codes[start:stop], kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                if len(rows):
                    origin = numbers[decoded.message[rows]]
                    yield Piece(decoded.updates.take(rows), origin, names[codes[rows[0]]])
            if bad is not None:
                yield BadRow(int(numbers[bad.message]), _reason(bad, values[bad.message]))
            start = stop


def _one_by_one(refused: list[Refused]) -> list[_Bad]:
    each = [
        _Bad(message, item, reason)
        for message, items, reason, _ in refused
        for item in ([None] if items is None else items.tolist())
    ]
    return sorted(each, key=lambda bad: (bad.message, bad.item or 0))


def _reason(bad: _Bad, line: bytes) -> str:
    reason = bad.reason if bad.item is None else f"update {bad.item + 1} of its array: {bad.reason}"
    if line.decode(errors="ignore").encode() != line:
        return "it is not UTF-8; name the file's encoding, as in --encoding cp1252"
    if "missing required field" in reason:
        return f"{reason}; --u, --v, --w and --op name other fields"
    return reason


def _says_default(values: Sequence[bytes], decoded: Decoded) -> list[bool]:
    """Which updates name the default graph themselves. The decoder does not tell."""
    parsed = bulk.each(_ADDRESS, values)
    rows = dict(zip(parsed.places.tolist(), parsed.rows, strict=True))
    found = map(rows.get, decoded.message.tolist())
    return [
        getattr(_ADDRESS(row[item]) if isinstance(row, list) else row, "graph", None)
        == DEFAULT_GRAPH
        for row, item in zip(found, decoded.item.tolist(), strict=True)
    ]


def _renamed(given: dict[str, str], options: ReadOptions) -> _Decode:
    """A decoder of objects whose fields go by other names. A field that is named must be there."""
    deletes = {word: sign < 0 for word, sign in OP_WORDS.items()}
    if options.op_words is not None:
        deletes = dict(zip(options.op_words, (False, True), strict=True))
    words: Any = Literal[tuple(deletes)]
    kinds = {"u": int | str, "v": int | str, "w": float, "op": words, "graph": str}
    defaults = {"w": 1.0, "op": next(iter(deletes)), "graph": DEFAULT_GRAPH}
    unread = [name for name in ("w", "op") if given.get(name) == NO_COLUMN]
    rename = given | {name: f"\x7f{name}" for name in unread}
    if len({rename.get(name, name) for name in kinds}) < len(kinds):
        raise TopicsError("--u, --v, --w and --op must each name a different field")
    optional = [name for name in defaults if name in unread or name not in given]
    fields: list[Any] = [
        (name, kind, defaults[name]) if name in optional else (name, kind)
        for name, kind in kinds.items()
    ]
    try:
        shape = msgspec.defstruct("Row", fields, rename=rename, kw_only=True, gc=False)
    except ValueError as error:
        raise TopicsError(f"cannot read such a field: {codec.explain(error)}") from None
    parse = msgspec.json.Decoder(shape).decode

    def decode(values: Sequence[bytes]) -> Decoded:
        rows, places, failed = bulk.within_limits(parse, values, bulk.sizes_of(values), "json")
        u, v, w, ops, graphs = (list(map(attrgetter(name), rows)) for name in kinds)
        out = Collector()
        out.add(*from_lists(u, v, bytes(map(deletes.__getitem__, ops)), w), graphs, places)
        for place, reason in failed.items():
            out.refuse(place, reason)
        return out.finish()

    return decode
