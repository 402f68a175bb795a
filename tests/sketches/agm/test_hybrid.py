import networkx as nx
import numpy as np

from tests.sketches.agm.graphs import new
from tests.support.graphs import components_of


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


def test_input_listed_vertex_by_vertex_needs_few_sweeps():
    rng, graph, servers = np.random.default_rng(0), new(None), 500
    clients, v = np.nonzero(rng.random((3000, servers)) < 0.6)
    u = clients + servers
    for at in range(0, len(u), 20_000):
        graph.update(u[at : at + 20_000], v[at : at + 20_000])
    rows = graph.status("sketched_vertices")
    assert rows > 3400
    assert graph.engines[0].sketch("connectivity")._store.evictions < 12
    graph.update(np.full(1000, 9999), np.zeros(1000, int))  # many copies, and one neighbour
    assert graph.status("sketched_vertices") == rows
    gone = (u % 7 == 0) | (v > 2)
    graph.update(u[gone], v[gone], delete=True)
    truth = nx.MultiGraph([*zip(u[~gone].tolist(), v[~gone].tolist(), strict=True)])
    truth.add_edges_from([(9999, 0)] * 1000)
    truth.add_nodes_from(range(3500))
    answer = graph.query("components")
    assert (answer.result, answer.warnings) == (components_of(truth), [])
