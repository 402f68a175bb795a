from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from sketches import Graph, SketchError
from sketches.interface import Request
from sketches.static.diameter import diameter
from sketches.static.girth import shortest_cycle
from sketches.static.neighbours import neighbours
from sketches.static.paths import UNIT_LENGTHS, shortest_path
from sketches.static.vertex_components import vertex_components
from tests.growing import truth

REQUEST = Request("query", {}, {}, None)


def arrays(graph):
    a, b = np.array(graph.edges, np.int32).reshape(-1, 2).T.copy()
    return len(graph), a, b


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


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_paths_and_diameter(seed, weighted):
    graph = nx.gnm_random_graph(50, 30 + 6 * seed, seed)
    lengths = np.random.default_rng(seed).integers(1, 30, len(graph.edges)).astype(float)
    if weighted:
        nx.set_edge_attributes(graph, dict(zip(graph.edges, lengths, strict=True)), "weight")
    lists, lengths = neighbours(*arrays(graph)), lengths if weighted else UNIT_LENGTHS
    true = dict(nx.all_pairs_dijkstra_path_length(graph))
    for target in graph:
        found = shortest_path(lists, lengths, 0, target, REQUEST)
        assert (found and found[0]) == true[0].get(target)
        if found:
            steps = [graph.edges[step].get("weight", 1) for step in pairwise(found[1].tolist())]
            assert (found[1][0], found[1][-1], sum(steps)) == (0, target, found[0])
    widest = max(max(row.values()) for row in true.values())
    for searches in (1, 2, 4, 50):
        bounds = diameter(lists, lengths, searches, REQUEST)
        assert true[bounds.u][bounds.v] == bounds.low <= widest <= bounds.high <= 2 * bounds.low
        assert bounds.components == nx.number_connected_components(graph)
    assert bounds.low == bounds.high


def test_girth():
    graphs = [nx.gnm_random_graph(40, 25 + seed // 4, seed) for seed in range(120)]
    graphs += [nx.petersen_graph(), nx.heawood_graph(), nx.cycle_graph(500), nx.empty_graph(3)]
    for graph in graphs:
        cycle = shortest_cycle(neighbours(*arrays(graph)), REQUEST).tolist()
        assert (len(set(cycle)) or np.inf) == (len(cycle) or np.inf) == nx.girth(graph)
        assert all(step in graph.edges for step in pairwise(cycle + cycle[:1]))


def test_long_work_stops_when_its_time_is_up():
    late = Request("query", {}, {}, None, np.ones(1, np.uint8))
    edges = arrays(nx.petersen_graph())
    lists = neighbours(*edges)
    for work in (
        lambda: vertex_components(*edges, 3, late),
        lambda: diameter(lists, UNIT_LENGTHS, 9, late),
        lambda: shortest_path(lists, UNIT_LENGTHS, 0, 7, late),
        lambda: shortest_cycle(lists, late),
    ):
        with pytest.raises(SketchError, match="time limit"):
            work()
