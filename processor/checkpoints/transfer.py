"""A graph from a deployment to a file, and back."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from processor.checkpoints.records import CheckpointReader, CheckpointWriter, Index, arrays_of
from processor.kafka.labels import read_labels
from processor.kafka.reader import Scanner
from processor.kafka.writer import Writer
from sketches.core.arrays import Arrays
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.feed import Labels
from sketches.resharding import reshard
from topics.archive import ArchiveReader, ArchiveWriter
from topics.client import Client
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import TopicNames
from topics.pages import Bundle, Damaged, paginate
from topics.patience import patiently

Advance = Callable[[int], None]
Shards = Iterator[tuple[Bundle, Iterator[bytes]]]
"""Each shard's part of a graph. Its pages must be read before the next is asked for."""


@dataclass
class Transfer:
    """Exports and imports graphs, by way of the workers' checkpoints and the shard log."""

    connection: Connection
    client: Client
    timeout: float

    def export(self, graph: str, path: Path, advance: Advance) -> dict[str, Any]:
        """Copy a graph out of a new checkpoint. The file appears only once it is whole."""
        status = self.client.ask("status", graph, timeout=self.timeout)
        if not status["ok"]:
            return status
        if status["result"]["paused"]:
            raise TopicsError("intake is paused at the memory budget, so the export would be stale")
        message = self.client.ask("checkpoint", graph, timeout=self.timeout)
        if not message["ok"]:
            return message
        shards, partial = message["result"]["shards"], path.with_name(f"{path.name}.partial")
        try:
            with partial.open("wb") as file:
                has_feed = bool(status["result"]["settings"].get("feed"))
                archive = ArchiveWriter(file, len(shards), has_feed)
                for shard in shards:
                    for page in self._copy_out(graph, shard, archive):
                        archive.add_page(page)
                        advance(file.tell())
                if has_feed:
                    self._copy_labels(graph, archive)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        result = {"file": str(path), "bytes": path.stat().st_size, "shards": len(shards)}
        return message | {"command": "export", "result": result, "warnings": status["warnings"]}

    def restore(self, file: BinaryIO, graph: str | None, advance: Advance) -> dict[str, Any]:
        """Put the pages in the shard log, then tell the shards where they are."""
        archive = ArchiveReader(file)
        bundle = archive.next_bundle()
        graph = graph or bundle.graph
        listing = self.client.ask("graphs", timeout=self.timeout)
        if not listing["ok"]:
            return listing
        if any(row["graph"] == graph for row in listing["result"]["graphs"]):
            raise TopicsError(f"graph {graph!r} exists; drop it first, or choose another --graph")
        shards, log = listing["result"]["shards"], TopicNames(self.connection.prefix).log
        stored = _stored(archive, bundle, lambda: advance(file.tell()))
        offsets, size = list[int](), 0
        with closing(Writer(self.connection)) as writer:
            for bundle, pages in stored if shards == archive.shards else _divided(stored, shards):
                offsets.append(_copy_in(CheckpointWriter(writer, log, len(offsets)), bundle, pages))
                size += bundle.nbytes
            arguments: dict[str, Any] = {"manifests": offsets, "bytes": size}
            if archive.has_labels:
                bundle, copy = archive.next_bundle(), CheckpointWriter(writer, log, 0)
                arguments["labels"] = _copy_in(copy, bundle, archive.pages(bundle))
        return self.client.ask("import", graph, timeout=self.timeout, **arguments)

    def _copy_labels(self, graph: str, archive: ArchiveWriter) -> None:
        """They need not be of the checkpoint's moment: an import's first step mends that."""
        topic = TopicNames(self.connection.prefix).labels(graph)
        labels, step, next_id = patiently(lambda: read_labels(self.connection, topic))
        arrays = labels.save()
        bundle = Bundle.of(graph, {"step": step, "next_id": next_id}, arrays)
        bundle.checksums = [checksum for _, checksum in paginate(arrays.values())]
        archive.begin_shard(bundle)
        for page, _ in paginate(arrays.values()):
            archive.add_page(page)

    def _copy_out(
        self, graph: str, shard: dict[str, int], archive: ArchiveWriter
    ) -> Iterator[bytes]:
        changelog = TopicNames(self.connection.prefix).changelog
        with closing(Scanner(self.connection, changelog, shard["shard"])) as scanner:
            reader = CheckpointReader(scanner, shard["manifest"])
            for number, bundle in enumerate(reader.index.bundles):
                if bundle.graph == graph and "failure" not in bundle.header:
                    archive.begin_shard(bundle)
                    yield from reader.pages_of(number)
                    return
        raise TopicsError(f"graph {graph!r} has failed, or was dropped during the export")


def imported_labels(open_log: Callable[[], Scanner], offset: int) -> tuple[Labels, int, int]:
    """The labels that an import left in the log, with their step and the first unused id."""
    with closing(open_log()) as scanner:
        reader = CheckpointReader(scanner, offset)
        try:
            (bundle,), (arrays,) = reader.index.bundles, reader.load()
            labels = Labels.load(arrays)
            if labels.components.shape != (len(labels.ids),) or labels.components.dtype != np.int64:
                raise ValueError("its columns do not line up")
            return labels, int(bundle.header["step"]), int(bundle.header["next_id"])
        except (LookupError, TypeError, ValueError) as error:
            raise Damaged(f"it does not hold what its index says ({error})") from None


def _copy_in(copy: CheckpointWriter, bundle: Bundle, pages: Iterator[bytes]) -> int:
    """Returns the offset of the manifest."""
    for number, page in enumerate(pages):
        copy.write_page("0", number, page)
    return copy.finish(Index([bundle], {}, 0))[0]


def _stored(archive: ArchiveReader, first: Bundle, tell: Callable[[], None]) -> Shards:
    def pages(bundle: Bundle) -> Iterator[bytes]:
        for page in archive.pages(bundle):
            yield page
            tell()

    for shard in range(archive.shards):
        bundle = archive.next_bundle() if shard else first
        yield bundle, pages(bundle)


def _divided(stored: Shards, shards: int) -> Shards:
    """The same graph for another number of shards. All of it is in memory at one time."""
    try:
        engines = reshard(
            (Engine.load(b.header, arrays_of(b, pages)) for b, pages in stored), shards
        )
    except SketchError as error:
        raise TopicsError(f"the deployment has {shards} shard(s), and {error}") from None
    except (LookupError, TypeError, ValueError) as error:
        raise Damaged(f"it does not hold what its index says ({error})") from None
    while engines:
        header, arrays = engines.pop(0).save()
        bundle = Bundle.of("", header, arrays)

        def pages(bundle: Bundle = bundle, arrays: Arrays = arrays) -> Iterator[bytes]:
            for page, checksum in paginate(arrays.values()):
                bundle.checksums.append(checksum)
                yield page

        yield bundle, pages()
