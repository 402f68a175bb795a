"""Named arrays as checksummed pages: the stored form of checkpoints and exported graphs.

A page is a codec byte, the size and CRC-32 of its plain content, then that content, compressed
where it pays. Every array starts on a new page.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cramjam
import msgspec
import numpy as np
from numpy.typing import NDArray

from topics.errors import TopicsError

PAGES_VERSION = 2
PAGE_BYTES = 768 << 10

_HEAD = struct.Struct("<BII")
_PLAIN, _LZ4 = 0, 1
_REST = 7  # pages not tried after one that would not compress


class Damaged(TopicsError):
    """Stored data is incomplete, or not what was written."""


class Bundle(msgspec.Struct):
    """Describes one graph on one shard: its header, its arrays and the checksum of each page."""

    graph: str
    header: dict[str, Any]
    arrays: list[tuple[str, str, list[int]]]
    checksums: list[int] = []

    @classmethod
    def of(cls, graph: str, header: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> "Bundle":
        return cls(graph, header, [(n, a.dtype.str, list(a.shape)) for n, a in arrays.items()])

    @property
    def nbytes(self) -> int:
        return sum(math.prod(shape) * np.dtype(kind).itemsize for _, kind, shape in self.arrays)


def windows(arrays: Iterable[NDArray[Any]]) -> Iterator[memoryview]:
    """The memory behind each page, in order."""
    for array in arrays:
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        for start in range(0, len(content), PAGE_BYTES):
            yield content[start : start + PAGE_BYTES]


def paginate(arrays: Iterable[NDArray[Any]]) -> Iterator[tuple[bytes, int]]:
    """Each page with its checksum."""
    resting = 0
    for content in windows(arrays):
        checksum = zlib.crc32(content)
        codec, body = _PLAIN, content
        if resting:
            resting -= 1
        elif len(small := cramjam.lz4.compress_block(content, store_size=False)) < 0.85 * len(body):
            codec, body = _LZ4, memoryview(small)
        elif len(content) == PAGE_BYTES:
            resting = _REST
        yield b"".join([_HEAD.pack(codec, len(content), checksum), body]), checksum


def open_page(page: bytes, checksum: int | None = None) -> memoryview:
    """The content of a page. It must match its own checksum, and ``checksum`` if one is given."""
    try:
        codec, size, stated = _HEAD.unpack_from(page)
        content = memoryview(page)[_HEAD.size :]
        if codec == _LZ4 and size <= PAGE_BYTES:
            content = memoryview(cramjam.lz4.decompress_block(content, output_len=size))
    except (struct.error, cramjam.DecompressionError):
        raise Damaged("a page cannot be read") from None
    if len(content) != size or zlib.crc32(content) != stated or checksum not in (None, stated):
        raise Damaged("a page does not match its checksum")
    return content
