"""JSON Lines: each line is an object, or an array of them. Our own updates take a short cut."""

from collections.abc import Sequence
from operator import methodcaller

import msgspec
import numpy as np

from topics.decoding import UpdateDecoder, bulk
from topics.files import doubts
from topics.files.json_records import JsonRecords
from topics.files.options import ReadOptions
from topics.files.pieces import Account, Items, Piece
from topics.files.text import Block, Text
from topics.mapping.column import Ints
from topics.updates import DEFAULT_GRAPH, Decoded


class _Addressed(msgspec.Struct, gc=False):
    graph: str | None = None


_ADDRESS = msgspec.json.Decoder(_Addressed | list[msgspec.Raw]).decode
_ITEMS = msgspec.json.Decoder(list[msgspec.Raw]).decode


def read_json_lines(text: Text, options: ReadOptions, account: Account) -> Items:
    account.phrases.append("JSON Lines")
    records, own = None, UpdateDecoder()
    for block in text.blocks():
        values, numbers = _lines(block)
        if not values:
            continue
        if records is None:
            sample = _objects(values[: doubts.SAMPLE_ROWS], numbers)[0]
            records = JsonRecords(sample, options, account)
        if records.is_own and not (decoded := own.decode(values)).refused:
            if decoded.updates.names is not None:
                doubts.of_null_words(decoded.updates.names, account)
            yield from _by_graph(decoded, values, numbers, b'"default"' in block.data)
        else:
            yield from records.items(*_objects(values, numbers))


def _lines(block: Block) -> tuple[Sequence[bytes], Ints]:
    """The lines that are neither blank nor comments, without their padding; and their numbers."""
    lines, data = block.data.split(b"\n"), np.frombuffer(block.data, np.uint8)
    lines.pop()
    ends = np.flatnonzero(data == ord("\n"))
    firsts = data[np.append(0, ends[:-1] + 1)]
    if (firsts > ord("#")).all() and (data[ends - 1] > ord(" ")).all():
        return lines, np.arange(len(lines)) + block.line
    lines = list(map(bytes.strip, lines))
    kept = bulk.sizes_of(lines) > 0
    if b"#" in block.data:
        kept &= ~np.fromiter(map(methodcaller("startswith", b"#"), lines), np.bool_)
    return bulk.pick(lines, kept), np.flatnonzero(kept) + block.line


def _objects(values: Sequence[bytes], lines: Ints) -> tuple[Sequence[bytes], Ints, Ints | None]:
    """With each array replaced by its items; the line of each; and its place there, from 1."""
    arrays = np.fromiter(map(methodcaller("startswith", b"["), values), np.bool_, len(values))
    if not arrays.any():
        return values, lines, None
    parsed = bulk.each(_ITEMS, bulk.pick(values, arrays))
    items = dict(zip(np.flatnonzero(arrays)[parsed.places].tolist(), parsed.rows, strict=True))
    groups = [items.get(at, [value]) for at, value in enumerate(values)]
    counts = np.fromiter(map(len, groups), np.int64, len(groups))
    origin = np.repeat(np.arange(len(groups)), counts)
    places = np.arange(len(origin)) - np.searchsorted(origin, origin) + 1
    objects = [bytes(item) for group in groups for item in group]
    return objects, lines[origin], places * np.isin(origin, list(items))


def _by_graph(decoded: Decoded, values: Sequence[bytes], lines: Ints, may_name: bool) -> Items:
    names: list[str | None] = [None if g == DEFAULT_GRAPH else g for g in decoded.graphs]
    codes = decoded.graph
    if None in names and may_name:
        codes = np.where(_says_default(values, decoded), len(names), codes)
        names.append(DEFAULT_GRAPH)
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if len(rows):
            origin = lines[decoded.message[rows]]
            yield Piece(decoded.updates.take(rows), origin, names[codes[rows[0]]])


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
