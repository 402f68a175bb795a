"""The file that ``edgesketch export`` writes.

After the magic bytes and a version come records, each a 32-bit length and a page. For each shard
there is one record that holds its :class:`Bundle`, in as many pages as it takes, then its pages.
Version 2 ends with one more such record, for the component ids of a graph with a feed. A graph
with no feed is still written as version 1.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import msgspec
import numpy as np

from topics.errors import TopicsError
from topics.pages import PAGE_BYTES, Bundle, Damaged, open_page, paginate

ARCHIVE_VERSION = 2

_MAGIC = b"\x89edgesketch\r\n"
_WORD = struct.Struct("<I")


class ArchiveWriter:
    """Writes an exported graph: each shard's description, and then its pages."""

    def __init__(self, file: BinaryIO, shards: int, labels: bool = False) -> None:
        self._file = file
        file.write(_MAGIC + _WORD.pack(ARCHIVE_VERSION if labels else 1) + _WORD.pack(shards))

    def begin_shard(self, bundle: Bundle) -> None:
        index = list(paginate([np.frombuffer(msgspec.msgpack.encode(bundle), np.uint8)]))
        self._file.write(_WORD.pack(len(index)))
        for page, _ in index:
            self.add_page(page)

    def add_page(self, page: bytes) -> None:
        self._file.write(_WORD.pack(len(page)) + page)


class ArchiveReader:
    """Reads shard by shard: :meth:`next_bundle`, then all of its :meth:`pages`."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        if file.read(len(_MAGIC)) != _MAGIC:
            raise TopicsError("it is not a file from 'edgesketch export'")
        if (version := self._word()) not in range(1, ARCHIVE_VERSION + 1):
            raise TopicsError(
                f"it has format version {version}, and this release reads up to {ARCHIVE_VERSION}"
            )
        self.shards, self.has_labels = self._word(), version > 1

    def next_bundle(self) -> Bundle:
        index = b"".join(open_page(self._page()) for _ in range(self._word()))
        try:
            return msgspec.msgpack.decode(index, type=Bundle)
        except msgspec.DecodeError:
            raise Damaged("its list of pages cannot be read") from None

    def pages(self, bundle: Bundle) -> Iterator[bytes]:
        for checksum in bundle.checksums:
            page = self._page()
            open_page(page, checksum)
            yield page

    def _page(self) -> bytes:
        size = self._word()
        if size > 2 * PAGE_BYTES:
            raise Damaged("a page has an impossible length")
        return self._exactly(size)

    def _word(self) -> int:
        return int(_WORD.unpack(self._exactly(_WORD.size))[0])

    def _exactly(self, size: int) -> bytes:
        data = self._file.read(size)
        if len(data) < size:
            raise Damaged("it is cut short")
        return data
