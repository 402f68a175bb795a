import numpy as np

from tests.sketches.agm.graphs import new


def test_a_star_stays_as_small_as_any_sparse_graph():
    graph, leaves = new(None), 1_000_000
    graph.update(np.zeros(leaves, int), np.arange(1, leaves + 1))
    assert graph.query("components").result["count"] == 1
    assert graph.status("state_bytes") < (32 + 48) * leaves


def test_dense_graphs_shrink_deepen_and_give_rows_back():
    size, graph = 2000, new(None)
    u, v = np.triu_indices(size, 1)
    order = np.random.default_rng(0).permutation(len(u))
    u, v = u[order], v[order]
    graph.update(u, v)
    graph.update(u[:50_000], v[:50_000])
    assert graph.status("state_bytes") < len(u) * 3
    assert graph.engines[0]._sketches["connectivity"]._store.rows.levels > 8
    graph.update(u[:50_000], v[:50_000], delete=True)
    path = v == u + 1
    graph.update(u[~path], v[~path], delete=True)
    assert sorted(map(sorted, graph.query("forest").result["edges"])) == [
        [i, i + 1] for i in range(size - 1)
    ]
    assert graph.query("bipartite").result["holds"]
    graph.update(u[path], v[path], delete=True)
    assert graph.query("components").result["isolated"] == size
    assert graph.status("sketched_vertices") == 0
    assert graph.status("state_bytes") < 100 * size
