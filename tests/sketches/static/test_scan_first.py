from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from sketches.static.scan_first import forest_numbers


@pytest.mark.parametrize("seed", range(10))
def test_each_forest_spans_what_the_earlier_ones_leave(seed):
    a, b = np.random.default_rng(seed).integers(0, 15, (2, 20 + 15 * seed), np.int32)
    a, b = a[a != b], b[a != b]
    numbers = forest_numbers(17, a, b)
    assert numbers.min() == 1
    for number in range(1, numbers.max() + 1):
        forest, rest = (
            nx.MultiGraph(list(zip(a[rows], b[rows], strict=True)))
            for rows in (numbers == number, numbers >= number)
        )
        assert nx.is_forest(forest)
        assert len(forest.edges) == len(rest) - nx.number_connected_components(rest)


@pytest.mark.parametrize("seed", range(12))
def test_vertices_in_one_tree_of_forest_k_have_k_disjoint_paths(seed):
    edges = np.array(nx.gnm_random_graph(12, 30 + seed, seed).edges, np.int32)
    numbers = forest_numbers(12, *edges.T)
    assert numbers.max() >= 4
    for k in (2, 3, 4):
        kept = nx.Graph(edges[numbers <= k].tolist())
        for tree in nx.connected_components(nx.Graph(edges[numbers == k].tolist())):
            assert all(nx.node_connectivity(kept, u, v) >= k for u, v in combinations(tree, 2))


def test_no_edges():
    none = np.zeros(0, np.int32)
    assert len(forest_numbers(0, none, none)) == len(forest_numbers(3, none, none)) == 0
