"""Text in any encoding and with any line end, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from topics.errors import TopicsError
from topics.files.source import Source

BLOCK_BYTES = 1 << 20
MAX_LINE_BYTES = 32 << 20  # a METIS line holds every neighbour of a vertex
MAX_WHOLE_BYTES = 256 << 20
_MAX_BLOCKS_AHEAD = 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Block(NamedTuple):
    """Lines that each end in a line feed, and the number of the first."""

    data: bytes
    line: int

    def text(self) -> str:
        """Bytes that are not UTF-8 survive: they matter only in a cell that is used."""
        return self.data.decode(errors="surrogateescape")

    def cut(self, size: int) -> Iterator["Block"]:
        """The same lines, in blocks of about ``size`` bytes."""
        start, line = 0, self.line
        while start < len(self.data):
            stop = self.data.find(b"\n", start + size) + 1 or len(self.data)
            yield Block(self.data[start:stop], line)
            start, line = stop, line + self.data.count(b"\n", start, stop)


class Text:
    """A text that can be looked at from its start, and then read once."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.encoding = _encoding(source.peek(4096), encoding)
        self._chunks = _utf8(source, self.encoding)
        self._rest = _blocks(self._chunks)
        self._touched = False
        self._seen: deque[Block] = deque()

    def ahead(self) -> Iterator[tuple[int, str]]:
        """The first lines with their numbers, without using them up."""
        self._touched = True
        for index in range(_MAX_BLOCKS_AHEAD):
            if index == len(self._seen):
                block = next(self._rest, None)
                if block is None:
                    return
                self._seen.append(block)
            for part in self._seen[index].cut(1 << 14):
                yield from enumerate(part.text().split("\n")[:-1], part.line)
        raise TopicsError("its first 16 MB hold too few rows to tell how it is laid out")

    def whole(self) -> bytes:
        """All of it in UTF-8. Lines may have any length, unless ``ahead`` was called."""
        return whole((block.data for block in self.blocks()) if self._touched else self._chunks)

    def blocks(self, first_line: int = 1) -> Iterator[Block]:
        seen = (self._seen.popleft() for _ in range(len(self._seen)))
        for block in chain(seen, self._rest):
            if block.line >= first_line:
                yield block
                continue
            *before, rest = block.data.split(b"\n", first_line - block.line)
            if rest:
                yield Block(rest, block.line + len(before))


def whole(chunks: Iterable[bytes]) -> bytes:
    """For formats that are parsed in one piece."""
    data = bytearray()
    for chunk in chunks:
        data += chunk
        if len(data) > MAX_WHOLE_BYTES:
            raise TopicsError(
                f"this format is read whole, and may have {MAX_WHOLE_BYTES >> 20} MiB once "
                "unpacked: save the edges as CSV, JSON Lines or Parquet"
            )
    return bytes(data).removeprefix(codecs.BOM_UTF8)


def _encoding(head: bytes, given: str | None) -> str:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if given is not None:
        return codecs.lookup(given).name
    if b"\0" not in head:
        return "utf-8"
    for name in ("utf-16-le", "utf-16-be"):
        text = head.decode(name, "replace")
        if not re.search("[\0-\x08]", text) and re.search("[\t\n\r ,;]", text):
            return name
    if head.count(b"\0") * 20 > len(head):
        raise TopicsError("this is not text; for a binary stream pass --format graphzeppelin")
    return "utf-8"


def _utf8(source: Source, encoding: str) -> Iterator[bytes]:
    chunks = iter(lambda: source.read(BLOCK_BYTES, least=1), b"")
    if encoding == "utf-8":
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    try:
        for chunk in chain(chunks, [b""]):
            # A stray surrogate stays invalid in UTF-8, and so spoils its own row only.
            yield decoder.decode(chunk, not chunk).encode(errors="surrogatepass")
    except UnicodeError:
        raise TopicsError(f"this is not valid {encoding}; pass the right --encoding") from None


def _blocks(chunks: Iterator[bytes]) -> Iterator[Block]:
    line, rest = 1, b""
    for chunk in chunks:
        data = rest + chunk
        # A carriage return at the very end may be half of a line end.
        stop = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, rest = _tidy(data[:stop]), data[stop:]
        if data:
            yield Block(data, line)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        if len(rest) > MAX_LINE_BYTES:
            raise TopicsError(f"line {line:,} is longer than {MAX_LINE_BYTES >> 20} MB")
    if rest := rest.removesuffix(b"\x1a"):  # the end-of-file mark of DOS
        yield Block(_tidy(rest + b"\n"), line)


def _tidy(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\xef" in data:  # files that were joined keep each of their byte-order marks
        data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return data
