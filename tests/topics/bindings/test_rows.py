"""``rows = true``, from messages through frames to engines."""

import json
import random

import numpy as np
import pytest

from processor.columns import batch_of
from processor.routing import framing
from processor.routing.framing import Framer, OffsetRange
from processor.state.slices import Slice
from tests.support.sharded import Sharded
from topics.bindings.binding import Binding
from topics.bindings.decoder import BoundDecoder
from topics.bindings.row_keys import row_keys
from topics.errors import TopicsError
from topics.frames import Source, decode_record

SOURCE = Source("t", "id", 0)
ROWS = {"topic": "t", "u": "a", "v": "b", "rows": True}


def bound(*tables, sets=()):
    return BoundDecoder([Binding.parse(ROWS | table) for table in tables or [{}]], sets)


def routed(decoder, graph, messages, after_frame=lambda: None):
    """Apply ``(key, value)`` pairs as a router and its shards would."""
    keys, values = (
        [None if part is None else json.dumps(part).encode() for part in side]
        for side in zip(*messages, strict=True)
    )
    decoded = decoder.decode(values, keys)
    deltas = (decoded.message.astype(np.int64) << 32) + decoded.item
    ends = (0, 0), (len(values), 0)
    covered = OffsetRange(SOURCE, *ends, decoded.updates, deltas, decoded.graph, decoded.graphs)
    for records in Framer(len(graph.engines)).frames(covered):
        for engine, frame in zip(graph.engines, map(decode_record, records), strict=True):
            for batch in frame.batches:
                if batch.updates is not None:
                    engine.apply(batch_of(Slice(SOURCE, 0, batch, 0, 0).updates()))
        after_frame()
    return decoded


def held(graph):
    found = []
    for engine in graph.engines:
        a, b, times, _ = engine.exact_edges(False)
        for *pair, count in engine.ids.edges(a, b, times):
            assert count > 0
            found += [sorted(map(str, pair))] * count
    return sorted(found)


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("kind", ["debezium", "flattened"])
@pytest.mark.parametrize("seed", range(3))
def test_the_graph_is_the_table_under_snapshots_and_compaction(seed, kind, shards):
    rng, table, log = random.Random(seed), {}, []

    def event(op, key):
        row = table.get(key)
        if kind == "debezium":  # the default replica identity: no old row
            return {"id": key}, {"before": None, "after": row, "op": op}
        return {"id": key}, (row or {"a": 0, "b": 1}) | {"__deleted": str(not row).lower()}

    for _ in range(400):
        key = rng.randrange(30)
        if key in table and rng.random() < 0.4:
            del table[key]
            log += [event("d", key)] + [({"id": key}, None)] * rng.randrange(2)
        else:
            op = "u" if key in table else "c"
            table[key] = {"a": rng.choice([1, 2, 3]), "b": rng.choice([4, 5, "x"])}
            log.append(event(op, key))
        if rng.random() < 0.01:
            log += [event("r", key) for key in table]
    latest = {key["id"]: (key, value) for key, value in log[150:]}
    decoder = bound({"format": "debezium"} if kind == "debezium" else {})
    for parts in ([log], [log[:150], list(latest.values())]):
        graph = Sharded(shards=shards)
        for part in parts:
            assert routed(decoder, graph, part).refused == []
        assert held(graph) == sorted(sorted(map(str, row.values())) for row in table.values())


def test_two_bindings_and_two_topics_keep_their_rows_apart():
    graph, both = Sharded(shards=2), bound({}, {"v": "c"})
    routed(both, graph, [(1, {"a": "x", "b": "y", "c": "z"})])
    routed(bound({"topic": "other"}), graph, [(1, {"a": "p", "b": "q"})])
    assert held(graph) == [["p", "q"], ["x", "y"], ["x", "z"]]
    routed(both, graph, [(1, None)])
    assert held(graph) == [["p", "q"]]


def test_a_refused_value_empties_its_row_and_a_message_needs_a_key():
    graph, row = Sharded(), {"a": 1, "b": 2}
    decoded = routed(bound(), graph, [(1, row), (2, row), (1, {"a": 1}), (None, row), (None, None)])
    assert held(graph) == [["1", "2"]]
    assert [each.message for each in decoded.refused] == [2, 3, 4]
    assert "primary key" in decoded.refused[1].reason
    assert [(each.message, each.warning) for each in decoded.warnings] == [(4, "deletes_missed")]


def test_no_frame_ends_inside_a_message(monkeypatch):
    graph, seen = Sharded(shards=2), []
    rows = [(key, {"a": key, "b": key + 1}) for key in range(50)]
    routed(bound(), graph, rows)
    monkeypatch.setattr(framing, "_MOST_ROWS", 7)
    routed(bound(), graph, rows, lambda: seen.append(graph.status("edges")))
    assert len(seen) > 10
    assert set(seen) == {50}


def test_a_key_keeps_its_stored_bits_whatever_its_schema():
    keys = [b'{"id":1}', b'{"id":"a longer key"}']
    stored = [
        [14230964903076230520, 11538472672745133409],
        [3808550987085690340, 6335985230643892921],
    ]
    assert row_keys(keys, "t", 0).tolist() == stored
    wrapped = [b'{"schema":{"type":"struct","fields":[]},"payload":%b}' % key for key in keys]
    assert row_keys(wrapped, "t", 0).tolist() == stored


def test_keys_that_differ_only_in_zeros_are_different_rows():
    keys = [lead + bytes(size) for size in range(1, 40) for lead in (b"", b"\1")]
    assert len(set(map(bytes, row_keys(keys, "t", 0)))) == len(keys)


def test_rows_go_with_neither_a_set_nor_a_keyed_edge():
    with pytest.raises(TopicsError, match="cannot have edges"):
        bound(sets=["default"])
    with pytest.raises(TopicsError, match="not both"):
        bound({"keyed": True})
