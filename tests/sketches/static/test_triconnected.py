from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from sketches import Graph
from tests.sketches.growing import truth
from tests.sketches.static.test_vertex_components import disjoint_paths, groups_of


def glued(rng, size):
    """A graph with many separation pairs: paths and cliques, each on the ends of an edge."""
    graph = nx.cycle_graph(3)
    while len(graph) < size:
        u, v = list(graph.edges)[rng.integers(graph.number_of_edges())]
        new = range(len(graph), len(graph) + rng.integers(1, 4))
        if rng.random() < 0.6:
            nx.add_path(graph, [u, *new, v])
        else:
            graph.add_edges_from(combinations([u, *new, v], 2))
        if rng.random() < 0.5:
            graph.remove_edge(u, v)
    for _ in range(rng.integers(3)):
        graph.add_edge(*rng.choice(len(graph), 2, replace=False).tolist())
    name, shuffled = rng.permutation(len(graph)), nx.empty_graph(len(graph))
    shuffled.add_edges_from(name[rng.permutation(np.array(graph.edges))].tolist())
    return shuffled


def test_every_graph_of_up_to_seven_vertices():
    for graph in nx.graph_atlas_g()[1:]:
        if min(degree for _, degree in graph.degree) >= 2:
            assert groups_of(graph, 3) == truth.vertex_components(graph, 3)


def test_graphs_with_many_separation_pairs():
    for seed in range(30):
        graph = glued(np.random.default_rng(seed), 8 + seed)
        paths, together = disjoint_paths(graph), nx.Graph(graph)
        busy = [vertex for vertex in graph if graph.degree[vertex] >= 3]
        together.add_edges_from(pair for pair in combinations(busy, 2) if paths(*pair) >= 3)
        expected = [group for group in nx.find_cliques(together) if len(group) >= 3]
        assert groups_of(graph, 3) == truth.in_order(expected)


@pytest.mark.parametrize("shape", ["three hubs", "ladder", "braced ladder"])
def test_hubs_and_ladders_of_a_size_that_quadratic_time_would_not_reach(shape):
    at = np.arange(60_000)
    if shape == "three hubs":
        u, v, sizes = np.tile(at + 3, 3), np.repeat([0, 1, 2], len(at)), [len(at) + 3]
    else:
        u, v, sizes = np.r_[at[::2], at[2:]], np.r_[at[1::2], at[:-2]], []
    if shape == "braced ladder":
        u, v = np.r_[u, at[2:]], np.r_[v, at[:-2] ^ 1]
        sizes = [4] * (len(at) // 2 - 1)
    graph = Graph({"certificate": {}})
    graph.insert(u, v)
    assert list(map(len, graph.query("vertex_components").result["groups"])) == sizes
