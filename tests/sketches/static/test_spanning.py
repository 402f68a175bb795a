import networkx as nx
import numpy as np

from sketches.static.spanning import lightest_forest
from tests.sketches.static.graphs import cases


def test_lightest_forest_matches_networkx():
    rng = np.random.default_rng(1)
    for size, edges, _ in cases(40):
        edges = edges._replace(w=rng.integers(-5, 6, len(edges.a)).astype(float))
        graph = nx.empty_graph(size)
        graph.add_weighted_edges_from(zip(edges.a, edges.b, edges.w, strict=True))
        tree, expected = lightest_forest(size, edges), nx.minimum_spanning_tree(graph)
        assert (len(tree.a), tree.w.sum()) == (len(expected.edges), expected.size("weight"))
