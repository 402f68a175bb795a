import networkx as nx
import numpy as np
import pytest

from sketches import Graph, SketchError
from sketches.core.batch import Batch
from sketches.growing import buffered
from tests.sketches.growing import truth
from tests.support.graphs import components_of
from tests.support.graphs import truth as multigraph
from tests.support.sharded import Sharded


@pytest.fixture
def small_buffer(monkeypatch):
    """Rebuild after a few edges, and slowly, so that small graphs meet the filter and the wait."""
    monkeypatch.setattr(buffered, "SMALLEST_BUFFER", 4)
    monkeypatch.setattr(buffered, "FIRST_BUFFER", 2)
    monkeypatch.setattr(buffered, "AT_ONCE", 0)


def overlapping_clumps(rng, size, clumps):
    """Dense clumps that share a few vertices, in a stream with many repeats."""
    edges = [rng.integers(size, size=(rng.integers(2, 8), 2))]
    for _ in range(clumps):
        members = rng.choice(size, rng.integers(3, 8), replace=False)
        edges.append(rng.choice(members, (rng.integers(5, 50), 2)))
    edges = np.concatenate(edges)
    return (rng.permutation(edges) if rng.random() < 0.5 else edges).T


def fed(u, v, w=None, k=3, shards=1, **settings):
    graph = Sharded({"certificate": {"k": k}}, shards, **settings)
    for rows in np.array_split(np.arange(len(u)), 3):
        assert not graph.update(u[rows], v[rows], None if w is None else w[rows])
        graph.reload()
    return graph


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("seed", range(24))
def test_every_query_equals_its_definition(small_buffer, k, seed):
    rng = np.random.default_rng([k, seed])
    u, v = overlapping_clumps(rng, 12, 2 + seed % 4)
    w = rng.integers(-5, 20, len(u)).astype(float)
    graph, whole = fed(u, v, w, k, shards=[1, 1, 2, 3][seed // 6]), multigraph(u, v, False)

    def ask(command, **arguments):
        answer = graph.query(command, **arguments)
        assert answer.guarantee == {"kind": "exact"}
        return answer.result

    for j in range(1, k + 1):
        for command in ("vertex_components", "edge_components"):
            groups = getattr(truth, command)(whole, j)
            assert ask(command, k=j) == {"count": len(groups), "groups": groups}
    assert ask("vertex_components") == ask("vertex_components", k=k)
    assert ask("articulation_points")["vertices"] == sorted(nx.articulation_points(whole))
    assert ask("bridges")["edges"] == sorted(map(sorted, nx.bridges(whole)))
    assert ask("components") == components_of(whole)
    assert ask("bipartite")["holds"] == nx.is_bipartite(whole)
    assert_lightest(ask("mst"), u, v, w)


def assert_lightest(result, u, v, w):
    rows = list(zip(np.minimum(u, v).tolist(), np.maximum(u, v).tolist(), w.tolist(), strict=True))
    whole = nx.MultiGraph()
    whole.add_weighted_edges_from(rows)
    best = nx.minimum_spanning_tree(whole)
    assert result["weight"] == best.size("weight")
    assert len(result["edges"]) == len(best.edges)
    assert set(map(tuple, result["edges"])) <= set(rows)
    assert nx.is_forest(nx.MultiGraph(edge[:2] for edge in result["edges"]))


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("k", [2, 3, 4, 6])
def test_dense_clumps_in_a_chain_keep_their_small_cuts(k, shards):
    # Clump i shares i % 7 + 1 vertices with the next, and arrives long before or after it.
    rng = np.random.default_rng(k)
    firsts = np.cumsum([0, *(40 - (i % 7 + 1) for i in range(13))])
    clumps = [first + rng.integers(40, size=(6000, 2)) for first in rng.permutation(firsts)]
    expected = [set(range(40))]
    for first in firsts[1:].tolist():
        clump = set(range(first, first + 40))
        expected += [expected.pop() | clump if len(expected[-1] & clump) >= k else clump]
    graph = fed(*np.concatenate(clumps).T, k=k, shards=shards)
    assert graph.query("vertex_components").result["groups"] == truth.in_order(expected)


def test_repeats_count_for_cuts_and_do_not_crowd_out_other_edges(small_buffer):
    square = np.repeat([[0, 1], [1, 2], [2, 3], [3, 0], [0, 2], [1, 3], [3, 4]], 50, axis=0)
    graph = fed(*np.vstack([square, [[4, 5], [5, 6], [5, 6]]]).T)
    assert graph.query("vertex_components").result["groups"] == [[0, 1, 2, 3]]
    assert graph.query("edge_components").result["groups"] == [[0, 1, 2, 3, 4], [5], [6]]
    assert graph.query("bridges").result["edges"] == [[4, 5]]


@pytest.mark.parametrize("shards", [1, 3])
def test_one_odd_edge_in_a_dense_bipartite_graph_is_remembered(shards):
    rng = np.random.default_rng(0)
    u, v = rng.integers(50, size=(2, 40_000)) * 2 + [[0], [1]]
    graph = fed(u, v, shards=shards)
    assert graph.query("bipartite").result["holds"]
    graph.update([10], [20])
    assert not graph.query("bipartite").result["holds"]
    graph.update(u, v, np.linspace(0, -1, len(u)))  # ever lighter, so the buffer fills again
    graph.reload()
    assert not graph.query("bipartite").result["holds"]


def test_an_odd_cycle_across_bipartite_shards():
    ring = np.arange(101)
    assert not fed(ring, np.roll(ring, 1), shards=4).query("bipartite").result["holds"]


@pytest.mark.parametrize("order", ["random", "falling"])
def test_lightest_forest_of_a_dense_graph(order):
    rng = np.random.default_rng(1)
    u, v = rng.integers(150, size=(2, 20_000))
    w = rng.integers(-(10**6), 10**6, len(u)).astype(float)
    w = w if order == "random" else np.sort(w)[::-1]
    assert_lightest(fed(u, v, w, shards=2).query("mst").result, u, v, w)


@pytest.mark.parametrize("shape", ["random", "sorted", "weighted", "bipartite", "two halves"])
def test_a_dense_stream_stays_small_and_seldom_reaches_the_buffer(shape, monkeypatch):
    compactions = []
    compact = buffered.Buffered._begin
    monkeypatch.setattr(buffered.Buffered, "_begin", lambda s: compactions.append(compact(s)))
    rng = np.random.default_rng(2)
    u, v = rng.integers(2000, size=(2, 1_000_000))
    u = np.sort(u) if shape == "sorted" else u
    v = {"bipartite": v & ~1 | ~u & 1, "two halves": v & ~1 | u & 1}.get(shape, v)
    graph = Graph({"certificate": {"k": 3}})
    graph.insert(u, v, rng.random(len(u)) if shape == "weighted" else None)
    assert len(compactions) <= 6  # without the filter there are over 60
    assert graph.status()["state_bytes"] < 250 * 2000
    assert graph.query("vertex_components").result["count"] == 1 + (shape == "two halves")


@pytest.mark.parametrize("at_once", [0, buffered.AT_ONCE])
def test_state_ignores_batch_ends_queries_and_reloads(at_once, monkeypatch):
    monkeypatch.setattr(buffered, "AT_ONCE", at_once)
    rng = np.random.default_rng(3)
    u, v = (rng.random((2, 50_000)) * np.linspace(20, 900, 50_000)).astype(np.int64)
    given = {"certificate": {}}, None, u, v, rng.random(len(u))

    def disturb(engine):
        for command in ("mst", "vertex_components"):
            engine.summarize(*engine.settings.request(command, {}))
        return truth.reloaded(engine)

    cuts = np.sort(rng.integers(len(u), size=30))
    assert truth.state_after(*given, cuts, disturb) == truth.state_after(*given, [])


@pytest.mark.parametrize("shards", [1, 4])
def test_power_grid(data, shards):
    u, v, _ = truth.real_graph(data, "out.opsahl-powergrid")
    graph = fed(u, v, k=2, shards=shards)
    assert len(graph.query("bridges").result["edges"]) == 1611
    assert len(graph.query("articulation_points").result["vertices"]) == 1229
    blocks = graph.query("vertex_components").result
    assert blocks["count"] == 1688
    whole = nx.Graph(multigraph(u, v, False))
    assert blocks["groups"] == truth.in_order(nx.biconnected_components(whole))


def test_facebook_and_rome(data):
    graph = fed(*truth.real_graph(data, "facebook_combined.txt"))
    assert len(graph.query("bridges").result["edges"]) == 75
    assert fed(*truth.real_graph(data, "rome99.gr")).query("mst").result["weight"] == 1_186_386


def test_empty_graph_loops_and_declared_vertices():
    graph = Graph({"certificate": {"k": 1}}, vertices=5)
    assert graph.query("mst").result == {"weight": 0, "edges": []}
    assert graph.query("vertex_components", k=2).result == {"count": 0, "groups": []}
    assert graph.query("articulation_points").result == {"vertices": []}
    graph.insert(["a", "b"], ["a", 7])
    assert graph.query("vertex_components").result == {"count": 4, "groups": [[7, "b"], ["a"]]}
    assert graph.query("bridges").result == {"edges": [[7, "b"]]}
    assert graph.query("mst").result == {"weight": 1, "edges": [[7, "b", 1]]}


def test_refusals():
    graph = Sharded({"certificate": {"k": 2}, "connectivity": {}})
    graph.update([1, 2], [2, 3])
    refused = graph.update([1, 3], [2, 4], [1, 1e300], [True, False])
    assert [refusal.rows.tolist() for refusal in refused] == [[0], [1]]
    assert "inserts only" in refused[0].reason
    assert "weights from" in refused[1].reason
    assert graph.query("connected", u=1, v=3).result["connected"]
    assert graph.query("bridges").warnings == ["deletes_refused"]
    with pytest.raises(SketchError, match=r"k=3 needs .* has k=2"):
        graph.query("vertex_components", k=3)


def test_a_query_goes_to_the_sketch_that_can_answer_it():
    graph = Graph({"certificate": {"k": 3}, "edge_connectivity": {"k": 8}})
    graph.insert(*np.triu_indices(7, 1))
    assert graph.query("edge_components", k=6).result["groups"] == [list(range(7))]
    assert graph.query("edge_components", k=7).result["count"] == 7
    with pytest.raises(SketchError, match="k=9"):
        graph.query("edge_components", k=9)


def test_shards_that_hold_copies_of_one_edge():
    graph = Sharded({"certificate": {}, "spanner": {}}, 2)
    for engine in graph.engines:
        engine.apply(Batch.of([0, 1, 2, 3], [1, 2, 3, 0]))
    assert graph.query("vertex_components", k=3).result["groups"] == []
    assert graph.query("edge_components", k=3).result["groups"] == [[0, 1, 2, 3]]
    assert graph.query("girth").result["value"] == 4
    assert len(graph.query("spanner").result["edges"]) == 4
