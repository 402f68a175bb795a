import json
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.growing import longest_detour
from sketches import Graph
from sketches.growing import clusters
from sketches.growing.thinned import weight_classes
from tests.sketches.growing import truth
from tests.support.sharded import Sharded


def fed(u, v, w, shards=1, declared=True, **options):
    vertices = len(np.union1d(u, v)) if declared else None
    graph = Sharded({"spanner": {"force": True} | options}, shards, vertices=vertices)
    for rows in np.array_split(np.arange(len(u)), 3):
        assert not graph.update(u[rows], v[rows], None if w is None else w[rows])
        graph.reload()
    return graph


def worst_stretch(graph, u, v, w):
    """The longest detour round any input edge. Every kept edge must be real."""
    result = graph.query("spanner").result
    kept = [(*edge, 1)[:3] for edge in result["edges"]]
    given = np.ones(len(u)) if w is None else w
    real = zip(np.minimum(u, v).tolist(), np.maximum(u, v).tolist(), given.tolist(), strict=True)
    assert len({edge[:2] for edge in kept}) == len(kept)
    assert set(kept) <= set(real)
    a, b, lengths = map(np.array, zip(*kept, strict=True))
    size = max(u.max(), v.max()) + 1
    if w is None:
        worst = longest_detour(size, a, b, u, v)
    else:
        matrix, limit = csr_array((lengths, (a, b)), (size, size)), result["stretch"] * w.max() + 1
        direct = matrix[np.minimum(u, v), np.maximum(u, v)]
        rest = (u != v) & ((direct == 0) | (direct > w))
        sources, row = np.unique(u[rest], return_inverse=True)
        found = dijkstra(matrix, directed=False, indices=sources, limit=limit)
        worst = (found[row, v[rest]] / w[rest]).max(initial=1)
    assert worst <= result["stretch"]
    return worst


def interval(answer, field):
    value = answer.result[field]
    return answer.guarantee.get("low", value), answer.guarantee.get("high", value)


def ring_stream(rng, order):
    """Dense, with repeats, yet long: each edge joins vertices that are near on a ring."""
    u = rng.integers(300, size=5000)
    v = (u + rng.integers(-15, 16, len(u))) % 300
    rows = np.lexsort((v, u)) if order == "sorted" else np.arange(len(u))
    return u[rows], v[rows]


@pytest.mark.parametrize("epsilon", [None, 0.5])
@pytest.mark.parametrize(("order", "shards"), [("random", 1), ("sorted", 1), ("random", 3)])
@pytest.mark.parametrize("t", range(1, 7))
def test_stretch_and_intervals(t, order, shards, epsilon):
    rng = np.random.default_rng([t, shards])
    u, v = ring_stream(rng, order)
    w = rng.integers(8, 30, len(u)).astype(float) if epsilon else None
    graph = fed(u, v, w, shards, order == "random", t=t, epsilon=epsilon, seed=t)
    worst = worst_stretch(graph, u, v, w)
    assert worst <= (2 * t + 1) * (1 + (epsilon or 0))
    assert (worst > 1) == (t > 1)

    whole = nx.MultiGraph()
    whole.add_weighted_edges_from(zip(u, v, np.ones(len(u)) if w is None else w, strict=True))
    true = nx.single_source_dijkstra_path_length(whole, 0)
    for target in range(0, 300, 23):
        answer = graph.query("distance", u=0, v=target)
        low, high = interval(answer, "distance")
        path = answer.result["path"]
        lightest = sum(min(e["weight"] for e in whole[x][y].values()) for x, y in pairwise(path))
        assert (path[0], path[-1]) == (0, target)
        assert low <= true[target] <= lightest <= high == answer.result["distance"]


def test_the_stated_stretch_is_reached():
    u, v = np.random.default_rng(0).integers(4000, size=(2, 20_000))
    assert worst_stretch(fed(u, v, None, t=3), u, v, None) == 5


def test_links_beyond_the_matrix_give_the_same_spanner(monkeypatch):
    u, v = np.random.default_rng(0).integers(2000, size=(2, 60_000))
    expected = fed(u, v, None, t=3).query("spanner").result
    monkeypatch.setattr(clusters, "MAX_SIDE", 64)
    assert fed(u, v, None, t=3).query("spanner").result == expected


@pytest.mark.parametrize(("t", "shards"), [(1, 1), (2, 1), (3, 4), (4, 1), (5, 2), (6, 1)])
@pytest.mark.parametrize(
    ("name", "true"),
    [("facebook_combined.txt", 8), ("out.opsahl-powergrid", 46), ("rome99.gr", 76_654)],
)
def test_real_graphs(data, name, true, t, shards):
    # Rome's diameter, in metres, is by scipy's Dijkstra from every vertex.
    u, v, w = truth.real_graph(data, name)
    epsilon = None if w is None else 7.0  # narrow classes would drop almost nothing of Rome
    graph = fed(u, v, w, shards, t=t, epsilon=epsilon)
    worst = worst_stretch(graph, u, v, w)
    assert worst <= (2 * t + 1) * (1 + (epsilon or 0))
    assert worst > 1 or t == 1 or shards > 1
    answer = graph.query("diameter", searches=100)
    low, high = interval(answer, "value")
    assert low <= true <= high
    assert t > 1 or answer.guarantee == {"kind": "exact"}
    assert answer.result["connected"]
    assert interval(graph.query("girth"), "value")[0] == 3


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("order", ["random", "sorted"])
@pytest.mark.parametrize("t", range(2, 7))
def test_size_is_within_the_bound(t, order, declared):
    pairs = np.array(np.triu_indices(1000, 1)).T
    u, v = (pairs if order == "sorted" else np.random.default_rng(t).permutation(pairs)).T
    kept = fed(u, v, None, 1, declared, t=t).query("spanner").result["edges"]
    assert len(kept) < t * 1000 ** (1 + 1 / t)


@pytest.mark.parametrize("epsilon", [None, 0.3])
@pytest.mark.parametrize("t", [1, 3, 4])
def test_state_ignores_batch_ends_and_reloads(t, epsilon):
    rng = np.random.default_rng(t)
    u, v = (rng.random((2, 20_000)) * np.linspace(20, 400, 20_000)).astype(np.int64)
    given = (
        {"spanner": {"t": t, "epsilon": epsilon, "force": True}},
        400,
        u,
        v,
        1 + 3 * rng.random(len(u)),
    )
    cuts = np.sort(rng.integers(len(u), size=40))
    assert truth.state_after(*given, cuts, truth.reloaded) == truth.state_after(*given, [])


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("t", [2, 4])
def test_girth_intervals(t, shards):
    graphs = [nx.gnm_random_graph(30, 25 + 2 * seed, seed) for seed in range(25)]
    graphs += [nx.complete_bipartite_graph(20, 20), nx.heawood_graph(), nx.cycle_graph(40)]
    kinds = set()
    for whole in graphs:
        u, v = np.tile(np.array(whole.edges).T, 2)
        answer = fed(u, v, None, shards, t=t).query("girth")
        low, high = interval(answer, "value")
        cycle = answer.result["cycle"] or []
        assert (low or np.inf) <= nx.girth(whole) <= (high or np.inf) == (len(cycle) or np.inf)
        assert all(step in whole.edges for step in pairwise(cycle + cycle[:1]))
        assert low == high or high <= 2 * t + 2
        kinds.add(answer.guarantee["kind"])
    assert kinds == {"exact", "approximate"}


@pytest.mark.parametrize("epsilon", [None, 0.1])
def test_repeats_in_a_forest_leave_every_answer_exact(epsilon):
    later = np.arange(1, 200)
    u, v = np.tile([later // 3, later], 4)
    graph = fed(np.append(u, v), np.append(v, u), None, t=4, epsilon=epsilon)
    assert graph.query("girth").result == {"value": None, "cycle": None}
    answer = graph.query("diameter")
    assert answer.result["value"] == nx.diameter(nx.Graph(zip(u, v, strict=True)))
    assert answer.guarantee == {"kind": "exact"}


def test_a_lighter_repeat_lowers_the_weight():
    graph = Graph({"spanner": {"epsilon": 1}}, vertices=2)
    graph.insert(["a"] * 4, ["b"] * 4, [100, 7, 5, 6])
    answer = graph.query("distance", u="b", v="a")
    assert answer.result == {"distance": 5, "path": ["b", "a"]}
    assert answer.guarantee == {"kind": "exact"}


def test_a_long_ring_gets_an_interval_from_few_searches():
    ring = np.arange(100_000)
    answer = fed(ring, np.roll(ring, 1), None).query("diameter", searches=4)
    assert answer.guarantee["kind"] == "approximate"
    assert answer.guarantee["low"] == answer.result["value"] == 50_000 < answer.guarantee["high"]


@pytest.mark.parametrize("epsilon", [None, 0.1])
def test_empty_disconnected_and_unknown(epsilon):
    graph = Graph({"spanner": {"epsilon": epsilon}}, vertices=6)
    assert graph.query("diameter").result == {"value": 0, "ends": None, "connected": False}
    assert graph.query("spanner").result == {"edges": [], "stretch": 1}
    assert graph.query("girth").result["value"] is None
    graph.insert(["a", "b", 1, "z"], ["b", "c", 2, "z"])
    assert graph.query("diameter").result == {"value": 2, "ends": ["a", "c"], "connected": False}
    for u, v, result, warnings in [
        ("a", 1, {"distance": None, "path": None}, []),
        ("z", "z", {"distance": 0, "path": ["z"]}, []),
        ("a", 9, {"distance": None, "path": None}, ["unknown_vertex"]),
        (9, "9", {"distance": 0, "path": [9]}, ["unknown_vertex"]),
    ]:
        answer = graph.query("distance", u=u, v=v)
        assert (answer.result, answer.warnings) == (result, warnings)


@pytest.mark.parametrize("epsilon", [0.001, 0.1, 0.5, 0.99, 1, 2.5, 3, 100])
def test_weight_classes_are_narrow_and_few(epsilon):
    w = np.geomspace(1e-3, 1e3, 200_000)
    _, firsts = np.unique(weight_classes(w, epsilon), return_index=True)
    assert (np.maximum.reduceat(w, firsts) <= w[firsts] * (1 + epsilon)).all()
    assert len(firsts) <= 2 + 2 * np.log(1e6) / np.log1p(epsilon)


def test_extreme_weights_give_finite_answers():
    graph = Graph({"spanner": {"epsilon": 0.001}}, vertices=4)
    graph.insert([1, 2, 3], [2, 3, 4], [1e290, 1e-290, 1e290])
    assert graph.query("distance", u=1, v=4).result["distance"] == 2e290
    assert "Infinity" not in json.dumps(graph.query("diameter", searches=1).guarantee)


def test_refusals_and_warnings():
    graph = Sharded({"spanner": {}}, vertices=9)
    graph.update([1], [2])
    assert graph.query("girth").warnings == []
    refused = graph.update([1, 2, 2, 2, 2], [2, 3, 4, 5, 6], [1, 0, -1, 1e300, 5], np.arange(5) < 1)
    assert [refusal.rows.tolist() for refusal in refused] == [[0], [1, 2], [3]]
    assert "positive" in refused[1].reason
    graph.reload()
    answer = graph.query("spanner")
    assert answer.result["edges"] == [[1, 2], [2, 6]]
    assert answer.warnings == ["deletes_refused", "weights_ignored"]


@pytest.mark.parametrize("shards", [1, 3])
def test_a_sparse_graph_is_held_exactly(data, shards):
    u, v, w = truth.real_graph(data, "rome99.gr")
    graph = fed(u, v, w, shards, declared=False, force=False, epsilon=7)
    answer = graph.query("diameter", searches=100)
    assert (answer.result["value"], answer.guarantee) == (76_654, {"kind": "exact"})
    assert sum(e.sketch("spanner").exact_edges().times.sum() for e in graph.engines) == len(u)


def clique_then_tree(rng):
    dense, later = rng.permutation(np.triu_indices(400, 1), axis=1), np.arange(400, 60_000)
    return np.hstack([dense, [later, rng.integers(later)], dense[:, :500]])


@pytest.mark.parametrize("epsilon", [None, 1])
def test_only_what_is_dense_is_thinned(epsilon):
    rng = np.random.default_rng(0)
    u, v = clique_then_tree(rng)
    w = rng.integers(2, 8, len(u)).astype(float) if epsilon else None
    graph = fed(u, v, w, declared=False, force=False, epsilon=epsilon)
    spanner = graph.engines[0].sketch("spanner")
    assert spanner.exact_edges() is None
    assert spanner.nbytes < (25 if w is None else 41) * 60_000 + 400_000
    kept = np.array(graph.query("spanner").result["edges"])
    assert np.count_nonzero(kept[:, 1] >= 400) == 59_600
    assert np.count_nonzero(kept[:, 1] < 400) < 10_000
    inside = np.maximum(u, v) < 400
    core = nx.Graph((int(a), int(b), {"weight": (*rest, 1)[0]}) for a, b, *rest in kept if b < 400)
    far, stretch = nx.floyd_warshall_numpy(core, range(400)), 5 * (1 + (epsilon or 0))
    assert (far[u[inside], v[inside]] <= stretch * (1 if w is None else w[inside])).all()
    assert graph.query("spanner").result["stretch"] == stretch


def test_when_thinning_begins_does_not_depend_on_batches():
    u, v = clique_then_tree(np.random.default_rng(1))
    whole = Graph({"spanner": {}})
    whole.insert(u, v)
    assert fed(u, v, None, declared=False, force=False).query("spanner") == whole.query("spanner")


def test_the_lists_of_a_query_can_be_shed_and_girth_says_that_it_counts_edges():
    graph = fed(np.arange(9), np.arange(1, 10) % 9, np.full(9, 2.0), epsilon=1)
    engine, before = graph.engines[0], graph.status("state_bytes")
    assert graph.query("diameter").warnings == []
    assert graph.query("girth").warnings == ["weights_ignored"]
    assert graph.status("state_bytes") - before == engine.spare_bytes > 0
    engine.shed()
    assert graph.status("state_bytes") == before
