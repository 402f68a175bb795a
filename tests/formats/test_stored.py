"""What earlier releases stored still opens, and takes further updates.

The fixtures hold the first half of each example stream. The second half deletes edges of the
first, so the answers also change if a hash function does.
"""

import io
import json
from pathlib import Path

import msgpack
import pytest

from processor.checkpoints.records import CheckpointReader, manifests
from processor.state.progress import Progress
from sketches import Graph
from sketches.registry import SKETCHES
from tests.formats.record import TIMED, plain_fields
from tests.support import examples, timed
from tests.support.graphs import components_of
from topics.archive import ArchiveReader
from topics.errors import TopicsError
from topics.frames import decode_record

FOLDERS = sorted(Path(__file__).parent.glob("v*"))


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


def records(folder, name):
    return msgpack.unpackb((folder / f"{name}.msgpack").read_bytes())


def answers(folder):
    return json.loads((folder / "answers.json").read_text())


class Recorded:
    """A partition's records, read as a Scanner reads them."""

    topic = "recorded"

    def __init__(self, held):
        self._held = held

    def bounds(self):
        return range(self._held[0][0], self._held[-1][0] + 1)

    def read(self, start, stop):
        return (record for record in self._held if start <= record[0] < stop)


def test_every_sketch_has_a_fixture():
    assert {name for folder in FOLDERS for name in answers(folder)} == set(SKETCHES)


def test_a_checkpoint(folder):
    scanner = Recorded(records(folder, "changelog"))
    reader = CheckpointReader(scanner, *next(manifests(scanner)))
    ledger = Progress.restored(reader.index.progress)
    assert ledger.as_of()["fixture.updates"]["1"] == 3
    assert all(reply.result["created"] for reply in ledger.outcomes.values())
    stored = zip(reader.index.bundles, reader.load(), strict=True)
    graphs = {bundle.graph: Graph.load(bundle.header, arrays) for bundle, arrays in stored}
    for name, expected in answers(folder).items():
        examples.feed(graphs[name].update, name, 1)
        for query, arguments in examples.queries(name):
            result = graphs[name].query(query, **arguments).result
            assert result | expected.get(query, {}) == result, (name, query)
    graphs["set"].delete("a", "b")
    assert graphs["set"].query("component", v="b").result["members"] == ["a longer name", "b"]
    if folder.name != "v1":
        assert graphs["wall"].query("connected", u=1, v=2).result["connected"]
        for op, u, v, t, _ in TIMED[380:]:
            getattr(graphs["window"], op)(*[u, v][: 1 if op == "remove" else 2], t=t)
        truth = components_of(timed.windowed(TIMED, 12, True))
        assert graphs["window"].query("components").result == truth


def test_the_shard_log_the_watches_and_an_export(folder, deployment):
    worker = deployment.start("--checkpoint-interval", 0)
    worker.kill()
    log = [value for _, _, value in records(folder, "log")]
    deployment.produce(log, deployment.names.log, partition=0)
    for _, key, value in records(folder, "meta"):
        if not key.startswith(b"topic/"):
            deployment.producer.produce(deployment.names.meta, value, key)
    deployment.producer.flush(30)
    deployment.start()
    assert deployment.run("import", folder / "export.bin", "--graph", "copy").returncode == 0
    for graph in ("connectivity", "copy"):
        deployment.produce([row | {"graph": graph} for row in examples.messages("connectivity", 1)])
        found = plain_fields(deployment.result("components", graph))
        assert found == answers(folder)["connectivity"]["components"]
    assert deployment.result("status", "set")["edges"] == 2
    assert deployment.result("unwatch", watch="kept") == {"watch": "kept"}
    if folder.name != "v1":
        assert deployment.run("import", folder / "window.bin", "--graph", "again").returncode == 0
        rows = json.loads((folder / "ids.json").read_text())
        found = deployment.result("lookup", "again", vertices=[row[0] for row in rows])
        assert found["rows"] == rows
        for graph in ("window", "again"):
            deployment.produce([timed.messages(TIMED[380:], graph)])
            truth = components_of(timed.windowed(TIMED, 12, True))
            assert deployment.result("components", graph) == truth
        assert deployment.result("status", "wall")["edges"] == 1


def test_a_later_version_is_refused_by_name():
    with pytest.raises(TopicsError, match="format version 9"):
        decode_record(msgpack.packb({"version": 9, "type": "new"}))
    whole = (FOLDERS[0] / "export.bin").read_bytes()
    with pytest.raises(TopicsError, match="format version 9"):
        ArchiveReader(io.BytesIO(whole[:13] + b"\x09" + whole[14:]))
