"""Checkpoints as records of one partition: each graph's pages, an index, then a manifest.

Keys start with the checkpoint's id, so writers may overlap. The manifest is written only when
everything else is acknowledged: a checkpoint without one does not exist.
"""

import threading
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from processor.kafka.reader import Lost, Scanner
from processor.kafka.writer import Ack, Writer
from sketches.core.arrays import Arrays, blank
from topics.errors import TopicsError
from topics.pages import PAGES_VERSION, Bundle, Damaged, open_page, paginate, windows

_MANIFEST = b"/manifest"
_INDEX = "index"


class Manifest(msgspec.Struct):
    """``pages`` is the id of the checkpoint that wrote the graphs: an earlier one if none changed.

    ``first`` and ``index`` are offsets at or before those pages, and this checkpoint's index.
    """

    version: int
    id: str
    pages: str
    first: int
    index: int
    checksums: list[int]


class Index(msgspec.Struct, rename={"progress": "ledger"}):
    """The graphs, numbered by their place here, and whatever else the shard must remember."""

    bundles: list[Bundle]
    progress: dict[str, Any]
    time: float


class CheckpointWriter:
    """Writes one checkpoint. Its methods block, and graphs may be written side by side."""

    def __init__(self, writer: Writer, topic: str, partition: int) -> None:
        self.id = uuid.uuid4().hex
        self.abandoned = threading.Event()
        self._writer, self._topic, self._partition = writer, topic, partition
        self._acks: list[Ack] = []

    def write_graph(self, number: int, name: str, header: dict[str, Any], arrays: Arrays) -> Bundle:
        bundle = Bundle.of(name, header, arrays)
        bundle.checksums = self._write_arrays(str(number), arrays.values())
        return bundle

    def write_page(self, section: str, number: int, page: bytes) -> None:
        self._acks.append(self._send(f"{self.id}/{section}/{number}".encode(), page))

    def finish(self, index: Index, reused: Manifest | None = None) -> tuple[int, Manifest]:
        """Write the index and the manifest. Returns the manifest with its offset."""
        pages = len(self._acks)
        content = np.frombuffer(msgspec.msgpack.encode(index), np.uint8)
        checksums = self._write_arrays(_INDEX, [content])
        offsets = [ack.result() for ack in self._acks]
        held = (self.id, min(offsets)) if reused is None else (reused.pages, reused.first)
        manifest = Manifest(PAGES_VERSION, self.id, *held, offsets[pages], checksums)
        ((page, _),) = paginate([np.frombuffer(msgspec.msgpack.encode(manifest), np.uint8)])
        return self._send(self.id.encode() + _MANIFEST, page).result(), manifest

    def _write_arrays(self, section: str, arrays: Iterable[Any]) -> list[int]:
        checksums: list[int] = []
        for page, checksum in paginate(arrays):
            self.write_page(section, len(checksums), page)
            checksums.append(checksum)
        return checksums

    def _send(self, key: bytes, page: bytes) -> Ack:
        if self.abandoned.is_set():
            raise TopicsError("the checkpoint was abandoned")
        return self._writer.send(self._topic, self._partition, page, key)


def manifests(scanner: Scanner) -> Iterator[tuple[int, bytes]]:
    """The offset and page of every manifest, newest first."""
    held = scanner.bounds()
    stop, step = held.stop, 1
    while stop > held.start:
        start = max(held.start, stop - step)
        records = scanner.read(start, stop)
        found = [(at, page or b"") for at, key, page in records if key.endswith(_MANIFEST)]
        yield from reversed(found)
        stop, step = start, min(4 * step, 256)


class CheckpointReader:
    """Reads the checkpoint whose manifest is at ``offset``. Raises Damaged unless it is whole."""

    def __init__(self, scanner: Scanner, offset: int, page: bytes | None = None) -> None:
        self._scanner, self.offset = scanner, offset
        if page is None:
            page = b"".join(value or b"" for _, _, value in self._read(offset, offset + 1))
        try:
            fields = msgspec.msgpack.decode(open_page(page), type=dict[str, Any])
            if isinstance(version := fields.get("version"), int) and version > PAGES_VERSION:
                raise TopicsError(
                    f"a checkpoint in {scanner.topic} has format version {version}, and this "
                    f"release reads up to {PAGES_VERSION}; run the release that wrote it"
                )
            self.manifest = manifest = msgspec.convert(fields, Manifest)
            pages = self._pages(manifest.id, {_INDEX: manifest.checksums}, manifest.index)
            content = b"".join(content for _, _, _, content in pages)
            self.index = msgspec.msgpack.decode(content, type=Index)
        except (msgspec.DecodeError, RecursionError) as error:
            raise Damaged(f"its index cannot be read ({error})") from None

    def load(self) -> list[Arrays]:
        """The arrays of each graph, filled page by page where they will stay."""
        graphs = list(map(_blank_arrays, self.index.bundles))
        targets = [list(windows(arrays.values())) for arrays in graphs]
        for section, number, _, content in self._graph_pages(range(len(graphs))):
            targets[int(section)][number][:] = content
        return graphs

    def pages_of(self, graph: int) -> Iterator[bytes]:
        """One graph's pages as stored, in order."""
        return (page for _, _, page, _ in self._graph_pages([graph]))

    def _graph_pages(self, graphs: Iterable[int]) -> Iterator[tuple[str, int, bytes, memoryview]]:
        sections = {str(graph): self.index.bundles[graph].checksums for graph in graphs}
        return self._pages(self.manifest.pages, sections, self.manifest.first)

    def _pages(
        self, owner: str, sections: dict[str, list[int]], start: int
    ) -> Iterator[tuple[str, int, bytes, memoryview]]:
        wanted = {
            f"{owner}/{section}/{number}".encode(): (section, number, checksum)
            for section, checksums in sections.items()
            for number, checksum in enumerate(checksums)
        }
        for _, key, page in self._read(start, self.offset if wanted else start):
            if key in wanted:
                section, number, checksum = wanted.pop(key)
                yield section, number, page or b"", open_page(page or b"", checksum)
        if wanted:
            raise Damaged(f"{len(wanted)} of its pages are missing")

    def _read(self, start: int, stop: int) -> Iterator[tuple[int, bytes, bytes | None]]:
        try:
            yield from self._scanner.read(start, stop)
        except Lost:
            raise Damaged("some of its pages have been deleted") from None


def arrays_of(bundle: Bundle, pages: Iterable[bytes]) -> Arrays:
    """A graph's arrays, from all its pages in order."""
    arrays = _blank_arrays(bundle)
    for window, page in zip(windows(arrays.values()), pages, strict=True):
        window[:] = open_page(page)
    return arrays


def _blank_arrays(bundle: Bundle) -> Arrays:
    return {name: blank(tuple(shape), np.dtype(kind).type) for name, kind, shape in bundle.arrays}
