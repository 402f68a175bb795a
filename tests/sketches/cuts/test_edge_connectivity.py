"""The edge connectivity sketch, against networkx and published figures."""

import json
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from sketches import Graph, SketchError
from sketches.cuts import forests
from sketches.errors import undetermined
from tests.sketches.cuts import graphs
from tests.support.sharded import Sharded

QUERIES = ("edge_connectivity", "bridges", "certificate", "edge_components")


def sketch_of(k, promote_at=None, shards=1, **settings):
    return Sharded({"edge_connectivity": {"k": k, "promote_at": promote_at}}, shards, **settings)


def test_every_query_under_churn(promote_at, shards):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        size, k = int(rng.integers(4, 28)), int(rng.integers(2, 7))
        pairs = graphs.clustered(rng, size)
        graph = graphs.reference(size, pairs)
        sketch = graphs.feed(sketch_of(k, promote_at, shards), rng, size, pairs)

        answer = sketch.query("edge_connectivity")
        assert answer.result["value"] == min(k, graphs.true_min_cut(graph))
        if answer.result["value"] < k:
            graphs.assert_cut(answer.result, graph)
        else:
            assert answer.result["cut"] is None
        kind = "verified" if sketch.status("sketched_vertices") else "exact"
        assert (answer.guarantee, answer.warnings) == ({"kind": kind}, [])
        assert sketch.query("bridges").result["edges"] == graphs.true_bridges(graph)

        classes = graphs.true_classes(graph)
        certificate = sketch.query("certificate").result["edges"]
        assert len(certificate) <= k * (size - 1)
        assert all(times == min(k, pairs[u, v]) for u, v, times in certificate)
        kept = graphs.true_classes(graphs.reference(size, {(u, v): n for u, v, n in certificate}))
        for paths in range(1, k + 1):
            groups = classes(paths)
            result = sketch.query("edge_components", k=paths).result
            assert result == {"count": len(groups), "groups": groups}
            assert kept(paths) == groups
        assert sketch.query("edge_components").result["groups"] == classes(k)


def test_shards_that_are_each_disconnected(promote_at):
    sketch = graphs.split_over_shards({"edge_connectivity": {"k": 30, "promote_at": promote_at}})
    assert sketch.query("edge_connectivity").result["value"] == 23
    assert sketch.query("edge_components", k=23).result["count"] == 1
    assert sketch.query("bridges").result["edges"] == []


@pytest.mark.parametrize(
    ("name", "count"), [("facebook_combined.txt", 75), ("out.opsahl-powergrid", 1611)]
)
def test_bridges_of_real_graphs(data, name, count, promote_at, shards):
    sketch = sketch_of(2, promote_at, shards)
    sketch.update(*np.loadtxt(data / name, np.int64, "%", usecols=(0, 1)).T)
    assert len(sketch.query("bridges").result["edges"]) == count


def test_cut_of_the_facebook_20_core(data, promote_at):
    core = graphs.core_of(data, 20)
    result = graphs.load(sketch_of(5, promote_at, 2), core.edges).query("edge_connectivity").result
    assert result["value"] == 4
    graphs.assert_cut(result, core)


def test_classes_of_the_power_grid(data):
    edges = np.loadtxt(data / "out.opsahl-powergrid", np.int64, "%", usecols=(0, 1))
    graph = nx.Graph(edges.tolist())
    graph = graph.subgraph(list(nx.bfs_tree(graph, 100))[:300])
    expected = graphs.true_classes(nx.Graph((u, v, {"weight": 1}) for u, v in graph.edges))
    sketch = graphs.load(sketch_of(4), graph.edges)
    for k in (2, 3, 4):
        assert sketch.query("edge_components", k=k).result["groups"] == expected(k)


def test_a_dense_graph_is_sketched_by_default_and_stays_right():
    rng = np.random.default_rng(0)
    u, v = np.triu_indices(900, 1)
    order = rng.permutation(len(u))
    u, v = u[order], v[order]
    sketch = sketch_of(2)
    sketch.update(u, v)
    assert sketch.status("sketched_vertices") > 800
    leaving = np.flatnonzero((u < 400) & (v >= 400))
    sketch.update(u[leaving[1:]], v[leaving[1:]], delete=True)
    answer = sketch.query("edge_connectivity")
    link = [u[leaving[0]], v[leaving[0]]]
    assert answer.result == {"value": 1, "side": list(range(400)), "cut": [[*link, 1]]}
    assert answer.guarantee == {"kind": "verified"}
    assert sketch.query("bridges").result["edges"] == [link]


def test_deleting_each_certificate_in_turn():
    """The updates then depend on the sketch's own randomness."""
    graph = nx.complete_graph(40)
    sketch = graphs.load(sketch_of(3, 0), graph.edges)
    while graph.number_of_edges():
        value = min(3, nx.edge_connectivity(graph))
        assert sketch.query("edge_connectivity").result["value"] == value
        edges = [edge[:2] for edge in sketch.query("certificate").result["edges"]]
        graph.remove_edges_from(edges)
        graphs.load(sketch, edges, delete=True)


def test_a_query_leaves_the_state_as_it_was(promote_at):
    sketch = graphs.load(sketch_of(3, promote_at), combinations("abcdefghij", 2))
    before = graphs.state_of(sketch)
    first = [sketch.query(query) for query in QUERIES]
    assert graphs.state_of(sketch) == before
    assert [sketch.query(query) for query in QUERIES] == first
    json.dumps([answer.result for answer in first])


def test_a_delete_without_its_insert_is_no_edge(promote_at):
    sketch = graphs.load(sketch_of(3, promote_at), ["ab", "bc"])
    graphs.load(sketch, ["ac"], delete=True)
    answer = sketch.query("bridges")
    assert answer.result["edges"] == [["a", "b"], ["b", "c"]]
    assert answer.warnings == ["unmatched_deletes"]
    assert graphs.load(sketch, ["ac"]).query("bridges").warnings == []


def test_declared_vertices_that_were_never_mentioned_are_isolated(shards):
    sketch = graphs.load(sketch_of(2, shards=shards, vertices=5), ["ab", "bc", "ca"])
    answer = sketch.query("edge_connectivity")
    assert answer.result == {"value": 0, "side": [], "cut": []}
    assert answer.warnings == ["unmentioned_vertices"]
    assert sketch.query("edge_components").result == {"count": 3, "groups": [["a", "b", "c"]]}


def test_a_graph_too_small_to_cut(promote_at):
    sketch = sketch_of(3, promote_at)
    for mentioned in range(2):
        assert sketch.query("edge_connectivity").result["value"] == 0
        assert sketch.query("bridges").result == sketch.query("certificate").result == {"edges": []}
        assert sketch.query("edge_components").result["count"] == mentioned
        sketch.update("a", "a")


def test_a_set_of_edges_has_no_parallel_ones():
    graph = Graph({"edge_connectivity": {}}, edges="set")
    graph.insert(["a", "a"], ["b", "b"])
    assert graph.query("bridges").result["edges"] == [["a", "b"]]


def test_more_paths_than_the_sketch_holds_are_refused():
    with pytest.raises(SketchError, match="needs k=4, but the sketch was created with k=3"):
        sketch_of(3).query("edge_components", k=4)
    with pytest.raises(SketchError, match="bridges needs k=2"):
        sketch_of(1).query("bridges")


@pytest.mark.parametrize("spare_columns_work", [True, False])
def test_a_forest_that_fails_borrows_columns_or_is_undetermined(monkeypatch, spare_columns_work):
    real = forests.recover

    def failing(rows, parent, request, columns, minus):
        found = real(rows, parent, request, columns, minus)
        if columns is not None or not spare_columns_work:
            raise undetermined("an edge")
        return found

    monkeypatch.setattr(forests, "recover", failing)
    sketch = graphs.load(sketch_of(3, 0), nx.cycle_graph(200).edges)
    if spare_columns_work:
        assert sketch.query("edge_connectivity").result["value"] == 2
    else:
        with pytest.raises(SketchError, match="could not recover"):
            sketch.query("edge_connectivity")
