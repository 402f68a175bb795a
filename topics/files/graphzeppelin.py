"""GraphZeppelin's stream: ``u32 n, u64 updates``, then records of ``u8 type, u32 u, u32 v``."""

import struct

import numpy as np

from topics.errors import TopicsError
from topics.files.declared import with_declared
from topics.files.options import ReadOptions
from topics.files.pieces import BATCH, Account, BadRow, Items, Piece, no_columns
from topics.files.source import Source
from topics.updates import Updates

_HEADER = struct.Struct("<IQ")
_RECORD = 9


def is_graphzeppelin(source: Source) -> bool:
    """The format has no mark, but no other file is just as long as its first bytes would say."""
    head = source.peek(_HEADER.size)
    return len(head) == _HEADER.size and source.plain_size == _size(_HEADER.unpack(head)[1])


def read_graphzeppelin(source: Source, options: ReadOptions, account: Account) -> Items:
    no_columns(options, "GraphZeppelin's format")
    head = source.read(_HEADER.size)
    if len(head) < _HEADER.size:
        raise TopicsError(f"a GraphZeppelin stream starts with a header of {_HEADER.size} bytes")
    vertices, updates = _HEADER.unpack(head)
    account.unit = "record"
    account.phrases.append(f"GraphZeppelin stream, {vertices:,} vertices")
    items = _records(source, vertices, updates)
    return with_declared(items, range(vertices), updates) if options.isolated else items


def _size(updates: int) -> int:
    return _HEADER.size + _RECORD * updates


def _records(source: Source, vertices: int, declared: int) -> Items:
    def mismatch(size: int) -> BadRow:
        promise = f"the GraphZeppelin header declares {declared:,} updates"
        return BadRow(None, f"{promise}, or {_size(declared):,} bytes, but there are {size:,}")

    if source.plain_size not in (None, _size(declared)):
        yield mismatch(source.plain_size or 0)
    size = _HEADER.size
    while data := source.read(_RECORD * BATCH):
        first = (size - _HEADER.size) // _RECORD + 1
        size += len(data)
        if len(data) >= _RECORD:
            items = list(_batch(data, first, vertices))
            del data  # the next read can have its memory
            yield from items
            del items
    if source.plain_size is None and size != _size(declared):
        yield mismatch(size)


def _batch(data: bytes, first: int, vertices: int) -> Items:
    count = len(data) // _RECORD
    kinds = np.ndarray(count, np.uint8, data, 0, _RECORD).copy()
    # One strided pass takes both ids; all that follows runs on contiguous memory.
    pairs = np.ndarray(count, "<u8", data, 1, _RECORD).copy()
    sound = kinds.max() <= 1 and pairs.view("<u4").max() < vertices
    u = (pairs & np.uint64(0xFFFFFFFF)).view(np.int64)
    pairs >>= np.uint64(32)
    updates = Updates(u, pairs.view(np.int64), 1 - 2 * kinds.view(np.int8))
    if sound:
        yield Piece(updates, range(first, first + count))
        return
    largest, start = np.maximum(updates.u, updates.v), 0
    for bad in [*np.flatnonzero((kinds > 1) | (largest >= vertices)).tolist(), count]:
        if bad > start:
            yield Piece(updates.take(slice(start, bad)), range(first + start, first + bad))
        if bad < count and kinds[bad] > 1:
            yield BadRow(first + bad, f"the type is {kinds[bad]}, not 0 (insert) or 1 (delete)")
        elif bad < count:
            yield BadRow(first + bad, f"vertex {largest[bad]} is not below the declared {vertices}")
        start = bad + 1
