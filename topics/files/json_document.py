"""A file that is one JSON value: an array of records, or the node-link form of networkx and D3."""

import re
from dataclasses import replace

import msgspec
import numpy as np

from topics import codec
from topics.errors import TopicsError
from topics.files.options import ReadOptions
from topics.files.pieces import BATCH, Account, Items, Piece
from topics.files.source import Source
from topics.limits import MAX_MESSAGE_BYTES

_Raws = list[msgspec.Raw]
_GRAPH_KEYS = rb'"(directed|multigraph|nodes|links|edges)"\s*:'


class _NodeLink(msgspec.Struct):
    nodes: _Raws = []
    links: _Raws | None = None
    edges: _Raws | None = None


def is_document(first: str) -> bool:
    """Given the first line that is not empty. In JSON Lines that is a whole value."""
    if re.fullmatch(r"\[?\s*\{?|\[\s*\{.*,", first):
        return bool(first)
    lists = re.search(r'"(links|edges)"\s*:\s*\[', first) and re.search(r'"nodes"\s*:', first)
    return bool(re.match(rb"\{\s*" + _GRAPH_KEYS, first[:200].encode(errors="ignore")) and lists)


def is_long_document(source: Source) -> bool:
    """Whether the file starts as JSON does, and its first line is too long for JSON Lines."""
    if not re.match(rb"(\xef\xbb\xbf)?\s*(\[\s*\{|\{\s*" + _GRAPH_KEYS + rb")", source.peek(512)):
        return False
    sizes = (1 << 12, 1 << 16, MAX_MESSAGE_BYTES + 1)  # a pipe should not be kept waiting
    return all(len(head := source.peek(size)) == size and b"\n" not in head for size in sizes)


def read_document(data: bytes, options: ReadOptions, account: Account) -> Items:
    account.unit = "record"
    try:
        document = msgspec.json.decode(data, type=_Raws | _NodeLink)
    except codec.MALFORMED as error:
        raise TopicsError(
            f"it is not one JSON array or object ({codec.explain(error)}); if each line is one, "
            "pass --format jsonl"
        ) from None
    if isinstance(document, list):
        account.phrases.append("JSON array")
        yield from _records(document, options, account)
        return
    links = document.edges if document.links is None else document.links
    if links is None and not options.nodes:
        raise TopicsError("a JSON object must have a list called links or edges")
    account.phrases.append("node-link JSON")
    yield from _records(document.nodes if options.nodes else links or [], options, account)
    if document.nodes and options.isolated and not options.nodes:
        yield from _nodes(document.nodes, options, account)


def _nodes(nodes: _Raws, options: ReadOptions, account: Account) -> Items:
    """A node with no ``id`` goes by its place, as in D3."""
    if (options.u_prefix or "") != (options.v_prefix or "") or options.ids:
        raise TopicsError("its nodes are on neither side, so take no prefix: pass --no-isolated")
    if not re.search(rb'"id"\s*:', bytes(nodes[0])):
        nodes = [msgspec.Raw(b'{"id":%d}' % place) for place in range(len(nodes))]
    chosen = replace(ReadOptions(nodes=True, u="id"), u_prefix=options.u_prefix, null=options.null)
    for item in _records(nodes, chosen, Account(doubts=account.doubts)):
        yield item._replace(mentions=True) if isinstance(item, Piece) else item


def _records(raws: _Raws, options: ReadOptions, account: Account) -> Items:
    from topics.files.json_records import JsonRecords  # every file is tested for being JSON

    records = None
    for start in range(0, len(raws), BATCH):
        values = list(map(bytes, raws[start : start + BATCH]))
        records = records or JsonRecords(values, options, account)
        yield from records.items(values, start + 1 + np.arange(len(values)))
