from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from sketches import Graph
from sketches.static.vertex_components import vertex_components
from tests.sketches.growing import truth
from tests.sketches.static.graphs import REQUEST, arrays


def groups_of(graph, k):
    vertices, labels = vertex_components(*arrays(graph), k, REQUEST)
    return truth.in_order(vertices[labels == label].tolist() for label in set(labels.tolist()))


def disjoint_paths(graph):
    """A function that counts the paths between two vertices that share no other, by scipy."""
    size, a, b = arrays(graph)
    own = np.arange(size)
    arcs = np.concatenate([own, a + size, b + size]), np.concatenate([own + size, b, a])
    network = csr_array((np.ones(len(arcs[0]), np.int32), arcs), (2 * size, 2 * size))
    return lambda u, v: maximum_flow(network, u + size, v).flow_value


@pytest.mark.parametrize("k", [2, 3, 4, 5])
def test_vertex_components_of_small_graphs(k):
    for seed in range(25):
        graph = nx.gnm_random_graph(10, 3 + 3 * k + seed % 12, seed)
        assert groups_of(graph, k) == truth.vertex_components(graph, k)


@pytest.mark.parametrize("seed", range(2))
def test_vertex_components_where_searches_outgrow_their_budget(seed):
    graph = nx.random_geometric_graph(90, 0.17 + seed / 100, seed=seed)
    paths = disjoint_paths(graph)
    counts = {pair: paths(*pair) for pair in combinations(graph, 2) if pair not in graph.edges}
    for k in (3, 4, 5):
        together = nx.Graph([*graph.edges, *(pair for pair in counts if counts[pair] >= k)])
        expected = [group for group in nx.find_cliques(together) if len(group) >= k]
        assert groups_of(graph, k) == truth.in_order(expected)


def test_a_component_need_not_contain_an_edge():
    graph = nx.Graph()
    for middle, (u, v) in enumerate(combinations(range(5), 2), 5):
        graph.add_edges_from([(u, middle), (middle, v)])
    assert groups_of(graph, 4) == [[0, 1, 2, 3, 4]]


@pytest.mark.parametrize("k", [3, 4])
def test_vertex_components_of_the_power_grid_by_sampled_flows(data, k):
    u, v, _ = truth.real_graph(data, "out.opsahl-powergrid")
    sketch = Graph({"certificate": {"k": k}})
    sketch.insert(u - 1, v - 1)
    groups = [set(group) for group in sketch.query("vertex_components").result["groups"]]
    graph = nx.Graph(zip((u - 1).tolist(), (v - 1).tolist(), strict=True))
    for clique in nx.find_cliques(graph):
        assert len(clique) < k or any(group >= set(clique) for group in groups)
    paths, rng, seen = disjoint_paths(graph), np.random.default_rng(k), set()
    busy = [vertex for vertex in graph if graph.degree[vertex] >= k]
    for vertex in rng.choice(busy, 150).tolist():
        anchors = rng.choice(sorted(groups[0]), k, replace=False).tolist()
        joined = all(x == vertex or x in graph[vertex] or paths(vertex, x) >= k for x in anchors)
        assert joined == (vertex in groups[0])
        seen.add(joined)
    assert seen == {True, False}
    for group in groups[1:40]:
        for x, y in list(combinations(group, 2))[:6]:
            assert x in graph[y] or paths(x, y) >= k


def test_a_large_grid_is_one_component_without_its_rim():
    index = np.arange(300 * 300).reshape(300, 300)
    sketch = Graph({"certificate": {"k": 4}})
    sketch.insert(np.append(index[1:], index[:, 1:]), np.append(index[:-1], index[:, :-1]))
    assert sketch.query("vertex_components").result["groups"] == [
        index[1:-1, 1:-1].ravel().tolist()
    ]


@pytest.mark.parametrize("k", [4, 5])
def test_many_vertices_that_share_four_hubs(k):
    at, sketch = np.arange(4, 60_000), Graph({"certificate": {"k": k}})
    sketch.insert(np.repeat(at, 4), np.tile(np.arange(4), len(at)))
    groups = sketch.query("vertex_components", timeout=120).result["groups"]
    assert sorted(groups)[0] == ([0, 1, 2, 3, 4] if k == 5 else list(range(60_000)))
    assert len(groups) == (len(at) if k == 5 else 1)
