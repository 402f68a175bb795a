"""Keyed rows: the graph equals the table, on any number of shards."""

import random
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from sketches.core.batch import Batch
from sketches.core.ids import VertexIds
from sketches.core.row_table import RowTable
from sketches.engine import Engine
from sketches.resharding import reshard
from sketches.settings import Settings
from sketches.sharding import shard_of
from tests.support.sharded import Sharded

STORED = Path(__file__).with_name("rows_v2.npz")


def replacing(*rows):
    """Each row is a key and its edges. The key 0 stands for plain inserts."""
    updates = []
    for key, edges in rows:
        updates += [(key, 0, 0, 1, True)] * bool(key) + [(key, *edge, False) for edge in edges]
    keys, u, v, w, delete = zip(*updates, strict=True)
    batch = Batch.of(u, v, w, delete)
    key = np.column_stack([np.array(keys) % 3, np.array(keys) // 3]).astype(np.uint64)
    return Batch(batch.u, batch.v, batch.sign, batch.w, batch.names, key)


def feed(graph, batch):
    owner = shard_of(batch, len(graph.engines))
    parts = (
        e.apply(batch.take((owner == i) | batch.clears())) for i, e in enumerate(graph.engines)
    )
    return [refusal for part in parts for refusal in part]


@pytest.mark.parametrize(("shards", "then"), [(1, 3), (4, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_the_graph_equals_the_table(seed, shards, then, promote_at):
    rng, table, truth = random.Random(seed), {}, nx.MultiGraph()
    names = [*range(1, 25), *"abcde"]
    sketches = {"connectivity": {"promote_at": promote_at}, "mst": {}}
    graph = Sharded(sketches | {"edge_connectivity": {"promote_at": promote_at}}, shards)
    for step, (keys, most) in enumerate([(30, 2), (300, 6), (300, 0), (300, 0), (20, 3), (20, 1)]):
        rows = []
        for _ in range(3 * keys):
            count = rng.randint(0, most)
            edges = [(*rng.choices(names, k=2), rng.randint(1, 3)) for _ in range(count)]
            key = rng.randint(1, keys)
            table[key] = table.get(key, []) if most and rng.random() < 0.2 else edges
            rows.append((key, table[key]))
            truth.add_nodes_from(end for edge in table[key] for end in edge[:2])
        table[-step - 1] = [(*rng.sample(names, 2), 5)]
        assert not feed(graph, replacing(*rows, (0, table[-step - 1])))
        graph.reload()
        if step == 4 and promote_at is None:  # rows of sketches cannot be divided
            engines, graph = reshard(graph.engines, then), Sharded(graph.settings.sketches, then)
            graph.engines = engines
        truth.clear_edges()
        truth.add_weighted_edges_from(e for edges in table.values() for e in edges if e[0] != e[1])
        answer = graph.query("components")
        assert answer.warnings == []
        assert [answer.result[name] for name in ("count", "vertices", "edges")] == [
            nx.number_connected_components(truth),
            len(truth),
            truth.size(),
        ]
        assert graph.query("mst").result["weight"] == nx.minimum_spanning_tree(truth).size("weight")
        bridges = graph.query("bridges").result["edges"]
        assert Counter(map(frozenset, bridges)) == Counter(map(frozenset, nx.bridges(truth)))


def test_a_row_that_comes_again_changes_nothing_and_memory_returns():
    table, ids = RowTable(), VertexIds()
    rows = [(key, [(key, key + 1, 2), (key, key + 2, 2)]) for key in range(1, 2000)]
    assert len(table.changes(replacing(*rows), ids).a) == 2 * len(rows)
    assert len(table.changes(replacing(*rows), ids).a) == 0
    full = table.nbytes
    for start in range(1, 2000, 10):
        table.changes(replacing(*((key, []) for key in range(start, start + 10))), ids)
    assert len(table) == 0
    assert table.nbytes < full / 20


def test_one_clear_can_free_many_edges_and_mentions_no_vertex():
    graph = Sharded()
    feed(graph, replacing((1, [("hub", leaf, 1) for leaf in range(1, 5000)])))
    feed(graph, replacing((1, []), (2, [])))
    result = graph.query("components").result
    assert (result["edges"], result["vertices"]) == (0, 5000)


def test_a_refused_weight_still_clears_the_row():
    graph = Sharded({"mst": {}})
    feed(graph, replacing((1, [(1, 2, 3)])))
    assert len(feed(graph, replacing((1, [(1, 2, 1e300)])))) == 1
    assert graph.query("mst").result["edges"] == []


@pytest.mark.parametrize(
    "settings",
    [
        {"edges": "set"},
        {"sketches": {"certificate": {}}},
        {"sketches": {"component_estimate": {}}, "vertices": 9},
    ],
)
def test_a_graph_that_cannot_replace_rows_refuses_them_once(settings):
    graph = Sharded(shards=4, **settings)
    (refusal,) = feed(graph, replacing((1, [(1, 2, 1)]), (0, [(2, 3, 1)])))
    assert "rows = true" in refusal.reason
    assert [graph.status(name) for name in ("updates", "refused", "edges")] == [1, 1, 1]


def test_stored_rows_open():
    header, _ = Engine(Settings.parse({})).save()
    engine = Engine.load(header | {"version": 2, "counters": [3, 0, 3]}, dict(np.load(STORED)))
    assert engine.save()[0]["version"] == 2
    engine.apply(replacing((7, [])))
    edges = engine.exact_edges(False)
    assert engine.ids.edges(edges.a, edges.b) == [["a", "b"]]
